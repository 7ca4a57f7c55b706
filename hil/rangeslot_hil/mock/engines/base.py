"""What a board needs of an engine, and what an engine gets."""

from pathlib import Path
from typing import NamedTuple, Protocol

from rangeslot_hil.mock.processors.bus import Bus
from rangeslot_hil.mock.processors.cpu import Cpu
from rangeslot_hil.mock.processors.system import System

SHIMS = Path(__file__).with_name("shims.py")
MACHINES = {"esp32": "Simulated board with ESP32", "rp2": "Simulated board with RP2040"}
NO_REGISTERS = "Simulated board with no registers"  # where viper's pointers are real, or its loops cannot be seen


class Machine(NamedTuple):
    """One boot of one board."""

    cpu: Cpu
    bus: Bus
    system: System
    platform: str
    files: dict[str, bytes]
    heap_bytes: int
    later_chip: str | None = None

    @property
    def later_name(self) -> str | None:
        """What a later chip calls itself under every engine."""
        return self.later_chip and f"Simulated board with {self.later_chip}"


class Crash(Exception):
    """An exception that the firmware did not catch. Its text is the traceback."""


class HeapUse(NamedTuple):
    firmware_bytes: int
    shim_bytes: int


class Engine(Protocol):
    def run(self, program: str) -> None:
        """Run source text to its end inside the processor's greenlet, or raise `Crash`."""

    def lock_heap(self, locked: bool) -> None: ...

    def heap_use(self) -> HeapUse: ...
