"""The DW3000 (User Manual 1.1; values of Qorvo's driver 08.02.02)."""
