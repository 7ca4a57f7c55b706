"""The radios, register by register: a folder for each chip, and beside them what the chips have in common."""
