"""What the chips' drivers do alike: the reset, and the trials of the wires and of the processor's SPI registers."""

from time import sleep_ms

from machine import Pin

from .. import codec
from ..board.bus import SLOW_HZ, Bus
from ..board.memory import IO, STATE
from ..board.program import Assembler
from . import programs

_FAST_HZ = (20_000_000, 8_000_000, 2_000_000)  # long wires may not carry a DW1000's limit
_PATTERN = b"\xaa\x55\xff\x00\x96\x01\xfe\x33\x80\x7f\x6d"  # fast edges, long runs and lone bits


def reset(bus: Bus) -> None:
    bus.set_rate(SLOW_HZ)  # a chip takes no more than a few MHz until its clocks run
    bus.reset.init(Pin.OUT, value=0)
    sleep_ms(2)
    bus.reset.init(Pin.IN)  # RSTn is also an output: never drive it high
    sleep_ms(5)


def read_id(bus: Bus) -> bytes:
    return bus.ask(b"\x00", 4)


class Driver:
    """The shared part of a `radio.interface.Chip`. `spare` is the read header of a register that nothing else uses."""

    def __init__(self, kind: int, device_id: bytes, bus: Bus, spare: bytes, spare_bytes: int) -> None:
        self.kind = kind
        self.device_id = self._own_id = device_id
        self.part_id = bytes(4)
        self.bus = bus
        self._spare = spare
        self._spare_bytes = spare_bytes

    def start(self, radio: codec.Radio, antenna_delay: int) -> int:
        """Reset the chip and set it up, leaving it idle. Returns one of the protocol's faults.

        Only the trial of a speed runs at that speed. A garbled write may land in any register, so a reset follows.
        """
        for hz in _FAST_HZ:
            reset(self.bus)
            self.device_id = read_id(self.bus)
            if self.device_id != self._own_id:
                return codec.FAULT_NO_RADIO
            if not self._carries(1):
                break
            fault = self._set_up(radio, antenna_delay)
            if fault:
                return fault
            self.bus.set_rate(hz)
            if self._carries(len(_PATTERN) - self._spare_bytes + 1):
                return codec.FAULT_NONE if self._start_programs() else self.start(radio, antenna_delay)
        return codec.FAULT_UNSTABLE_SPI

    def _set_up(self, radio: codec.Radio, antenna_delay: int) -> int:
        """From a reset to idle. Returns one of the protocol's faults."""
        raise NotImplementedError

    def _assemble(self) -> Assembler:
        raise NotImplementedError

    def _spare_write(self, pattern: bytes) -> bytes:
        return bytes((self._spare[0] | 0x80,)) + self._spare[1:] + pattern

    def _carries(self, rounds: int) -> bool:
        """Whether writes arrive, which the device id cannot show: reading it sends only zeros."""
        for first in range(rounds):
            pattern = _PATTERN[first : first + self._spare_bytes]
            self.bus.send(self._spare_write(pattern))
            if self.bus.ask(self._spare, len(pattern)) != pattern:
                return False
        return True

    def _start_programs(self) -> bool:
        """False if the processor's registers failed their trial, after which the chip needs a reset."""
        bus = self.bus
        p = self._assemble()
        if not bus.use_registers():
            bus.use_driver(p.end_place)
            return True
        pattern = _PATTERN[: self._spare_bytes]  # not the one that the register holds
        trusted = self._reads(p, p.end_place, b"\x00", self._own_id)  # a read first, as it can do no harm
        trusted = trusted and self._reads(p, p.command(self._spare_write(pattern)), self._spare, pattern)
        bus.distrusted = not trusted
        return trusted

    def _reads(self, p: Assembler, program: int, header: bytes, expected: bytes) -> bool:
        """End a program with a read, and run it."""
        end = programs.ANSWER + len(header) + len(expected)
        p.read(programs.ANSWER, end - programs.ANSWER, int.from_bytes(header, "little"))
        p.end(0)
        self.bus.run(STATE, IO, program)
        return IO[end - len(expected) : end] == expected
