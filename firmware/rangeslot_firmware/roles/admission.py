"""The gateway's answers to boards that ask to join."""

from micropython import const

from .. import codec
from ..bits import get, put, words
from ..board.memory import IO, RX, STAMP
from ..mac import frames
from ..mac.stamps import add, fine_of, high_of, since
from ..mac.timetable import BEACON_SLOTS
from .commands import Commands
from .host_feed import HostFeed
from .members import Members
from .station import Station

_BODY = const(RX + frames.BODY)
_GRANTS_IN_A_FRAME = const(12)
_GRANTS_UNDER_A_SEAL = const(7)
_RADIUS_SLACK = const(2000)  # ticks: 9 m, for antenna delays that are not calibrated


class Admission:
    def __init__(self, station: Station, commands: Commands, members: Members, feed: HostFeed) -> None:
        self.grants = 0  # still to be sent
        self._station = station
        self._commands = commands
        self._members = members
        self._feed = feed
        self._join = codec.Join()
        self._grant = codec.Grant()
        self._ungranted = bytearray(codec.MAX_BOARDS)  # a stack of addresses
        self._challenges = words(codec.MAX_BOARDS if station.seal else 0)
        self._in_a_frame = _GRANTS_UNDER_A_SEAL if station.seal else _GRANTS_IN_A_FRAME
        self._free_slot = 0

    def begin(self) -> int:
        """A superframe starts. Returns how many frames the grants need."""
        self._free_slot = 0
        return (self.grants + self._in_a_frame - 1) // self._in_a_frame

    def on_join(self, beacon: codec.Beacon) -> None:
        """A board that has not joined sends one flight late, so its frame arrives two flights after the slot."""
        join = self._join
        join.unpack(IO, _BODY)
        if not self._free_slot <= join.slot < beacon.joins:
            return  # a slot counts once, or a repeat would pass for a longer flight
        offset = (BEACON_SLOTS + join.slot) * beacon.slot
        steps = since(high_of(IO, STAMP), add(self._station.origin.high, offset >> 1))
        if -64 < steps < 1 << 19:
            self._free_slot = join.slot + 1
            self._admit(self._half_of(steps, offset))

    def _half_of(self, steps: int, offset: int) -> int:
        """Of the time by which the frame came after that offset, in ticks."""
        return (steps << 9) + (fine_of(IO, STAMP) - self._station.origin.fine - (offset & 1) * 512 >> 1)

    def _admit(self, flight: int) -> None:
        join = self._join
        if join.profile.protocol != codec.VERSION:
            self._feed.refuse(codec.REFUSAL_PROTOCOL, join.profile, flight)
        elif flight - _RADIUS_SLACK > self._commands.radius:
            self._feed.refuse(codec.REFUSAL_TOO_FAR, join.profile, flight)
        elif self.grants < codec.MAX_BOARDS:
            address = self._members.admit(IO, _BODY, max(flight, 0))
            if address < 0:
                self._feed.refuse(codec.REFUSAL_FULL, join.profile, flight)
                return
            if self._challenges:
                self._challenges[address] = get(IO, _BODY + codec.Join.SIZE, 4)
            self._ungranted[self.grants] = address
            self.grants += 1
            self._feed.announce(address)

    def write_grants(self, at: int) -> int:
        for _ in range(min(self.grants, self._in_a_frame)):
            self.grants -= 1
            at = self._write_grant(self._ungranted[self.grants], at)
        return at

    def _write_grant(self, address: int, at: int) -> int:
        grant = self._grant
        grant.address = address
        grant.token = self._members.token(address)
        grant.flight = self._members.flights[address]
        at = grant.pack(IO, at)
        if self._challenges:
            put(IO, at, 4, self._challenges[address])
            at += codec.CHALLENGE_SIZE
        return at
