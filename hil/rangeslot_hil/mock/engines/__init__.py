"""The interpreters that can run the firmware on a simulated board."""
