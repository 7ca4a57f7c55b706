"""Whether the settings that a user gives suit a board's processor and radio chip. Nothing here changes a board."""

from collections.abc import Mapping
from typing import Any

from rangeslot.errors import InputError
from rangeslot.flashing import build, chips
from rangeslot.flashing.chips import Processor
from rangeslot.flashing.prompt import Prompt, _confirmed
from rangeslot.radio import CHIPS, Chip, RadioSettings, chip_with_id, unshared

_S3_USB_PINS = {19, 20}
_WITH_AMPLIFIER = ("DW1000",)  # the chips whose driver can switch one on
# The byte 0 asks either chip for its id. RSTn is also an output, and is never driven high.
_READ_ID = """
def radio_id(port, sck, mosi, miso, cs, irq, reset):
 from machine import SPI, Pin
 from time import sleep_ms
 answer = bytearray(5)
 try:
  line = Pin(reset, Pin.OUT, value=0)
  sleep_ms(2)
  line.init(Pin.IN)
  select = Pin(cs, Pin.OUT, value=1)
  spi = SPI(port, baudrate=2000000, polarity=0, phase=0, sck=Pin(sck), mosi=Pin(mosi), miso=Pin(miso))
  sleep_ms(5)
  select(0)
  spi.write_readinto(bytes(5), answer)
  select(1)
 except (ValueError, OSError):
  pass
 return bytes(answer)[1:]
"""


def depends_on_chip(changes: Mapping[str, Any]) -> bool:
    return any(_lacked(chip, changes) for chip in CHIPS) or bool(_unshared(changes, CHIPS))


def chip_in(hello: Any) -> Chip | None:
    """By the device id, which firmware gives even for a chip that it cannot drive."""
    return chip_with_id(int.from_bytes(hello.device_id, "little")) if hello else None


def read_chip(prompt: Prompt, processor: Processor, pins: Any) -> Chip | None:
    """Reset the radio and read its id, on the pins that the firmware would try with this setting."""
    prompt.exec(_READ_ID)

    def chip_on(pin_map: tuple[int, ...]) -> Chip | None:
        return chip_with_id(int.from_bytes(_confirmed(lambda: prompt.eval(f"radio_id{pin_map}")), "little"))

    return next(filter(None, map(chip_on, _pin_maps(processor, pins))), None)


def check_chips(boards: Mapping[str, Chip], changes: Mapping[str, Any]) -> None:
    """`boards` go by what a sentence calls them."""
    faults = [
        f"{board} has a {chip.name}, which cannot take {lacked}"
        for board, chip in boards.items()
        if (lacked := _lacked(chip, changes))
    ]
    if faults:
        them = "those boards" if len(faults) > 1 else "that board"
        raise InputError(f"{'; '.join(faults)}: choose another setting, or leave {them} out.")
    if fault := _unshared(changes, tuple(boards.values())):
        raise InputError(fault)


def check_pins(board: str, processor: Processor, pins: Any, on_native_usb: bool) -> None:
    """Another processor's pins may be this one's flash or USB, and would leave it out of reach."""
    usual = _pin_maps(processor, None)
    if isinstance(pins, str) and _pin_maps(processor, pins)[0] not in usual:
        own = ", ".join(name for name, pin_map in build.constant("board.pins", "MAPS").items() if pin_map in usual)
        raise InputError(
            f"{board} has an {processor.name}, which the pin map {pins} is not for: give --pins {own}, auto or the "
            "seven numbers."
        )
    if processor == chips.ESP32_S3 and on_native_usb and _S3_USB_PINS & set(_pin_maps(processor, pins)[0][1:]):
        raise InputError(f"{board} has its USB on pins 19 and 20: wire the radio to others, and give those to --pins.")


def _pin_maps(processor: Processor, pins: Any) -> list[tuple[int, ...]]:
    if isinstance(pins, dict):
        return [tuple(pins[name] for name in build.constant("board.pins", "NAMES"))]
    names = [pins] if pins else build.constant("board.pins", "TRIED")[processor.name]
    return [build.constant("board.pins", "MAPS")[name] for name in names]


def _lacked(chip: Chip, changes: Mapping[str, Any]) -> str | None:
    if changes.get("amplifier") and chip.name not in _WITH_AMPLIFIER:
        return "--amplifier"
    return chip.lacks(RadioSettings(**changes["radio"])) if "radio" in changes else None


def _unshared(changes: Mapping[str, Any], among: tuple[Chip, ...]) -> str | None:
    return unshared(RadioSettings(**changes["radio"]), among) if "radio" in changes else None
