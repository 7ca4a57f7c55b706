"""The gateway's list of members: who has which address, who is silent, and whom to poll next."""

import micropython
from micropython import const

from .. import codec
from ..bits import copy, get, has_bit, same, words
from ..board.memory import IO, MEMBERS, PROFILES

_IDENTITY = const(codec.AT_PROFILE_TOKEN - codec.AT_PROFILE_IDENTITY)
_WORRYING = const(5)  # superframes in which a member was due and not heard
_GONE = const(20)
_QUARANTINE = const(24)  # longer than a board that hears no beacon keeps its address

# Places in `IO`, for the timed path
MISSES = const(MEMBERS + codec.MAX_BOARDS // 8)
HELD = const(MISSES + codec.MAX_BOARDS)

GROUP_BITS = const(4)  # a schedule goes out in groups of 16 addresses


class Members:
    def __init__(self) -> None:
        tables = memoryview(IO)
        self.bitmap = tables[MEMBERS:MISSES]
        self.misses = tables[MISSES:HELD]  # for a free address: superframes of quarantine left
        self.held = tables[HELD : HELD + codec.MAX_BOARDS]
        for at in range(MEMBERS, HELD + codec.MAX_BOARDS):
            IO[at] = 0
        self.count = 0
        self.span = 0
        self.profiles = PROFILES
        for at in range(len(self.profiles)):
            self.profiles[at] = 0
        self.flights = words(codec.MAX_BOARDS)
        self._polled = bytearray(codec.MAX_BOARDS)
        self._next_poll = self._next_needy = 0

    def admit(self, buf: bytearray, at: int, flight: int) -> int:
        """Give the board whose profile is at `buf[at]` its old address, or the lowest free one. −1 when full."""
        address = self._address_for(buf, at)
        if address >= 0:
            copy(self.profiles, address * codec.Profile.SIZE, buf, at, codec.Profile.SIZE)
            self.flights[address] = flight
            self.held[address] = self.misses[address] = 0
            if not has_bit(self.bitmap, address):
                self.bitmap[address >> 3] |= 1 << (address & 7)
                self.count += 1
                self.span = max(self.span, address + 1)
        return address

    @micropython.viper
    def _address_for(self, buf, at: int) -> int:
        members = ptr8(self.bitmap)
        profiles = ptr8(self.profiles)
        part = ptr8(buf)[at + codec.AT_PROFILE_IDENTITY + 8]
        free = -1
        for address in range(codec.MAX_BOARDS):
            known = address * codec.Profile.SIZE + codec.AT_PROFILE_IDENTITY
            if profiles[known + 8] == part and same(
                self.profiles, known, buf, at + codec.AT_PROFILE_IDENTITY, _IDENTITY
            ):
                return address
            if free < 0 and members[address >> 3] >> (address & 7) & 1 == 0 and ptr8(self.misses)[address] == 0:
                free = address
        return free

    def profile(self, address: int, into: codec.Profile) -> None:
        into.unpack(self.profiles, address * codec.Profile.SIZE)

    def token(self, address: int) -> int:
        return get(self.profiles, address * codec.Profile.SIZE + codec.AT_PROFILE_TOKEN, 4)

    @micropython.viper
    def age(self, delays, cycles: int) -> int:
        """End a superframe. Returns an address that has just been freed, or 0."""
        members = ptr8(self.bitmap)
        misses = ptr8(self.misses)
        polled = ptr8(self._polled)
        no_slot = codec.NO_SLOT
        gone = 0
        for address in range(1, int(self.span)):
            if members[address >> 3] >> (address & 7) & 1 == 0:
                if misses[address]:
                    misses[address] -= 1
            elif polled[address] or (cycles and ptr32(delays)[address] != no_slot):
                if misses[address] < _GONE:
                    misses[address] += 1  # hearing it sets this back to 0
                else:
                    gone = address
            polled[address] = 0
        if gone:
            members[gone >> 3] ^= 1 << (gone & 7)
            misses[gone] = _QUARANTINE
            self.count = int(self.count) - 1
        return gone

    @micropython.viper
    def lacking(self, version: int) -> int:
        """A bit for each group in which some member has not acknowledged this version."""
        members = ptr8(self.bitmap)
        held = ptr8(self.held)
        groups = 0
        for address in range(1, int(self.span)):
            if held[address] != version and members[address >> 3] >> (address & 7) & 1:
                groups |= 1 << (address >> GROUP_BITS)
        return groups

    @micropython.viper
    def choose_polls(self, buf, at: int, most: int) -> int:
        """Write up to `most` addresses: the silent get half, the rest go in turn. Returns the end."""
        members = ptr8(self.bitmap)
        misses = ptr8(self.misses)
        polled = ptr8(self._polled)
        out = ptr8(buf)
        span = int(self.span)
        end = at + most
        polled[0] = 0
        for needy in range(1, -1, -1):
            limit = end - (most >> 1) * needy
            address = int(self._next_needy) if needy else int(self._next_poll)
            left = span
            while left and at < limit:
                left -= 1
                address += 1
                if address >= span:
                    address = 0
                if polled[address] or (needy and misses[address] < _WORRYING):
                    continue
                if members[address >> 3] >> (address & 7) & 1:
                    polled[address] = 1
                    if address:  # the gateway's own turn needs no slot
                        out[at] = address
                        at += 1
            if needy:
                self._next_needy = address
            else:
                self._next_poll = address
        return at

    def own_turn(self) -> bool:
        return self._polled[0] == 1
