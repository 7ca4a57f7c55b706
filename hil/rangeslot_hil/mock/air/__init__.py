"""What passes between antennas, whatever the chip: frames, airtime, path loss, and the truth about each reception."""
