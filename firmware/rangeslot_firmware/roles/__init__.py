"""What a board does as a node or as the gateway."""
