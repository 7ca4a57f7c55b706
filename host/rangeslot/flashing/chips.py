"""Which processor and which image a board has. Every Espressif chip says `esp32`, so its name must tell."""

import re
from dataclasses import dataclass
from typing import Protocol

SPIRAM_WARNING = "has a MicroPython image that keeps its heap in SPIRAM, which slows every transfer to the radio"
# The original chip also goes by ESP32-D2WD, ESP32-PICO-D4 and ESP32-UNICORE. Older images have no hyphen: ESP32S3.
_LATER_ESP32 = re.compile(r"ESP32-?([A-CE-Z]\d+)")
_SPIRAM = re.compile(r"spiram|TinyPICO|ManT1S", re.IGNORECASE)  # the last two are built with it, and do not say so


class Named(Protocol):
    """What a MicroPython says of itself."""

    @property
    def platform(self) -> str: ...

    @property
    def machine(self) -> str: ...


@dataclass(frozen=True)
class Processor:
    """`key` names its pinned image, and is esptool's --chip. `image_ids` are UF2 families, or an ESP32's chip id."""

    key: str
    name: str
    image: str
    image_ids: tuple[int, ...]
    offset: int = 0  # of an ESP32's image in its flash
    drive: str | None = None  # the name and the Board-ID of a Pico's boot loader


ESP32 = Processor("esp32", "ESP32", "ESP32_GENERIC .bin", (0,), offset=0x1000)
ESP32_S3 = Processor("esp32s3", "ESP32-S3", "ESP32_GENERIC_S3 .bin", (9,))
RP2040 = Processor("rp2", "RP2040", "RPI_PICO .uf2", (0xE48BFF56,), drive="RPI-RP2")
RP2350 = Processor("rp2350", "RP2350", "RPI_PICO2 .uf2", (0xE48BFF59, 0xE48BFF5A), drive="RP2350")  # Arm, RISC-V
PROCESSORS = {processor.key: processor for processor in (ESP32, ESP32_S3, RP2040, RP2350)}
BY_NAME = {processor.name: processor for processor in PROCESSORS.values()}
BY_DRIVE = {processor.drive: processor for processor in PROCESSORS.values() if processor.drive}


def name_of(runtime: Named) -> str:
    """Such as ESP32-C3 or RP2350, with no package or core. For another maker's chip, its platform."""
    chip = runtime.machine.rpartition(" with ")[2]
    if runtime.platform == "esp32":
        return f"ESP32-{found[1]}" if (found := _LATER_ESP32.match(chip)) else ESP32.name
    if runtime.platform == "rp2":
        return found[0] if (found := re.match(r"RP\d+", chip)) else RP2040.name
    return runtime.platform


def needs_own_image(runtime: Named) -> bool:
    """Whether it is a variant of the first ESP32, as with one core, that the pinned image is not for."""
    return name_of(runtime) == ESP32.name and not runtime.machine.endswith(ESP32.name)


def uses_spiram(runtime: Named) -> bool:
    return runtime.platform == "esp32" and bool(_SPIRAM.search(runtime.machine))


def refusal(chip: str) -> str:
    """The end of a sentence that starts with the board."""
    return f"has a processor ({chip}) that the firmware does not know: use an ESP32, an ESP32-S3, a Pico or a Pico 2."
