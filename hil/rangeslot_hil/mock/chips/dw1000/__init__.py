"""A register-level model of the DW1000, after the DW1000 User Manual 2.09."""
