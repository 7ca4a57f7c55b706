"""Handing a schedule out, and the switch that all boards make together."""

from array import array

import micropython
from micropython import const

from .. import codec
from ..bits import has_bit, put
from ..mac.timetable import Plan
from .members import GROUP_BITS, Members

_NOTICE = const(3)  # superframes: more than a node may coast, so none runs an old schedule past the switch
_PATIENCE = const(12)  # superframes to wait for acknowledgements; a board without the schedule stays silent


class Table(Plan):
    """A plan with every board's delay."""

    def __init__(self) -> None:
        super().__init__()
        self.delays = array("i", [codec.NO_SLOT] * codec.MAX_BOARDS)


class Rollout:
    def __init__(self, members: Members) -> None:
        self.running = Table()
        self.coming = Table()
        self.staged = Table()
        self.newest = 0
        self.switch_in = 0
        self.groups = 0  # bits of the groups to send in this superframe
        self._members = members
        self._waited = self._group = 0
        self._schedule = codec.Schedule()

    def commit(self) -> int:
        """The staged table replaces any that is still being handed out. Returns its version."""
        table = self.staged
        self.staged = self.coming
        self.coming = table
        self._keep_members(table)
        table.version = self.newest = self.newest % 255 + 1
        table.delay = table.delays[0]
        self._waited = self.groups = 0
        return table.version

    @micropython.viper
    def _keep_members(self, table):
        delays = ptr32(table.delays)
        members = self._members.bitmap
        span = int(table.timetable.span)
        no_slot = codec.NO_SLOT
        for address in range(codec.MAX_BOARDS):
            if address >= span or not has_bit(members, address):
                delays[address] = no_slot

    def free(self, address: int) -> None:
        """The next board at this address is somewhere else, and must not inherit the slot."""
        self.running.delays[address] = self.coming.delays[address] = self.staged.delays[address] = codec.NO_SLOT

    def advance(self) -> None:
        """Start a superframe."""
        members = self._members
        if self.switch_in:
            self.switch_in -= 1
            if not self.switch_in:
                self.running, self.coming = self.coming, self.running
                self.coming.version = 0
        version = self.coming.version or self.running.version
        self.groups = members.lacking(version) if version else 0
        if self.coming.version and not self.switch_in:
            self._waited += 1
            if not self.groups or self._waited > _PATIENCE:
                self.switch_in = _NOTICE

    def frames_wanted(self) -> int:
        groups = self.groups
        return (groups & 1) + (groups >> 1 & 1) + (groups >> 2 & 1) + (groups >> 3)

    def write_frame(self, buf: bytearray, at: int) -> int:
        """Write the next group that someone lacks. Returns the end."""
        self._group = (self._group + 1) & 3
        while not self.groups >> self._group & 1:
            self._group = (self._group + 1) & 3
        self.groups ^= 1 << self._group
        table = self.coming if self.coming.version else self.running
        self._schedule.first = self._group << GROUP_BITS
        return self.write(self._schedule, table, buf, at)

    def write(self, record: "codec.Schedule | codec.Running", table: Table, buf: bytearray, at: int) -> int:
        """Write a timetable and the group of its delays that starts at `record.first`."""
        record.version = table.version
        record.timetable = table.timetable
        at = record.pack(buf, at)
        at = self._write_delays(table.delays, record.first, buf, at)
        buf[at] = table.ranges
        buf[at + 1] = table.sealed
        return at + (2 if table.sealed else 1 if table.ranges else 0)

    @micropython.viper
    def _write_delays(self, delays, first: int, buf, at: int) -> int:
        stop = first + (1 << GROUP_BITS)
        if stop > int(self._members.span):
            stop = int(self._members.span)
        for address in range(first, stop):
            put(buf, at, 4, ptr32(delays)[address])
            at += 4
        return at
