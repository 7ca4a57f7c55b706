"""Which chip and which image a board has. Every Espressif chip calls its platform `esp32`, so its name must tell."""

import re

from rangeslot.flashing.prompt import Runtime

SPIRAM_WARNING = "has a MicroPython image that keeps its heap in SPIRAM, which slows every transfer to the radio"
# The original chip also goes by ESP32-D2WD, ESP32-PICO-D4 and ESP32-UNICORE. Older images have no hyphen: ESP32S3.
_LATER_ESP32 = re.compile(r"ESP32-?([A-CE-Z]\d+)")
_SPIRAM = re.compile(r"spiram|TinyPICO|ManT1S", re.IGNORECASE)  # the last two are built with it, and do not say so


def later_esp32(runtime: Runtime) -> str | None:
    """Such as ESP32-S3. None for the original ESP32, and for any other maker's chip."""
    found = _LATER_ESP32.match(runtime.machine.rpartition(" with ")[2])
    return f"ESP32-{found[1]}" if found else None


def uses_spiram(runtime: Runtime) -> bool:
    return runtime.platform == "esp32" and bool(_SPIRAM.search(runtime.machine))


def refusal(chip: str) -> str:
    """The end of a sentence that starts with the board."""
    return f"is an {chip}, whose pins and USB the firmware does not know: use an original ESP32 or a Pico."
