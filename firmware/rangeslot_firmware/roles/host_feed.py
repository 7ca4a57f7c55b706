"""What the gateway tells the host: ticks, members, the running schedule, telemetry and sampled reports."""

import micropython
from micropython import const

from .. import codec
from ..bits import copy, has_bit
from ..board.memory import FEED, IO, RX, STATE, TX
from ..link.port import IN_BODY, OUT_BODY, Port
from ..mac import frames
from .members import GROUP_BITS, Members
from .rollout import Rollout

FORWARDING = const(FEED)  # a word of `STATE`: `tap.forward`, for the timed path
_SPARE_BUFFERS = const(3)  # kept for ticks and acknowledgements


class HostFeed:
    def __init__(self, port: Port, members: Members, rollout: Rollout) -> None:
        self.tap = codec.Tap()
        STATE[FORWARDING] = 0
        self.tick = codec.Tick()
        self._port = port
        self._members = members
        self._rollout = rollout
        self._member = codec.Member()
        self._running = codec.Running()
        self._refused = codec.Refused()
        self._unannounced = bytearray(len(members.bitmap))
        self._undescribed = codec.MAX_BOARDS  # the next address of the running schedule to send
        self.sampler = self._sample  # bound once: looking a method up takes long
        self._forwarder = self.forward
        self._open = port.open
        self._close = port.close
        self._sampled = bytearray(codec.MAX_BOARDS)
        self._round = self._passed = 0

    def set_tap(self, buf: bytearray, at: int) -> None:
        self.tap.unpack(buf, at)
        STATE[FORWARDING] = self.tap.forward

    def room(self) -> int:
        return self._port.room() - _SPARE_BUFFERS

    def announce(self, address: int) -> None:
        self._unannounced[address >> 3] |= 1 << (address & 7)

    def describe(self, inbox: bytearray) -> None:
        for byte in range(len(self._unannounced)):
            self._unannounced[byte] |= inbox[IN_BODY + codec.AT_DESCRIBE_MEMBERS + byte]
        if inbox[IN_BODY + codec.AT_DESCRIBE_SCHEDULE]:
            self._undescribed = 0

    def catch_up(self) -> bool:
        """Send one thing that the host has yet to learn. False if there is none, or no room."""
        if self.room() <= 0:
            return False
        members = self._members
        address = self._take_unannounced()
        if address >= 0:
            if has_bit(members.bitmap, address):
                self._member.address = address
                self._member.flight = members.flights[address]
                members.profile(address, self._member.profile)
                self._port.post(codec.MEMBER, self._member)
            return True
        return self._describe_schedule()

    def _describe_schedule(self) -> bool:
        buf = self._port.open(codec.RUNNING) if self._undescribed < self._members.span else None
        if not buf:
            self._undescribed = codec.MAX_BOARDS
            return False
        self._running.first = self._undescribed
        end = self._rollout.write(self._running, self._rollout.running, buf, OUT_BODY)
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

    @micropython.viper
    def forward(self, frame: int):
        """Pass on the frame at RX or TX. A report that is wanted for its payload goes as a plain one, with no more."""
        open_message = self._open
        close = self._close
        buf = open_message(codec.FRAME)
        if not buf:
            return
        io = ptr8(IO)
        length = io[frame + frames.LENGTH]
        copy(buf, OUT_BODY, IO, frame, length)
        if io[frame + frames.KIND] == codec.RANGED_REPORT and ptr32(STATE)[FORWARDING] == codec.FORWARD_PAYLOADS:
            out = ptr8(buf)
            length = frames.PAYLOAD + io[frame + frames.PAYLOAD_LENGTH]
            out[OUT_BODY + frames.KIND] = codec.REPORT
            out[OUT_BODY + frames.LENGTH] = length
            out[OUT_BODY + frames.FIRST] = io[frame + frames.FIRST] & frames.ADDRESS_MASK
        close(OUT_BODY + length)

    def sample_own(self) -> None:
        """Forward our own last report, if the host wants its kind."""
        if STATE[FORWARDING] > (IO[TX + frames.PAYLOAD_LENGTH] == 0) and self.room() > 0:
            self.forward(TX)

    @micropython.viper
    def _sample(self, source: int) -> bool:
        """Forward the wanted report just heard if it is its sender's turn. The port is far slower than the air."""
        sampled = ptr8(self._sampled)
        turn = int(self._round)
        if sampled[source] != turn:
            sampled[source] = turn
            self._passed = 0
            forward = self._forwarder
            forward(RX)
            return True
        self._passed = int(self._passed) + 1
        if int(self._passed) >= int(self._members.count):
            self._round = (turn + 1) & 255
            self._passed = 0
        return False
