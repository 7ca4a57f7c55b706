"""An emulated board's boots, and what a test can ask of it."""

import json
from collections.abc import Callable
from random import Random
from typing import NamedTuple

from rangeslot.errors import InputError
from rangeslot.flashing import build
from rangeslot_hil.mock.engines.emulator.engine import EmulatorEngine
from rangeslot_hil.mock.engines.emulator.parts import Carrier, Parts
from rangeslot_hil.mock.kernel import Kernel
from rangeslot_hil.mock.processors.cpu import Cpu


class Clocks(NamedTuple):
    cycles: int  # since the reset
    processor_hz: float
    spi_hz: float


class Spent(NamedTuple):
    """By a function itself and the runtime on its behalf, without the Python functions that it calls."""

    total_us: float
    flash_us: float  # the part for which it waited on the flash cache


class Pico(Parts):
    """A board's `emulator`. `lost_usb_events` has the time and kind of each event that found TinyUSB's queue full."""

    def __init__(self, board: Carrier, kernel: Kernel, random: Random) -> None:
        super().__init__(board, kernel, random)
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
