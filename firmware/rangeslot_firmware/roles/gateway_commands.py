"""The commands that only a gateway takes: schedules, calibrations, and what to tell the host."""

from micropython import const

from .. import codec
from ..bits import has_bit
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
        self._describe = codec.Describe()
        self._calibrate = codec.Calibrate()
        self._commit = codec.Commit()
        self._delays = codec.Delays()
        self._delay = codec.Delay()

    def run(self, kind: int, size: int) -> int:
        if kind == codec.DELAYS and size >= codec.Delays.SIZE:
            return self._stage_delays((size - codec.Delays.SIZE) // codec.Delay.SIZE)
        if kind == codec.COMMIT and size >= codec.Timetable.SIZE:
            return self._take_commit(size)
        if kind == codec.CALIBRATE and size >= codec.Calibrate.SIZE:
            return self._pass_calibration()
        if kind == codec.DESCRIBE and size >= codec.Describe.SIZE:
            self._describe.unpack(self._inbox, IN_BODY)
            self._feed.describe(self._describe)
        elif kind == codec.TAP and size >= codec.Tap.SIZE:
            self._feed.set_tap(self._inbox, IN_BODY)
            self._stream.stop()
        elif kind == codec.STREAM and size >= codec.Stream.SIZE:
            self._stream.order(self._inbox, IN_BODY)
        else:
            return codec.RESULT_INVALID
        return codec.RESULT_DONE

    def _stage_delays(self, count: int) -> int:
        at = self._delays.unpack(self._inbox, IN_BODY)
        if self._delays.first + count > codec.MAX_BOARDS:
            return codec.RESULT_INVALID
        for place in range(count):
            at = self._delay.unpack(self._inbox, at)
            self._rollout.staged.delays[self._delays.first + place] = self._delay.delay
        return codec.RESULT_DONE

    def _take_commit(self, size: int) -> int:
        if self._rollout.switch_in:
            return codec.RESULT_BUSY
        staged = self._rollout.staged
        self._commit.timetable = staged.timetable
        self._commit.unpack(self._inbox, IN_BODY)
        staged.ranges = self._commit.ranges if size > codec.AT_COMMIT_RANGES else 0
        staged.sealed = self._commit.sealed if size > codec.AT_COMMIT_SEALED else 0
        if not sound(staged.timetable, staged.ranges, staged.sealed) or (staged.sealed and not self._keyed):
            return codec.RESULT_INVALID
        self._ack.version = self._rollout.commit()
        return codec.RESULT_DONE

    def _pass_calibration(self) -> int:
        order = self._calibrate
        order.unpack(self._inbox, IN_BODY)
        if order.address >= codec.MAX_BOARDS or not has_bit(self._members.bitmap, order.address):
            return codec.RESULT_INVALID
        if self.trims:
            return codec.RESULT_BUSY
        self.trim.address = order.address
        self.trim.antenna_delay = order.antenna_delay
        self.trims = _TRIM_REPEATS
        return codec.RESULT_DONE
