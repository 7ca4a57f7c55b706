"""Rangeslot firmware for MicroPython boards with a DW1000."""
