"""The radios, register by register: a folder for each chip, and the clock that they share."""
