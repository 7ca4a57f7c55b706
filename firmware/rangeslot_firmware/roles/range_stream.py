"""Passes the ranges that reports carry on to the host, each with the time at which it was measured."""

import micropython
from micropython import const

from .. import codec
from ..bits import HALF, MASK
from ..board.memory import ENTRIES, ENTRIES_END, IO, STATE, STREAM, TX
from ..link.port import OUT_BODY, QUEUED, Port
from ..mac import frames
from ..mac.slots import ORIGIN_HIGH, ORIGIN_US, SENT_HIGH

# Words of `STATE`
FLOWING = const(STREAM + 0)  # 1 in the cycles whose ranges the host wants
DUE = const(STREAM + 1)  # 1 when the entries should be posted, 2 when they also end a round
_FILLED = const(STREAM + 2)  # bytes
_TIME_US = const(STREAM + 3)
_CYCLE = const(STREAM + 4)
_ROUND = const(STREAM + 5)
_EVERY = const(STREAM + 6)
_FIRST_US = const(STREAM + 7)  # `_TIME_US` from the origin: no message outlasts its superframe

_OUT_TIME = const(OUT_BODY + codec.AT_RANGES_TIME_US)
_OUT_ENTRIES = const(OUT_BODY + codec.RANGES_SIZE)
_APART = const((ENTRIES - _OUT_ENTRIES) >> 1)
_ENDS_ROUND = const(2)
_AGE_STEP_US = const(1051)  # 2^16 steps, rounded up
_US_IN_2_16_STEPS = const(1050)  # rounded down, by more than two crystals may differ
_TIME_BITS = const(10)  # an entry's time is in units of 1024 µs, and lies 2048 of them above the message's
_TIME_LIFT = const(2048)
_LONGEST_WAIT_US = const(15_000)
_MOST_QUEUED = const(6)  # a port that is behind would only deliver old ranges, and hold up telemetry
_FARTHEST_STEPS = const(1 << 26)  # from the origin: the longest superframe


class RangeStream:
    def __init__(self, port: Port) -> None:
        self._port = port
        self._open = port.open
        self._close = port.close
        self.stop()

    def stop(self) -> None:
        STATE[FLOWING] = STATE[DUE] = STATE[_FILLED] = STATE[_EVERY] = 0

    def order(self, buf: bytearray, at: int) -> None:
        STATE[_ROUND] = buf[at + codec.AT_STREAM_ROUND]
        STATE[_EVERY] = buf[at + codec.AT_STREAM_EVERY]

    @micropython.viper
    def post(self):
        """Send the entries so far."""
        s = ptr32(STATE)
        if s[_FILLED] == 0 and s[DUE] != _ENDS_ROUND:
            return
        if s[QUEUED] >= _MOST_QUEUED:
            self._port.dropped = (int(self._port.dropped) + 1) & 0xFFFF
        else:
            open_message = self._open
            close = self._close
            buf = open_message(codec.RANGES)
            out = ptr8(buf)
            out[_OUT_TIME] = s[_TIME_US] & 255
            out[_OUT_TIME + 1] = s[_TIME_US] >> 8 & 255
            out[_OUT_TIME + 2] = s[_TIME_US] >> 16 & 255
            out[_OUT_TIME + 3] = s[_TIME_US] >> 24
            out[OUT_BODY + codec.AT_RANGES_LAST] = s[DUE] >> 1
            _copy_entries(buf, IO, s[_FILLED])
            close(_OUT_ENTRIES + s[_FILLED])
        s[DUE] = 0
        s[_FILLED] = 0


@micropython.viper
def _copy_entries(buf, buffers, size: int):
    """In halfwords, as this is the longest thing that the gateway does between two reports. Both places are even."""
    target = ptr16(buf)
    source = ptr16(buffers)
    to = _OUT_ENTRIES >> 1
    end = (_OUT_ENTRIES + size) >> 1
    while to < end:
        target[to] = source[to + _APART]
        target[to + 1] = source[to + (_APART + 1)]
        target[to + 2] = source[to + (_APART + 2)]
        to += 3


@micropython.viper
def collect(state, buffers, frame: int, high: int):
    """Take the ranges of the sound report that starts at `frame`, and was on the air at `high` on our radio's clock."""
    s = ptr32(state)
    io = ptr8(buffers)
    steps = ((high - s[ORIGIN_HIGH] + HALF) & MASK) - HALF
    if io[frame + frames.KIND] != codec.RANGED_REPORT or steps < 0 or steps > _FARTHEST_STEPS:
        return
    since_us = (steps >> 8) * _US_IN_2_16_STEPS >> 8
    at = frame + frames.PAYLOAD + io[frame + frames.PAYLOAD_LENGTH]
    to = ENTRIES + s[_FILLED]
    if to == ENTRIES:
        s[_TIME_US] = (s[ORIGIN_US] + since_us) & MASK
        s[_FIRST_US] = since_us
    since_us -= s[_FIRST_US]
    for _ in range(io[frame + frames.FIRST] >> frames.RANGES_SHIFT):
        age = io[at + 3] >> 6 | io[at + 4] << 2
        time = ((since_us - age * _AGE_STEP_US) >> _TIME_BITS) + _TIME_LIFT
        if age and to < ENTRIES_END and time >> 12 == 0:
            source = io[frame + frames.SOURCE]
            io[to] = io[at]
            io[to + 1] = io[at + 1]
            io[to + 2] = io[at + 2]
            io[to + 3] = io[at + 3] & frames.ADDRESS_MASK | (source & 3) << 6
            io[to + 4] = source >> 2 | (time & 15) << 4
            io[to + 5] = time >> 4
            to += codec.ENTRY_SIZE
        at += codec.RANGE_SIZE
    s[_FILLED] = to - ENTRIES
    if s[DUE] == 0 and (to > ENTRIES_END - 6 * codec.ENTRY_SIZE or since_us > _LONGEST_WAIT_US):
        s[DUE] = 1


@micropython.viper
def count_cycle(state, buffers):
    """Our own next report has just been made."""
    s = ptr32(state)
    if s[FLOWING]:
        collect(state, buffers, TX, s[SENT_HIGH])
    if s[_CYCLE] == 0 and ptr8(buffers)[TX + frames.CYCLE] == 1:
        return  # a superframe's first two are made less than a cycle apart, which would leave a round short
    s[_CYCLE] += 1
    if s[FLOWING] and s[_CYCLE] == s[_ROUND]:
        s[DUE] = _ENDS_ROUND
    if s[_CYCLE] >= s[_EVERY]:
        s[_CYCLE] = 0
    s[FLOWING] = 0
    if s[_EVERY] and s[_CYCLE] < s[_ROUND]:
        s[FLOWING] = 1
