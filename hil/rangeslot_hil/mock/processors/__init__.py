"""The microcontroller: its time, pins, SPI, serial port and what each of them costs."""
