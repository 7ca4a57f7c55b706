"""What a processor charges, in microseconds. docs/mock.md explains the figures and the tests pin them.

The prices split up timings of MicroPython 1.25 on an emulated 125 MHz RP2040. The emulator has no flash cache
misses, so every price is multiplied by `SCALE`. Nothing here was measured on a board.
"""

from dataclasses import dataclass

# Bytecode
STEP = 0.25  # a local or a literal, an operator, a jump
LOOKUP = 0.65  # a global or an attribute
SUBSCRIPT = 1.45
CALL = 0.65
METHOD_LOOKUP = 5.5
FUNCTION_ENTRY = 4.6
FOR_TURN = 4.0
ALLOCATION = 5.0
FLOAT = 5.7
BIG_INTEGER = 15.0  # also from_bytes and to_bytes
RAISE = 20.0
NATIVE_SHARE = 0.55  # of the bytecode price, under @micropython.native

# Viper, on machine words and pointers
VIPER_STEP = 0.03
VIPER_ENTRY = 1.4
POINTER_CAST = 1.0

# Built-in functions, beyond the bytecode that calls them
BUILTIN = 1.0
PIN = 0.25
TICKS = 0.9
TICKS_ARITHMETIC = 1.55
SPI_CALL = 5.55
SPI_BYTE = 0.05
POLL = 4.5
STREAM_CALL = 6.0
STREAM_BYTE = 0.6
SOFT_INTERRUPT = 41.0
COLLECT_LEAST = 1000.0
COLLECT_LIVE_KB = 180.0
COLLECT_DEAD_KB = 25.0

# One register access through a driver method comes to 41 µs at these prices, and is taken to cost 60.
SCALE = 60 / 41

FLASH_WRITE_US = 30_000.0
FLASH_READ_US = 1000.0


@dataclass(frozen=True)
class CostModel:
    platform: str
    scale: float  # of every price
    spi_driver_us: float  # added to each SPI call

    def slowed(self, slowdown: float) -> "CostModel":
        return CostModel(self.platform, self.scale * slowdown, self.spi_driver_us * slowdown)


MODELS = {
    "esp32": CostModel("esp32", SCALE, 40.0),
    "rp2040": CostModel("rp2", SCALE, 0.0),
    "ideal": CostModel("rp2", 0.0, 0.0),
}


def collection_us(live_bytes: int, dead_bytes: int) -> float:
    """The price of one garbage collection."""
    return max(COLLECT_LEAST, COLLECT_LIVE_KB * live_bytes / 1000) + COLLECT_DEAD_KB * dead_bytes / 1000
