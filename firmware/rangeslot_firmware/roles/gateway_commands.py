"""The commands that only a gateway takes: schedules, calibrations, and what to tell the host."""

from micropython import const

from .. import codec
from ..bits import get, has_bit
from ..link.console import Console
from ..link.port import IN_BODY
from ..mac.timetable import sound
from .host_feed import HostFeed
from .members import Members
from .range_stream import RangeStream
from .rollout import Rollout

_TRIM_REPEATS = const(3)


class GatewayCommands:
    def __init__(
        self,
        inbox: bytearray,
        console: Console,
        members: Members,
        rollout: Rollout,
        feed: HostFeed,
        stream: RangeStream,
        keyed: bool,
    ) -> None:
        self.trim = codec.Trim()
        self.trims = 0  # repeats of `trim` still to send
        self._inbox = inbox
        self._keyed = keyed
        self._ack = console.ack
        self._members = members
        self._rollout = rollout
        self._feed = feed
        self._stream = stream

    def run(self, kind: int, size: int) -> int:
        if kind == codec.DELAYS and size >= codec.DELAYS_SIZE:
            return self._stage_delays((size - codec.DELAYS_SIZE) // codec.DELAY_SIZE)
        if kind == codec.COMMIT and size >= codec.Timetable.SIZE:
            return self._take_commit(size)
        if kind == codec.CALIBRATE and size >= codec.CALIBRATE_SIZE:
            return self._pass_calibration()
        if kind == codec.DESCRIBE and size >= codec.DESCRIBE_SIZE:
            self._feed.describe(self._inbox)
        elif kind == codec.TAP and size >= codec.Tap.SIZE:
            self._feed.set_tap(self._inbox, IN_BODY)
            self._stream.stop()
        elif kind == codec.STREAM and size >= codec.STREAM_SIZE:
            self._stream.order(self._inbox, IN_BODY)
        else:
            return codec.RESULT_INVALID
        return codec.RESULT_DONE

    def _stage_delays(self, count: int) -> int:
        first = self._inbox[IN_BODY + codec.AT_DELAYS_FIRST]
        if first + count > codec.MAX_BOARDS:
            return codec.RESULT_INVALID
        at = IN_BODY + codec.DELAYS_SIZE
        for place in range(count):
            self._rollout.staged.delays[first + place] = get(self._inbox, at, 4)
            at += codec.DELAY_SIZE
        return codec.RESULT_DONE

    def _take_commit(self, size: int) -> int:
        if self._rollout.switch_in:
            return codec.RESULT_BUSY
        staged = self._rollout.staged
        staged.timetable.unpack(self._inbox, IN_BODY + codec.AT_COMMIT_TIMETABLE)
        staged.ranges = self._inbox[IN_BODY + codec.AT_COMMIT_RANGES] if size > codec.AT_COMMIT_RANGES else 0
        staged.sealed = self._inbox[IN_BODY + codec.AT_COMMIT_SEALED] if size > codec.AT_COMMIT_SEALED else 0
        if not sound(staged.timetable, staged.ranges, staged.sealed) or (staged.sealed and not self._keyed):
            return codec.RESULT_INVALID
        self._ack.version = self._rollout.commit()
        return codec.RESULT_DONE

    def _pass_calibration(self) -> int:
        address = self._inbox[IN_BODY + codec.AT_CALIBRATE_ADDRESS]
        if address >= codec.MAX_BOARDS or not has_bit(self._members.bitmap, address):
            return codec.RESULT_INVALID
        if self.trims:
            return codec.RESULT_BUSY
        self.trim.address = address
        self.trim.antenna_delay = get(self._inbox, IN_BODY + codec.AT_CALIBRATE_ANTENNA_DELAY, 2)
        self.trims = _TRIM_REPEATS
        return codec.RESULT_DONE
