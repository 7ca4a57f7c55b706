"""The DW1000 (User Manual 2.09; values of Decawave's driver 5.1)."""
