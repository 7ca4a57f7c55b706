"""A register-level model of the DW3000, after the DW3000 Family User Manual 1.1."""
