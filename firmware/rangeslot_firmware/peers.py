"""Ranging that rides on the reports: what we heard from each peer, what we echo back, and the ranges that result."""

import micropython
from micropython import const

from . import codec, reserve
from .bias import corrected
from .bits import put, words
from .mac import Mac
from .stamps import round_trip, scale

_MASK = const(0x3FFFFFFF)

# A report in a frame buffer: the protocol's offsets plus one.
_AT_SEQUENCE = const(3)
_AT_SOURCE = const(8)
_AT_KIND = const(10)
_AT_CYCLE = const(12)
_AT_HELD = const(13)
_AT_SENT = const(14)
_AT_FIRST = const(18)
_AT_PAYLOAD_LENGTH = const(19)
AT_PAYLOAD = const(20)
_REPORT = const(0x31)

# A row of the table for each peer. Every value is positive and under 2^30.
_OFFSET = const(0)  # our stamp minus theirs for their last report, and `high` of our stamp
_AT = const(1)
_EARLIER_OFFSET = const(2)  # the same for the report before
_EARLIER_AT = const(3)
_ECHO = const(4)  # `low` of our stamp, until it has been echoed
_ECHO_TAG = const(5)
_HEARD = const(6)
_TRIP = const(7)  # twice the flight in ticks, plus `_LIFT`; 0 is unknown
_TRIP_AT = const(8)
_TRIP_CYCLE = const(9)
_RIVAL = const(10)  # the last sample that did not fit, and how many in a row have agreed with it
_RIVAL_AT = const(11)
_VOTES = const(12)
_ROW = const(13)

_LIFT = const(4096)  # a badly calibrated pair can read below zero, but not by these 9.6 m
_GATE = const(170)  # 0.4 m; it opens by 8.9 m/s, which is one unit in 2^14 steps
_SMOOTH_STEPS = const(1 << 21)  # samples under 34 ms apart are averaged
_STALE_CYCLES = const(512)
_MM_FRACTION = const(5791134)  # half a tick is 2 + this / 2^24 mm of flight in air


class Peers:
    def __init__(self, mac: Mac, counters: codec.Counters) -> None:
        self.address = 255
        self.span = 0
        self.echoes = 0
        self.counting = 0  # receptions count in this many of the superframe's cycles
        self.cycles = 0  # run so far: the age of a range is told in these
        self.farthest = 1 << 29
        self.bias = words(0)
        self._mac = mac
        self._rx = mac.rx
        self._stamp = mac.stamp
        self._counters = counters
        self._table = reserve.PEERS
        self._sent = words(8)  # `high` and `low` of our last four reports
        self._sequence = 0
        self._first = 0

    @micropython.viper
    def hear(self, kind: int, end: int) -> bool:
        """Take the report in the receive buffer. False if it is malformed or not from a peer."""
        rx = ptr8(self._rx)
        source = rx[_AT_SOURCE]
        span = int(self.span)
        me = int(self.address)
        first = rx[_AT_FIRST]
        at = AT_PAYLOAD + rx[_AT_PAYLOAD_LENGTH]
        if source >= span or source == me or first >= span or at > end:
            return False
        stamp = ptr8(self._stamp)
        high = stamp[2] >> 2 | stamp[3] << 6 | stamp[4] << 14 | stamp[5] << 22
        low = stamp[1] | stamp[2] << 8 | stamp[3] << 16 | (stamp[4] & 63) << 24
        sent = rx[_AT_SENT] | rx[_AT_SENT + 1] << 8 | rx[_AT_SENT + 2] << 16 | (rx[_AT_SENT + 3] & 63) << 24
        offset = (low - sent) & _MASK
        table = ptr32(self._table)
        row = source * _ROW
        earlier = table[row + _EARLIER_OFFSET]
        base = (high - table[row + _EARLIER_AT]) & _MASK
        table[row + _EARLIER_OFFSET] = table[row + _OFFSET]
        table[row + _EARLIER_AT] = table[row + _AT]
        table[row + _OFFSET] = offset
        table[row + _AT] = high
        table[row + _ECHO] = low
        table[row + _ECHO_TAG] = rx[_AT_SEQUENCE] << 6 & 255
        if rx[_AT_CYCLE] < int(self.counting):
            table[row + _HEARD] = (table[row + _HEARD] + 1) & 0xFFFF

        place = me - first
        if place < 0:
            place += span
        skipped = source - first
        if skipped < 0:
            skipped += span
        if skipped < place:
            place -= 1
        at += place << 2
        if me >= span or at + 4 > end:
            return True
        echo = rx[at] | rx[at + 1] << 8 | rx[at + 2] << 16 | (rx[at + 3] & 63) << 24
        if echo and earlier:
            # The echoed report left between the peer's last but two and its last, so the offset is interpolated.
            ours = ptr32(self._sent)
            tag = rx[at + 3] >> 6 << 1
            trip = int(round_trip(offset, earlier, base, (ours[tag + 1] - echo) & _MASK, (high - ours[tag]) & _MASK))
            self._sample(row, trip + _LIFT, high)
        return True

    @micropython.viper
    def _sample(self, row: int, trip: int, high: int):
        """Follow a range. A sample that does not fit is dropped, unless several in a row agree on it."""
        table = ptr32(self._table)
        known = table[row + _TRIP]
        if trip > 0 and trip < int(self.farthest):
            age = (high - table[row + _TRIP_AT]) & _MASK
            gate = _GATE + (age >> 14)
            votes = 0
            if known and trip - known < gate and known - trip < gate:
                if age < _SMOOTH_STEPS:
                    trip = known + ((trip - known + 2) >> 2)
            else:
                gate = _GATE + (((high - table[row + _RIVAL_AT]) & _MASK) >> 14)
                votes = 1
                if trip - table[row + _RIVAL] < gate and table[row + _RIVAL] - trip < gate:
                    votes += table[row + _VOTES]
                table[row + _RIVAL] = trip
                table[row + _RIVAL_AT] = high
                if votes == 4 or (votes == 3 and known == 0):
                    votes = 0
            table[row + _VOTES] = votes
            if votes == 0:
                table[row + _TRIP] = trip
                table[row + _TRIP_AT] = high
                table[row + _TRIP_CYCLE] = int(self.cycles)
                return
        if known:
            counters = self._counters
            counters.outliers = (int(counters.outliers) + 1) & 0xFFFF

    @micropython.viper
    def write_report(self, cycle: int, held: int, payload_length: int) -> int:
        """Fill in the send buffer around its payload, for the time that the MAC is aimed at. Returns its end."""
        mac = self._mac
        tx = ptr8(mac.tx)
        sequence = (int(self._sequence) + 1) & 255
        self._sequence = sequence
        low = int(mac.sent_low)
        ours = ptr32(self._sent)
        ours[(sequence & 3) << 1] = int(mac.sent_high)
        ours[(sequence & 3) << 1 | 1] = low
        span = int(self.span)
        me = int(self.address)
        peer = int(self._first)
        if peer >= span:
            peer = 0
        tx[_AT_SEQUENCE] = sequence
        tx[_AT_KIND] = _REPORT
        tx[_AT_CYCLE] = cycle
        tx[_AT_HELD] = held
        tx[_AT_SENT] = low & 255
        tx[_AT_SENT + 1] = low >> 8 & 255
        tx[_AT_SENT + 2] = low >> 16 & 255
        tx[_AT_SENT + 3] = low >> 24
        tx[_AT_FIRST] = peer
        tx[_AT_PAYLOAD_LENGTH] = payload_length
        table = ptr32(self._table)
        at = AT_PAYLOAD + payload_length
        end = at + (int(self.echoes) << 2)
        while at < end:
            if peer != me:
                row = peer * _ROW
                low = table[row + _ECHO]
                table[row + _ECHO] = 0
                tx[at] = low & 255
                tx[at + 1] = low >> 8 & 255
                tx[at + 2] = low >> 16 & 255
                tx[at + 3] = low >> 24 | table[row + _ECHO_TAG]
                at += 4
            peer += 1
            if peer == span:
                peer = 0
        self._first = peer
        return end

    @micropython.viper
    def trip(self, peer: int) -> int:
        """Twice the flight to a peer in ticks, or the protocol's NO_RANGE."""
        table = ptr32(self._table)
        row = peer * _ROW
        if table[row + _TRIP] == 0 or (int(self.cycles) - table[row + _TRIP_CYCLE]) & _MASK > _STALE_CYCLES:
            return -1 - _MASK
        return table[row + _TRIP] - _LIFT

    @micropython.viper
    def range_mm(self, peer: int) -> int:
        trip = int(self.trip(peer))
        if trip == -1 - _MASK:
            return trip
        return int(corrected(self.bias, 2 * trip + int(scale(trip, _MM_FRACTION))))

    @micropython.viper
    def write_links(self, at: int, first: int, stop: int) -> int:
        """Put the protocol's Link records for these peers in the send buffer. Returns their end."""
        tx = self._mac.tx
        table = ptr32(self._table)
        for peer in range(first, stop):
            put(tx, at, 4, self.range_mm(peer))
            put(tx, at + 4, 2, table[peer * _ROW + _HEARD])
            at += 6
        return at

    @micropython.viper
    def restart_counting(self):
        table = ptr32(self._table)
        for peer in range(64):
            table[peer * _ROW + _HEARD] = 0

    @micropython.viper
    def forget(self, peer: int):
        """Its address may go to another board."""
        table = ptr32(self._table)
        for column in range(_ROW):
            table[peer * _ROW + column] = 0
