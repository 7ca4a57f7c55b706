"""How each supported board wires its radio. A DW3000 takes the place of a DW1000 pin for pin."""

from .runtime import PROCESSOR

NAMES = ("spi", "sck", "mosi", "miso", "cs", "irq", "reset")
MAPS = {
    "makerfabs": (2, 18, 23, 19, 4, 34, 27),  # ESP32 UWB and ESP32 UWB Pro
    "makerfabs-display": (2, 18, 23, 19, 21, 34, 27),  # ESP32 UWB Pro with display
    "makerfabs-dw3000": (2, 18, 23, 19, 4, 34, 27),  # ESP32 UWB DW3000
    "esp32s3": (1, 12, 11, 13, 10, 14, 9),  # SPI(1)'s direct pins and their neighbours, clear of USB, flash and PSRAM
    "pico": (0, 18, 19, 16, 17, 20, 21),  # a DWM1000 on a Raspberry Pi Pico
    "pico-dwm3000": (0, 18, 19, 16, 17, 20, 21),
    "pico2": (0, 18, 19, 16, 17, 20, 21),
}
TRIED = {
    "ESP32": ("makerfabs", "makerfabs-display"),
    "ESP32-S3": ("esp32s3",),
    "RP2040": ("pico",),
    "RP2350": ("pico2",),
}


def candidates(setting: object) -> "list[tuple[int, ...]]":
    """The maps to try: the one that the settings name or spell out, or else all for this processor."""
    if isinstance(setting, dict):
        return [tuple(setting[name] for name in NAMES)]
    if isinstance(setting, str):
        return [MAPS[setting]]
    return [MAPS[name] for name in TRIED[PROCESSOR]]
