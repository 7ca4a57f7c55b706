"""A schedule as a board holds it."""

from micropython import const

from .. import codec
from . import frames

BEACON_SLOTS = const(2)  # a superframe starts with these, and ends with as many for the next beacon to be made
MAX_PAYLOAD = const(64)
MAX_CYCLES = const(110)
_MOST_RANGES = const(3)
_SHORTEST_PERIOD = const(1 << 21)  # 17 ms
_LONGEST_PERIOD = const(1 << 27)  # 1.07 s: `stamps` must reach over two of them
_SHORTEST_SLOT = const(1 << 13)


class Plan:
    def __init__(self) -> None:
        self.version = 0
        self.timetable = codec.Timetable()
        self.delay = codec.NO_SLOT
        self.ranges = 0  # in each report
        self.sealed = 0  # 1 if reports are


def frame_fits(period: int, slot: int, slots: int) -> bool:
    """Whether a superframe with this many control slots is possible."""
    if period & 1 or not _SHORTEST_PERIOD <= period <= _LONGEST_PERIOD or slot < _SHORTEST_SLOT:
        return False
    return slots + 2 * BEACON_SLOTS <= period // slot


def sound(t: codec.Timetable, ranges: int, sealed: int = 0) -> bool:
    """Whether a board can run this timetable inside its buffers and its superframe."""
    if not frame_fits(t.period, t.slot, t.slots) or t.slots < 3 or not 0 < t.span <= codec.MAX_BOARDS:
        return False
    if (
        t.echoes >= t.span
        or t.payload_bytes > MAX_PAYLOAD
        or ranges > _MOST_RANGES
        or sealed > 1
        or report_bytes(t, ranges, sealed) > codec.MAX_FRAME
    ):
        return False
    free = t.period - (t.slots + 2 * BEACON_SLOTS) * t.slot
    return not t.cycles or (t.cycles <= MAX_CYCLES and _SHORTEST_SLOT <= t.cycle <= free // t.cycles)


def report_bytes(t: codec.Timetable, ranges: int, sealed: int) -> int:
    echo = frames.SHORT_ECHO_BYTES if ranges else frames.ECHO_BYTES
    return frames.PAYLOAD + t.payload_bytes + ranges * codec.RANGE_SIZE + t.echoes * echo + sealed * codec.SEAL_SIZE


def first_cycle(t: codec.Timetable) -> int:
    return (BEACON_SLOTS + t.slots) * t.slot
