"""The serial port: framing, the queue, and commands, which it hands to a role."""
