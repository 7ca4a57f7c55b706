"""What an emulated board keeps from one boot to the next, and what a test can ask of it."""

import json
from collections.abc import Callable
from random import Random
from typing import TYPE_CHECKING, NamedTuple

from rangeslot.errors import InputError
from rangeslot.flashing import build
from rangeslot_hil.mock.engines.emulator.engine import EmulatorEngine
from rangeslot_hil.mock.engines.emulator.flash import Flash
from rangeslot_hil.mock.engines.emulator.image import read_image
from rangeslot_hil.mock.engines.emulator.port import UsbPort
from rangeslot_hil.mock.engines.emulator.tools import find_tools
from rangeslot_hil.mock.kernel import Kernel
from rangeslot_hil.mock.mcu.cpu import Cpu

if TYPE_CHECKING:
    from rangeslot_hil.mock.board import Board


class Clocks(NamedTuple):
    cycles: int  # since the reset
    processor_hz: float
    spi_hz: float


class Spent(NamedTuple):
    """By a function itself and the runtime on its behalf, without the Python functions that it calls."""

    total_us: float
    flash_us: float  # the part for which it waited on the flash cache


class Pico:
    """A board's `emulator`. `lost_usb_events` has the time and kind of each event that found TinyUSB's queue full."""

    def __init__(self, board: "Board", kernel: Kernel, random: Random) -> None:
        image = read_image(board.options.image)
        self.board = board
        self.version = image.version
        self.tools = find_tools()
        self.flash = Flash(image.program, board.storage.files)
        self.port = UsbPort(kernel, random)
        self.lost_usb_events: list[tuple[float, str]] = []
        self.engine: EmulatorEngine | None = None

    def boot(self, cpu: Cpu, cause: str, ppm: float, on_send: Callable[[], None]) -> EmulatorEngine:
        """A new board first gets the files that `rangeslot flash` would leave on it."""
        storage, program = self.board.storage, self.board.options.program
        if not storage.unpacked:
            storage.unpacked = True
            storage.files.update(build.firmware("armv6m") | {"main.py": build.MAIN} | storage.files)
        if program is not None:
            storage.files["main.py"] = program.encode()
        self.flash.take_files()
        self.engine = EmulatorEngine(self, cpu, cause, ppm, on_send)
        return self.engine

    @property
    def late_irqs(self) -> int:
        """Rises of the radio's IRQ line since the boot that the processor may have seen late. Only faults cause any."""
        return self._running().wires.late_irqs

    def clocks(self) -> Clocks:
        return Clocks(**json.loads(self._running().order("clocks")))

    def heap_bytes(self) -> int:
        """The size of MicroPython's heap."""
        return len(self._running().snapshot().heap)

    def profile(self, *, go_on: bool = True) -> dict[str, Spent]:
        """Where the time has gone since the last call, by Python function. The board runs slowly until told to stop."""
        engine = self._running()
        functions = list(engine.snapshot().functions().items()) if go_on else None
        return {name: Spent(*us) for name, us in json.loads(engine.order("profile", functions=functions)).items()}

    def _running(self) -> EmulatorEngine:
        if self.engine is None:
            raise InputError(f"{self.board.name} is not running; power it and run the world past its boot")
        return self.engine
