"""Ranging rides on the reports: each echoes the stamps at which we heard others, and may carry some of our ranges."""

import micropython
from micropython import const

from .. import codec
from ..bits import HALF, MASK
from ..board.memory import PEER_ROW, PEER_ROWS, RX, STAMP, TX
from ..mac import frames
from ..mac.slots import FIRST_PATH_DB, NOBODY, PROBED, SENT_HIGH, SENT_LOW
from ..mac.stamps import round_trip
from .peers import (
    ADDRESS,
    AT,
    COUNTING,
    EARLIER_AT,
    EARLIER_OFFSET,
    ECHO,
    ECHO_TAG,
    FIRST_PATH,
    HEARD,
    LIFT,
    OFFSET,
    OWN_WORDS,
    SPAN,
    TRIP_AT,
    UNTOLD,
    range_mm,
    sample,
)

# Words of `STATE`
ECHOES = const(OWN_WORDS + 0)  # in each of our reports
RANGES = const(OWN_WORDS + 1)  # likewise; with any, it is a `ranged_report`
PROBING = const(OWN_WORDS + 2)  # 1 if the bus is fast enough to read first paths
_SEQUENCE = const(OWN_WORDS + 3)
_NEXT_ECHO = const(OWN_WORDS + 4)
_NEXT_RANGE = const(OWN_WORDS + 5)  # how far past our own address
_PROBE = const(OWN_WORDS + 6)  # likewise
_PROBE_PEER = const(OWN_WORDS + 7)
_OURS = const(OWN_WORDS + 8)  # `high` and `low` of our last four reports

_SHORT_MASK = const(0x3FFFFF)
_SHORT_FARTHEST = const(1 << 19)  # 1.2 km
_AGE_STEP_BITS = const(16)
_MANY = const(8)


@micropython.viper
def hear(state, buffers) -> bool:
    """Take the report at RX. False if it is malformed or not from a peer."""
    s = ptr32(state)
    io = ptr8(buffers)
    source = io[RX + frames.SOURCE]
    span = s[SPAN]
    me = s[ADDRESS]
    first = io[RX + frames.FIRST]
    at = RX + frames.PAYLOAD + io[RX + frames.PAYLOAD_LENGTH]
    end = RX + io[RX + frames.LENGTH]
    size = frames.ECHO_BYTES
    if io[RX + frames.KIND] == codec.RANGED_REPORT:
        size = frames.SHORT_ECHO_BYTES
        at += (first >> frames.RANGES_SHIFT) * codec.RANGE_SIZE
        first &= frames.ADDRESS_MASK
    if source >= span or source == me or first >= span or at > end:
        return False
    high = io[STAMP + 1] >> 2 | io[STAMP + 2] << 6 | io[STAMP + 3] << 14 | io[STAMP + 4] << 22
    low = io[STAMP] | io[STAMP + 1] << 8 | io[STAMP + 2] << 16 | (io[STAMP + 3] & 63) << 24
    sent = RX + frames.SENT
    offset = (low - (io[sent] | io[sent + 1] << 8 | io[sent + 2] << 16 | (io[sent + 3] & 63) << 24)) & MASK
    row = PEER_ROWS + source * PEER_ROW
    earlier = s[row + EARLIER_OFFSET]
    base = (high - s[row + EARLIER_AT]) & MASK
    s[row + EARLIER_OFFSET] = s[row + OFFSET]
    s[row + EARLIER_AT] = s[row + AT]
    s[row + OFFSET] = offset
    s[row + AT] = high
    s[row + ECHO] = low
    s[row + ECHO_TAG] = io[RX + frames.SEQUENCE] << 6 & 255
    if io[RX + frames.CYCLE] < s[COUNTING]:
        s[row + HEARD] = (s[row + HEARD] + 1) & 0xFFFF

    place = me - first
    if place < 0:
        place += span
    skipped = source - first
    if skipped < 0:
        skipped += span
    if skipped < place:
        place -= 1
    at += place * size
    if me >= span or at + size > end:
        return True
    top = io[at + size - 1]
    echo = io[at] | io[at + 1] << 8 | (top & 63) << 16
    if size == frames.ECHO_BYTES:
        echo = echo & 0xFFFF | io[at + 2] << 16 | (top & 63) << 24
    if echo and earlier:
        # The echoed report left between the peer's last but two and its last, so the offset is interpolated.
        ours = _OURS + (top >> 6 << 1)
        trip = int(round_trip(offset, earlier, base, (s[ours + 1] - echo) & MASK, (high - s[ours]) & MASK))
        if size == frames.ECHO_BYTES or trip == 0 - HALF:
            trip += LIFT
        else:
            trip = (trip + LIFT) & _SHORT_MASK
            if trip > _SHORT_FARTHEST:
                trip = 0
        sample(state, row, trip, s[ours])
    return True


@micropython.viper
def write(state, buffers, bias, cycle: int, held: int, payload_length: int) -> int:
    """Fill in the report at TX around its payload, for the time that the MAC is aimed at. Returns its end."""
    s = ptr32(state)
    io = ptr8(buffers)
    sequence = (s[_SEQUENCE] + 1) & 255
    s[_SEQUENCE] = sequence
    low = s[SENT_LOW]
    s[_OURS + ((sequence & 3) << 1)] = s[SENT_HIGH]
    s[_OURS + ((sequence & 3) << 1) + 1] = low
    span = s[SPAN]
    me = s[ADDRESS]
    peer = s[_NEXT_ECHO]
    if peer >= span:
        peer = 0
    io[TX + frames.SEQUENCE] = sequence
    io[TX + frames.KIND] = codec.REPORT
    io[TX + frames.CYCLE] = cycle
    io[TX + frames.HELD] = held
    io[TX + frames.SENT] = low & 255
    io[TX + frames.SENT + 1] = low >> 8 & 255
    io[TX + frames.SENT + 2] = low >> 16 & 255
    io[TX + frames.SENT + 3] = low >> 24
    io[TX + frames.FIRST] = peer | s[RANGES] << frames.RANGES_SHIFT
    io[TX + frames.PAYLOAD_LENGTH] = payload_length
    at = TX + frames.PAYLOAD + payload_length
    size = frames.ECHO_BYTES
    if s[RANGES]:
        io[TX + frames.KIND] = codec.RANGED_REPORT
        size = frames.SHORT_ECHO_BYTES
        at = int(_write_ranges(state, buffers, bias, at))
    end = at + s[ECHOES] * size
    while at < end:
        if peer != me:
            row = PEER_ROWS + peer * PEER_ROW
            low = s[row + ECHO]
            s[row + ECHO] = 0
            io[at] = low & 255
            io[at + 1] = low >> 8 & 255
            if size == frames.ECHO_BYTES:
                io[at + 2] = low >> 16 & 255
                low >>= 8
            at += size
            io[at - 1] = low >> 16 & 63 | s[row + ECHO_TAG]
        peer += 1
        if peer == span:
            peer = 0
    s[_NEXT_ECHO] = peer
    return end


@micropython.viper
def _write_ranges(state, buffers, bias, at: int) -> int:
    """Each board tells, in turn, its ranges to the half of the addresses that follow its own. Returns the end."""
    s = ptr32(state)
    io = ptr8(buffers)
    span = s[SPAN]
    half = span >> 1
    if half == 0:
        half = 1
    for _ in range(s[RANGES]):
        s[_NEXT_RANGE] = s[_NEXT_RANGE] % half + 1
        peer = (s[ADDRESS] + s[_NEXT_RANGE]) % span
        row = PEER_ROWS + peer * PEER_ROW
        age = (((s[SENT_HIGH] - s[row + TRIP_AT]) & MASK) >> _AGE_STEP_BITS) + 1
        lifted = 0
        if s[row + UNTOLD] and age <= codec.MOST_AGE:
            lifted = int(range_mm(state, bias, peer)) + codec.RANGE_LIFT_MM
        if lifted <= 0 or lifted >> codec.RANGE_BITS:
            lifted = 0
            age = 0
        s[row + UNTOLD] = 0
        io[at] = lifted & 255
        io[at + 1] = lifted >> 8 & 255
        io[at + 2] = lifted >> 16 | s[row + FIRST_PATH] << 4
        io[at + 3] = peer | (age & 3) << 6
        io[at + 4] = age >> 2
        at += codec.RANGE_SIZE
    # One first path a cycle. It takes the gateway's turn at its port, and among a few boards those turns are few.
    if s[PROBING] and (span >= _MANY or s[_SEQUENCE] & 3 == 0):
        if s[PROBED] == NOBODY and s[_PROBE]:
            s[PEER_ROWS + s[_PROBE_PEER] * PEER_ROW + FIRST_PATH] = s[FIRST_PATH_DB] + 1
        s[_PROBE] = s[_PROBE] % half + 1
        s[_PROBE_PEER] = (s[ADDRESS] + s[_PROBE]) % span
        s[PROBED] = s[_PROBE_PEER]
    return at
