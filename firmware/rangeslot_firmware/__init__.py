"""Rangeslot firmware for MicroPython boards with a DW1000 or a DW3000."""
