"""Programs for the SPI bus: a radio's transactions and the tests between them, which one call of `Bus.run` carries out.

A chip writes its programs once, at start-up. So the timed path is the same for every chip, and makes one call for each
frame. A step is two words of `STATE`: `kind << 20 | count << 10 | place in IO`, and an operand.
"""

from micropython import const

from .memory import BUS, COMMANDS, IO, PEER_ROWS, PROGRAMS, STATE

END = const(0)  # returns its operand
WRITE = const(1)  # sends `count` bytes
READ = const(2)  # sends the two bytes of its operand, low byte first, and stores all `count` bytes that come back
EQUAL = const(4)  # goes to step `count` unless two bytes, under the mask `operand >> 8`, are `operand & 255`
AT_MOST = const(8)  # goes to step `count` if a byte is above its operand
KIND_SHIFT = const(20)
COUNT_SHIFT = const(10)
FIELD = const(1023)

# `run(STATE, IO, WAIT)` waits for the radio's line or for the time UNTIL, and then runs one of three programs.
WAIT = const(0)
UNTIL = const(BUS + 0)
CLOSING = const(BUS + 1)
ON_LINE = const(BUS + 2)
ON_LATE_LINE = const(BUS + 3)  # from the time CLOSING on
ON_TIME = const(BUS + 4)
URGENT = const(BUS + 5)  # 1 asks that no interrupt should delay the wait's end
# What every run leaves behind. Times are `ticks_us`.
BEGAN = const(BUS + 6)
ENDED = const(BUS + 7)
LINE = const(BUS + 8)  # not 0 if the line was up at the end of a wait
REGISTERS = const(BUS + 9)  # the rest is for the processor's fast path


class Assembler:
    """Each method adds a step and returns its place, so a program is the place of its first step."""

    def __init__(self) -> None:
        self.end_place = PROGRAMS
        self._commands: dict[bytes, int] = {}
        self._free = COMMANDS

    def command(self, data: bytes) -> int:
        """Send fixed bytes."""
        if data not in self._commands:
            self._commands[data] = self._free
            IO[self._free : self._free + len(data)] = data
            self._free += (len(data) + 3) & ~3
        return self.write(self._commands[data], len(data))

    def write(self, at: int, count: int) -> int:
        return self._step(WRITE, count, at, 0)

    def read(self, at: int, count: int, header: int) -> int:
        return self._step(READ, count, at, header)

    def expect(self, at: int, mask: int, value: int, otherwise: int) -> int:
        return self._step(EQUAL, otherwise, at, mask << 8 | value)

    def at_most(self, at: int, most: int, otherwise: int) -> int:
        return self._step(AT_MOST, otherwise, at, most)

    def end(self, result: int) -> int:
        return self._step(END, 0, 0, result)

    def _step(self, kind: int, count: int, at: int, operand: int) -> int:
        place = self.end_place
        self.end_place += 2
        assert self.end_place <= PEER_ROWS
        STATE[place] = kind << KIND_SHIFT | count << COUNT_SHIFT | at
        STATE[place + 1] = operand
        return place


def resize(step: int, count: int) -> None:
    """Change the length of a transaction."""
    STATE[step] = STATE[step] & ~(FIELD << COUNT_SHIFT) | count << COUNT_SHIFT


def allow_up_to(step: int, high: int) -> None:
    """Change the limit of an `at_most`."""
    STATE[step + 1] = high
