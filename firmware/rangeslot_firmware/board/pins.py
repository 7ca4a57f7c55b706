"""How each supported board wires its DW1000."""

import sys

NAMES = ("spi", "sck", "mosi", "miso", "cs", "irq", "reset")
MAPS = {
    "makerfabs": (2, 18, 23, 19, 4, 34, 27),  # ESP32 UWB and ESP32 UWB Pro
    "makerfabs-display": (2, 18, 23, 19, 21, 34, 27),  # ESP32 UWB Pro with display
    "pico": (0, 18, 19, 16, 17, 20, 21),  # a DWM1000 on a Raspberry Pi Pico
}


def candidates(setting: object) -> "list[tuple[int, ...]]":
    """The maps to try: the one that the settings name or spell out, or else all for this processor."""
    if isinstance(setting, dict):
        return [tuple(setting[name] for name in NAMES)]
    if isinstance(setting, str):
        return [MAPS[setting]]
    if sys.platform == "rp2":
        return [MAPS["pico"]]
    return [MAPS["makerfabs"], MAPS["makerfabs-display"]]
