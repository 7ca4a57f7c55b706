"""From stamps to ranges."""
