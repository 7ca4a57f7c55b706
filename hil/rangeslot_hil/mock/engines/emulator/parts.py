"""The parts of an emulated board that outlast a boot."""

from random import Random
from typing import Protocol

from rangeslot_hil.mock.chips.chip import Chip
from rangeslot_hil.mock.engines.emulator.flash import Flash
from rangeslot_hil.mock.engines.emulator.image import read_image
from rangeslot_hil.mock.engines.emulator.port import UsbPort
from rangeslot_hil.mock.engines.emulator.tools import find_tools
from rangeslot_hil.mock.kernel import Kernel
from rangeslot_hil.mock.options import BoardOptions
from rangeslot_hil.mock.processors.bus import Wiring
from rangeslot_hil.mock.processors.system import Mainboard, System
from rangeslot_hil.mock.storage import Storage


class Carrier(Mainboard, Protocol):
    """The board that a Pico sits on."""

    name: str
    options: BoardOptions
    storage: Storage
    chip: Chip
    wiring: Wiring
    system: System | None
    in_boot_loader: bool


class Parts:
    def __init__(self, board: Carrier, kernel: Kernel, random: Random) -> None:
        image = read_image(board.options.image)
        self.board = board
        self.version = image.version
        self.tools = find_tools()
        self.flash = Flash(image.program, board.storage.files)
        self.port = UsbPort(kernel, random)
        self.lost_usb_events: list[tuple[float, str]] = []
