"""What the gateway measures on each report from its receive stamp: the fire error and the report cycle."""

import micropython
from micropython import const

from .. import codec
from ..bits import HALF, MASK
from ..board.memory import ARRIVAL_TABLES, ARRIVALS, RX, STAMP, STATE
from ..link.port import OUT_BODY, Port
from ..mac import frames
from ..mac.timetable import first_cycle
from ..ranging.peers import trip

# Words of `STATE`
_FIRST = const(ARRIVALS + 0)
_CYCLE = const(ARRIVALS + 1)
_CYCLES = const(ARRIVALS + 2)
_ORIGIN = const(ARRIVALS + 3)
_ORIGIN_HIGH = const(ARRIVALS + 4)
_COUNT = const(ARRIVALS + 5)
_SQUARES = const(ARRIVALS + 6)
_WORST = const(ARRIVALS + 7)
_SAMPLE_COUNT = const(ARRIVALS + 8)
_SAMPLED_CYCLE = const(ARRIVALS + 9)
# Tables by address, then one by cycle
_DELAYS = const(ARRIVAL_TABLES)
_LAST_ARRIVALS = const(_DELAYS + codec.MAX_BOARDS)
_LAST_CYCLES = const(_LAST_ARRIVALS + codec.MAX_BOARDS)  # the cycle of that arrival, plus 1
_SAMPLES = const(_LAST_CYCLES + codec.MAX_BOARDS)

_NEAR = const(1 << 19)  # steps: 8.4 ms, half of the shortest superframe
_MOST_TIMED = const(1000)  # so that the sum of squares stays under 2^30


@micropython.viper
def begin(table, origin):
    """Clear the figures, just before a superframe's cycles."""
    s = ptr32(STATE)
    timetable = table.timetable
    s[_FIRST] = int(first_cycle(timetable))
    s[_CYCLE] = int(timetable.cycle)
    s[_CYCLES] = int(timetable.cycles)
    s[_ORIGIN] = (((int(origin.high) & 0xFFFFF) << 10) + int(origin.fine)) & MASK
    s[_ORIGIN_HIGH] = int(origin.high)
    for word in range(_COUNT, _SAMPLED_CYCLE + 1):
        s[word] = 0
    delays = ptr32(table.delays)
    for peer in range(int(timetable.span)):
        s[_DELAYS + peer] = delays[peer] & 0xFFFFFFF
        s[_LAST_CYCLES + peer] = 0


@micropython.viper
def measure(state, buffers):
    """Time the sound report at RX."""
    s = ptr32(state)
    io = ptr8(buffers)
    source = io[RX + frames.SOURCE]
    cycle = io[RX + frames.CYCLE]
    if cycle >= s[_CYCLES]:
        return
    arrival = io[STAMP] >> 6 | io[STAMP + 1] << 2 | io[STAMP + 2] << 10 | io[STAMP + 3] << 18
    arrival |= (io[STAMP + 4] & 15) << 26
    due = s[_FIRST] + cycle * s[_CYCLE] + s[_DELAYS + source]
    if ((arrival >> 4) - s[_ORIGIN_HIGH] - (due >> 1) + _NEAR) & 0x3FFFFFF > 2 * _NEAR:
        return  # it belongs to another superframe: the gateway is catching up after a pause
    if s[_LAST_CYCLES + source] == cycle and cycle > s[_SAMPLED_CYCLE]:
        s[_SAMPLES + s[_SAMPLE_COUNT]] = (arrival - s[_LAST_ARRIVALS + source]) & MASK
        s[_SAMPLE_COUNT] += 1
        s[_SAMPLED_CYCLE] = cycle
    s[_LAST_CYCLES + source] = cycle + 1
    s[_LAST_ARRIVALS + source] = arrival

    ticks = int(trip(state, source))
    if ticks == codec.NO_RANGE or s[_COUNT] >= _MOST_TIMED:
        return
    fired = (((arrival & 0xFFFFFF) << 6 | io[STAMP] & 63) - (ticks >> 1) - s[_ORIGIN]) & MASK
    error = ((fired - ((due & 0x1FFFFF) << 9) + HALF) & MASK) - HALF
    if error < 0:
        error = 0 - error
    error = (error + 8) >> 4
    if error > s[_WORST]:
        s[_WORST] = error
    if error > 1023:
        error = 1023
    s[_SQUARES] += error * error
    s[_COUNT] += 1


def summarise(tick: codec.Tick) -> None:
    tick.cycle = STATE[_SAMPLES + STATE[_SAMPLE_COUNT] - 1] if STATE[_SAMPLE_COUNT] else 0
    tick.fire_count = STATE[_COUNT]
    tick.fire_squares = STATE[_SQUARES]
    tick.fire_max = STATE[_WORST]


def post_cycles(port: Port, message: codec.Cycles) -> None:
    buf = port.open(codec.CYCLES) if STATE[_SAMPLE_COUNT] else None
    if buf:
        message.base = STATE[_SAMPLES]
        end = _pack_samples(buf, message.pack(buf, OUT_BODY))
        port.close(end)


@micropython.viper
def _pack_samples(buf, at: int) -> int:
    s = ptr32(STATE)
    out = ptr8(buf)
    first = _SAMPLES
    for place in range(first, first + s[_SAMPLE_COUNT]):
        excess = s[place] - s[first]
        if excess > 32767:
            excess = 32767
        elif excess < -32767:
            excess = -32767
        out[at] = excess & 255
        out[at + 1] = excess >> 8 & 255
        at += 2
    return at
