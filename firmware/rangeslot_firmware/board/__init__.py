"""The processor: its pins, memory, clocks, stored settings and SPI bus."""
