"""What a processor charges, in microseconds. docs/mock.md explains the figures and the tests pin them.

The prices split up timings of MicroPython 1.25 on an emulated 125 MHz RP2040. The emulator has no flash cache
misses, so every price is multiplied by `SCALE`. Nothing here was measured on a board.
"""

from dataclasses import dataclass, replace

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
VIPER_STEP = 0.016
VIPER_DIVISION = 0.3
VIPER_ENTRY = 1.4
POINTER_CAST = 1.0

# Viper, on objects: it has none of bytecode's shortcuts, and a method is first sought among the instance's attributes
VIPER_ATTRIBUTE = 1.6
VIPER_METHOD_LOOKUP = 9.5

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
USB_WRITE = 50.0  # on top: TinyUSB's code is never in the flash cache, and each packet ends in an interrupt
AES_CALL = 15.0
AES_BLOCK = 18.5
SOFT_INTERRUPT = 41.0
COLLECT_LEAST = 1000.0
COLLECT_LIVE_KB = 180.0
COLLECT_DEAD_KB = 25.0
HEAP_SEARCH_KB = 2.5  # for room for a call's frame, past all that is live: the worst layout
HEAP_WALK_KB = 6.0  # `gc.mem_alloc` and `gc.mem_free` visit every block

# One register access through a driver method comes to 41 µs at these prices, and is taken to cost 60.
SCALE = 60 / 41

# The ESP32's peripherals, on an 80 MHz bus whatever the processor's clock: a guess that makes an access 3 to 4 µs
ESP32_REGISTER_US = 0.1
ESP32_TRANSFER_US = 2.0

FLASH_WRITE_US = 30_000.0
FLASH_READ_US = 1000.0


@dataclass(frozen=True)
class CostModel:
    platform: str
    scale: float  # of every price, at the clock that the processor starts with
    spi_driver_us: float = 0.0  # added to each SPI call, at any clock
    jitter_us: float = 0.0  # added to a share of them, for a driver that runs from flash through a cache
    jitter_share: float = 0.0
    spi_byte_clocks: float = 8.0
    spi_divides: bool = False  # SPI runs at the next rate that the RP2040's divider gives
    later_chip: str | None = None  # ESP32-S3 or RP2350, in place of its platform's first processor
    usb_beside_uart: bool = False  # the host is on an ESP32-S3's own USB

    def slowed(self, slowdown: float) -> "CostModel":
        return replace(self, scale=self.scale * slowdown, spi_driver_us=self.spi_driver_us * slowdown)


MODELS = {
    "esp32": CostModel("esp32", SCALE, spi_driver_us=75.0, jitter_us=200.0, jitter_share=0.001),
    "rp2040": CostModel("rp2", SCALE, spi_byte_clocks=9.5, spi_divides=True),
    "ideal": CostModel("rp2", 0.0),
}
# Nothing was timed on the later chips. Each pays its forerunner's prices, at the clock that it starts with.
MODELS["esp32s3-uart"] = replace(MODELS["esp32"], later_chip="ESP32-S3")
MODELS["esp32s3"] = replace(MODELS["esp32s3-uart"], usb_beside_uart=True)
MODELS["rp2350"] = replace(MODELS["rp2040"], later_chip="RP2350")
BOOT_HZ = {"esp32": 160_000_000, "rp2": 125_000_000, "ESP32-S3": 160_000_000, "RP2350": 150_000_000}


def collection_us(live_bytes: int, dead_bytes: int) -> float:
    """The price of one garbage collection."""
    return max(COLLECT_LEAST, COLLECT_LIVE_KB * live_bytes / 1000) + COLLECT_DEAD_KB * dead_bytes / 1000
