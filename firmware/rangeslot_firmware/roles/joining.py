"""What a node sends in the join slots: its request for an address, or a notice of why it has none."""

import os

from micropython import const

from .. import codec
from ..bits import get, put
from ..board.memory import IO, RX, STAMP, STATE
from ..mac import frames
from ..mac.slots import STOPPED
from ..mac.stamps import add, fine_of, high_of
from ..mac.timetable import BEACON_SLOTS
from .station import Station

_GRANT_WAIT = const(2)
_WIDEST_BACK_OFF = const(64)
_MOST_ATTEMPTS = const(6)
_RETUNE_SLOTS = const(8)  # of a millisecond or two, well inside the gap between two retunes
_RETUNE_SLOT = const(250_000)


class Joiner:
    """While `skipping`, a beacon is to be passed over."""

    def __init__(self, station: Station) -> None:
        self.skipping = False
        self.flight = 0  # from the last grant
        self._station = station
        self._mac = station.mac
        self._join = codec.Join()
        self._join.profile = station.profile
        self._grant = codec.Grant()
        self._random = station.profile.token & 0xFFFF | 1
        self._challenge = get(bytearray(os.urandom(4)), 0, 4) if station.seal else 0
        self._matter = self._value = 0
        self.start_over()

    def start_over(self) -> None:
        self.attempts = self._pause = 0
        self._back_off = -1
        self._challenge = add(self._challenge, 1)

    def ask_to_join(self, beacon: codec.Beacon) -> None:
        self._matter = codec.MATTER_MEMBER
        self._contend(beacon)

    def ask_to_take_over(self, beacon: codec.Beacon) -> None:
        self._matter = codec.MATTER_TAKEOVER
        self._value = self.attempts = 0
        self._contend(beacon)

    def complain(self, beacon: codec.Beacon, matter: int, value: int) -> None:
        """Of a beacon that we have just heard and cannot follow. Its stamp alone is good enough for a join slot."""
        self._matter = matter
        self._value = value
        self._time_by_stamp()
        if self._contend(beacon):
            self._pause = self.attempts * self.attempts

    def refuse_retune(self) -> None:
        """The one that we have just heard."""
        self._time_by_stamp()
        end = self._station.notices.write(codec.MATTER_LACKS_RADIO, 0)
        self._mac.send(end, (BEACON_SLOTS + self._draw(_RETUNE_SLOTS)) * _RETUNE_SLOT)

    def granted(self, end: int) -> int:
        """Our address among the grants at RX, or 0."""
        grant = self._grant
        extra = codec.CHALLENGE_SIZE if self._station.seal else 0
        at = RX + frames.BODY
        while at + codec.Grant.SIZE + extra <= end:
            at = grant.unpack(IO, at)
            ours = grant.token == self._station.profile.token and (not extra or get(IO, at, 4) == self._challenge)
            if ours and grant.address < codec.MAX_BOARDS:
                self.flight = grant.flight & 0x7FFFFFF
                return grant.address
            at += extra
        return 0

    def _time_by_stamp(self) -> None:
        origin = self._station.origin
        origin.high = high_of(IO, STAMP)
        origin.fine = fine_of(IO, STAMP)
        origin.rate = 0
        self._mac.anchor()

    def _draw(self, choices: int) -> int:
        self._random = self._random * 4093 % 65537
        return self._random % choices

    def _contend(self, beacon: codec.Beacon) -> bool:
        """Slotted ALOHA with a back-off, counted in join slots, that doubles with each try. True after a try."""
        if self._pause:
            self._pause -= 1
            return False
        if self._back_off < 0:
            self._back_off = self._draw(max(beacon.joins, min(1 << self.attempts, _WIDEST_BACK_OFF)))
        if self._back_off >= beacon.joins:
            self._back_off -= beacon.joins
            return False
        sent = self._mac.send(self._write(self._back_off), (BEACON_SLOTS + self._back_off) * beacon.slot)
        if not (sent or STATE[STOPPED]) and self._back_off == beacon.joins - 1 and beacon.switch_in != 1:
            self._send_in_next_superframe(beacon)
        self.attempts = min(self.attempts + 1, _MOST_ATTEMPTS)
        self._back_off = -1
        self._pause = _GRANT_WAIT - 1
        return True

    def _send_in_next_superframe(self, beacon: codec.Beacon) -> None:
        """We are too slow for even the last join slot. The next superframe has a first one too: skip its beacon."""
        seal = self._station.seal
        if seal:
            seal.number += 1
        end = self._write(0)
        if seal:
            seal.number -= 1
        self.skipping = True
        self._mac.send(end, beacon.period + BEACON_SLOTS * beacon.slot)
        self.skipping = False

    def _write(self, slot: int) -> int:
        station = self._station
        if self._matter != codec.MATTER_MEMBER:
            end = station.notices.write(self._matter, self._value)
            return station.sealed(end) if self._matter == codec.MATTER_TAKEOVER else end
        self._join.slot = slot
        end = self._join.pack(IO, station.begin_frame(codec.JOIN))
        if station.seal:
            put(IO, end, 4, self._challenge)
            end += codec.CHALLENGE_SIZE
        return station.sealed(end)
