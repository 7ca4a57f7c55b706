"""What the gateway tells the host: ticks, members, the running schedule, telemetry and sampled reports."""

import micropython
from micropython import const

from . import codec
from .bits import copy, has_bit
from .board import Board
from .handout import Handout
from .port import AT_BODY
from .roster import GROUP_BITS, Roster

_AT_LENGTH = const(11)
_AT_PAYLOAD_LENGTH = const(19)
_SPARE_BUFFERS = const(3)  # kept for ticks and acknowledgements


class News:
    def __init__(self, board: Board, roster: Roster, handout: Handout) -> None:
        self.tap = codec.Tap()
        self.tick = codec.Tick()
        self._port = board.port
        self._rx = board.mac.rx
        self._roster = roster
        self._handout = handout
        self._member = codec.Member()
        self._running = codec.Running()
        self._refused = codec.Refused()
        self._unannounced = bytearray(len(roster.members))
        self._undescribed = codec.MAX_BOARDS  # the next address of the running schedule to send
        self._sampled = bytearray(codec.MAX_BOARDS)
        self._round = self._passed = 0

    def room(self) -> int:
        return self._port.room() - _SPARE_BUFFERS

    def announce(self, address: int) -> None:
        self._unannounced[address >> 3] |= 1 << (address & 7)

    def describe(self, wanted: codec.Describe) -> None:
        for byte in range(len(wanted.members)):
            self._unannounced[byte] |= wanted.members[byte]
        if wanted.schedule:
            self._undescribed = 0

    def catch_up(self) -> bool:
        """Send one thing that the host has yet to learn. False if there is none, or no room."""
        if self.room() <= 0:
            return False
        roster = self._roster
        address = self._take_unannounced()
        if address >= 0:
            if has_bit(roster.members, address):
                self._member.address = address
                self._member.flight = roster.flights[address]
                roster.profile(address, self._member.profile)
                self._port.post(codec.MEMBER, self._member)
            return True
        return self._describe_schedule()

    def _describe_schedule(self) -> bool:
        buf = self._port.open(codec.RUNNING) if self._undescribed < self._roster.span else None
        if not buf:
            self._undescribed = codec.MAX_BOARDS
            return False
        self._running.first = self._undescribed
        end = self._handout.write(self._running, self._handout.running, buf, AT_BODY)
        self._port.close(end)
        self._undescribed += 1 << GROUP_BITS
        return True

    @micropython.viper
    def _take_unannounced(self) -> int:
        waiting = ptr8(self._unannounced)
        for byte in range(8):
            if waiting[byte]:
                bit = 0
                while waiting[byte] >> bit & 1 == 0:
                    bit += 1
                waiting[byte] ^= 1 << bit
                return byte << 3 | bit
        return -1

    def refuse(self, reason: int, profile: codec.Profile, flight: int) -> None:
        refused = self._refused
        refused.reason = reason
        refused.profile = profile
        refused.flight = flight
        self._port.post(codec.REFUSED, refused)

    def forward(self, frame: bytearray, end: int) -> None:
        """Pass on one of the MAC's buffers."""
        buf = self._port.open(codec.FRAME)
        if buf:
            copy(buf, AT_BODY, frame, 1, end - 1)
            self._port.close(AT_BODY + end - 1)

    def sample_own(self, report: bytearray) -> None:
        """Forward our own last report, if the host wants its kind."""
        if self.tap.forward > (report[_AT_PAYLOAD_LENGTH] == 0) and self.room() > 0:
            self.forward(report, report[_AT_LENGTH] + 1)

    @micropython.viper
    def sample(self, source: int, end: int) -> bool:
        """Forward the wanted report just heard if it is its sender's turn. The port is far slower than the air."""
        sampled = ptr8(self._sampled)
        turn = int(self._round)
        if sampled[source] != turn:
            sampled[source] = turn
            self._passed = 0
            self.forward(self._rx, end)
            return True
        self._passed = int(self._passed) + 1
        if int(self._passed) >= int(self._roster.count):
            self._round = (turn + 1) & 255
            self._passed = 0
        return False
