"""What we know of each peer: the stamps of its last reports, and the range that follows from them."""

import micropython
from micropython import const

from .. import codec
from ..bits import MASK, put
from ..board.memory import PEER_ROW, PEER_ROWS, RANGING
from ..mac.stamps import scale
from .bias import corrected

# Words of `STATE`
ADDRESS = const(RANGING + 0)
SPAN = const(RANGING + 1)
COUNTING = const(RANGING + 2)  # receptions count in this many of the superframe's cycles
OUTLIERS = const(RANGING + 3)
PATIENCE = const(RANGING + 4)  # a range is unknown after this many superframes with cycles and no sample
OWN_WORDS = const(RANGING + 5)  # the rest are for `reports`

# A peer's row
OFFSET = const(0)  # our stamp minus theirs for their last report, and `high` of our stamp
AT = const(1)
EARLIER_OFFSET = const(2)  # the same for the report before
EARLIER_AT = const(3)
ECHO = const(4)  # `low` of our stamp, until it has been echoed
ECHO_TAG = const(5)
HEARD = const(6)
TRIP = const(7)  # twice the flight in ticks, plus LIFT; 0 is unknown
TRIP_AT = const(8)  # `high` of the first of the frames that it last came from
UNTOLD = const(9)  # 1 until a report has carried that sample
FIRST_PATH = const(10)  # in dB under the total power, plus 1; 0 is unknown
_IDLE = const(11)  # superframes since that sample
_RIVAL = const(12)  # the last sample that did not fit, and how many in a row have agreed with it
_RIVAL_AT = const(13)
_VOTES = const(14)

LIFT = const(4096)  # a badly calibrated pair can read below zero, but not by these 9.6 m
_FARTHEST = const(1 << 29)
_GATE = const(170)  # 0.4 m; it opens by 36 m/s, which is one unit in 2^12 steps
_GATE_STEP_BITS = const(12)
_SMOOTH_STEPS = const(1 << 21)  # samples under 34 ms apart are averaged
_MOST_LAG = const(24)  # 5.6 cm: a moving peer's average never trails its newest sample by more
_MM_FRACTION = const(5791134)  # half a tick is 2 + this / 2^24 mm of flight in air


@micropython.viper
def sample(state, row: int, trip: int, high: int):
    """Follow a range. A sample that does not fit is dropped, unless several in a row agree on it."""
    s = ptr32(state)
    known = s[row + TRIP]
    if trip > 0 and trip < _FARTHEST:
        age = (high - s[row + TRIP_AT]) & MASK
        gate = _GATE + (age >> _GATE_STEP_BITS)
        votes = 0
        if known and trip - known < gate and known - trip < gate:
            if age < _SMOOTH_STEPS:
                lag = trip - known - ((trip - known + 2) >> 2)
                if lag > _MOST_LAG:
                    lag = _MOST_LAG
                elif lag < 0 - _MOST_LAG:
                    lag = 0 - _MOST_LAG
                trip -= lag
        else:
            gate = _GATE + (((high - s[row + _RIVAL_AT]) & MASK) >> _GATE_STEP_BITS)
            votes = 1
            if trip - s[row + _RIVAL] < gate and s[row + _RIVAL] - trip < gate:
                votes += s[row + _VOTES]
            s[row + _RIVAL] = trip
            s[row + _RIVAL_AT] = high
            if votes == 4 or (votes == 3 and known == 0):
                votes = 0
        s[row + _VOTES] = votes
        if votes == 0:
            s[row + TRIP] = trip
            s[row + TRIP_AT] = high
            s[row + _IDLE] = 0
            s[row + UNTOLD] = 1
            return
    if known:
        s[OUTLIERS] = (s[OUTLIERS] + 1) & 0xFFFF


@micropython.viper
def trip(state, peer: int) -> int:
    """Twice the flight to a peer in ticks, or the protocol's NO_RANGE."""
    s = ptr32(state)
    row = PEER_ROWS + peer * PEER_ROW
    if s[row + TRIP] == 0 or s[row + _IDLE] > s[PATIENCE]:
        return codec.NO_RANGE
    return s[row + TRIP] - LIFT


@micropython.viper
def range_mm(state, bias, peer: int) -> int:
    ticks = int(trip(state, peer))
    if ticks == codec.NO_RANGE:
        return ticks
    return int(corrected(bias, 2 * ticks + int(scale(ticks, _MM_FRACTION))))


@micropython.viper
def write_links(state, bias, buffers, at: int, first: int, stop: int) -> int:
    """Write the protocol's Link records for these peers. Returns their end."""
    s = ptr32(state)
    for peer in range(first, stop):
        put(buffers, at + codec.AT_LINK_RANGE_MM, 4, range_mm(state, bias, peer))
        put(buffers, at + codec.AT_LINK_HEARD, 2, s[PEER_ROWS + peer * PEER_ROW + HEARD])
        at += codec.LINK_SIZE
    return at


@micropython.viper
def age(state):
    """A superframe with cycles has begun. A rest ages nothing, so that the host can collect the ranges at leisure."""
    s = ptr32(state)
    for row in range(PEER_ROWS, PEER_ROWS + s[SPAN] * PEER_ROW, PEER_ROW):
        if s[row + _IDLE] < 0xFFFF:
            s[row + _IDLE] += 1


@micropython.viper
def clear(state, column: int):
    s = ptr32(state)
    for row in range(PEER_ROWS, PEER_ROWS + codec.MAX_BOARDS * PEER_ROW, PEER_ROW):
        s[row + column] = 0


@micropython.viper
def forget(state, first: int, stop: int):
    """These addresses may go to other boards."""
    s = ptr32(state)
    for word in range(PEER_ROWS + first * PEER_ROW, PEER_ROWS + stop * PEER_ROW):
        s[word] = 0
