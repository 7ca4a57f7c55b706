"""The timed use of the radio: take frames out as they end, and send at a set time with the chip's delayed send.

All other work on a frame is done while the next one is on the air. The chip is deaf while a send is armed, so the frame
is loaded early and armed last. The processor's clock only decides when to arm; the air sees the radio's clock alone.
"""

from time import sleep_us

import micropython
from micropython import const

from .. import codec
from ..bits import HALF, MASK
from ..board.memory import IO, MAC, RX, STATE, TX
from ..board.micros import ticks_add, ticks_diff, ticks_us
from ..board.program import BEGAN, CLOSING, ENDED, LINE, ON_LATE_LINE, ON_LINE, ON_TIME, UNTIL, URGENT, WAIT
from ..board.runtime import run_pending
from ..radio import interface as radio
from ..radio import phy, programs
from . import frames
from .budgets import ARMING, BUSY, NOTABLE, SERVICE, US, note, settle
from .stamps import grid_to_us, scale, since
from .sync import Origin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# Words of `STATE`
NETWORK = const(MAC + 0)
SESSION = const(MAC + 1)
SENT_HIGH = const(MAC + 2)  # the stamp of the frame that we are aimed at
SENT_LOW = const(MAC + 3)
ORIGIN_HIGH = const(MAC + 4)  # the superframe's origin on the radio's clock, and on the processor's
ORIGIN_US = const(MAC + 5)
FAILURES = const(MAC + 6)  # sends in a row that never finished
STOPPED = const(MAC + 7)  # `on_frame` has ended the wait
PROBED = const(MAC + 8)  # the next report from this address has its first path measured, which sets this to NOBODY
FIRST_PATH_DB = const(MAC + 9)
_AIM_HIGH = const(MAC + 10)
_AIM_HALF = const(MAC + 11)
_ANTENNA_DELAY = const(MAC + 12)
_PREAMBLE_US = const(MAC + 13)
_AIRTIME_US = const(MAC + 14)  # of the loaded frame
_START_US = const(MAC + 15)
_ARMED_US = const(MAC + 16)
_TURN_US = const(MAC + 17)
_LEFT = const(MAC + 18)
_LEAD_US = const(MAC + 19)
_CLOSING_US = const(MAC + 20)
_TAKE_US = const(MAC + 21)
_PENDING_US = const(MAC + 22)
_POLL_US = const(MAC + 23)
_POWER_UP_US = const(MAC + 24)
_EXPECTED = const(MAC + 25)
_ACCESS_US = const(MAC + 26)  # on the bus, without the call
_ENDS_US = const(MAC + 27)  # of the armed frame
_SERVED_US = const(MAC + 28)  # the service time of the report before it, or 0 if that was none
JUST_PROBED = const(MAC + 29)  # 1 if the report being handled has had its first path measured
_ARMING_ACCESSES = const(MAC + 30)

NOBODY = const(256)
_PLANNED_POWER_UP_US = const(8)  # what the host adds to our service time
_INTO_PREAMBLE_US = const(8)  # with those, and 16 µs to start, the receiver misses 16 symbols at worst; 12 of 64
_SEND_TIMEOUT_US = const(1000)
_SEARCH_US = const(60)  # the longest search for a frame's leading edge
_FLAGS_FALL_US = const(20)  # after a chip is told to listen, it may show the last frame for this long

# The runtime gets a turn after a frame once this much time has passed, and in any case after a little more.
_PENDING_DUE_US = const(4000)
_PENDING_OVERDUE_US = const(6000)
_CLEAR_OF_SEND_US = const(1000)  # but not this close to a send, which it might make late

# What `_serve` leaves behind when it has armed a send.
_NOT_ARMED = const(0)
_NOTHING = const(1)
_FRAME = const(2)
_ERROR = const(3)  # or a reception that was cut short


class Mac:
    """Our network's frames go to `on_report(STATE, IO)` or to `on_frame(kind, end)`, whose True stops the wait."""

    def __init__(self, counters: codec.Counters, origin: Origin) -> None:
        self.on_frame: Callable[..., object] = ignore
        self.on_report: Callable[..., object] = ignore
        self.access_us = 0
        self.paused = 0  # the most frames that pauses can have cost in the last superframe
        self.ready_us = 0  # when the frame of the last `send` could have had its RMARKER, at the earliest
        self._counters = counters
        self._origin = origin
        self._taker = self._take  # bound once: looking a method up takes longer than most of them run
        self._server = self._serve
        self._too_late = self.too_late
        self._load = programs.load
        STATE[PROBED] = NOBODY
        STATE[_EXPECTED] = codec.MAX_FRAME

    def attach(self, chip: "radio.Chip", settings: codec.Radio, antenna_delay: int) -> None:
        """Take over a chip that has just been started, and listen."""
        self._chip = chip
        self._run = chip.bus.run
        self._first_path_db = chip.first_path_db
        self._airtimes_us = phy.airtimes_us(settings)
        self.direct = chip.bus.direct
        self.irq = chip.bus.irq
        STATE[_ANTENNA_DELAY] = antenna_delay
        STATE[_PREAMBLE_US] = phy.preamble_us(settings)
        STATE[_POWER_UP_US] = chip.power_up_us
        STATE[_ARMING_ACCESSES] = chip.arming_accesses
        STATE[_POLL_US] = chip.bus.poll_us
        STATE[_PENDING_US] = ticks_us()
        STATE[FAILURES] = 0
        STATE[_ACCESS_US] = 0xFFFF
        self.access_us = min(self._time_access() for _ in range(3))
        self.expect(STATE[_EXPECTED])
        self.settle()
        self.recover()

    def release(self) -> None:
        """Let go of the last role, so that its memory can be collected."""
        self.on_frame = self.on_report = ignore
        STATE[STOPPED] = 0

    def expect(self, length: int) -> None:
        """The length of the longest report."""
        STATE[_EXPECTED] = length
        programs.expect(length)

    def intact(self) -> bool:
        """False once the chip has lost its settings, as it does when its supply sags."""
        return self._run(STATE, IO, STATE[radio.CHECK_SETTINGS]) == radio.DONE

    def recover(self) -> None:
        self._run(STATE, IO, STATE[radio.RECOVER])

    @micropython.viper
    def _time_access(self) -> int:
        run = self._run
        state = STATE
        buffers = IO
        s = ptr32(state)
        began = ticks_us()
        for _ in range(8):
            run(state, buffers, s[radio.CHECK_SETTINGS])
            if (s[ENDED] - s[BEGAN]) & MASK < s[_ACCESS_US]:
                s[_ACCESS_US] = ((s[ENDED] - s[BEGAN]) & MASK) + 1
        return (int(ticks_diff(ticks_us(), began)) + 7) >> 3

    @micropython.viper
    def settle(self):
        """End a superframe's measurements."""
        state = STATE
        s = ptr32(state)
        self.paused = int(settle(state, SERVICE)) + int(settle(state, BUSY)) + int(settle(state, ARMING))
        access = s[_ACCESS_US]
        poll = s[_POLL_US]
        arming = s[ARMING + US]
        if arming == 0:
            arming = s[_ARMING_ACCESSES] * access + 2 * poll
        s[_LEAD_US] = arming + poll + s[_POWER_UP_US]
        # A frame that ends this long before the deadline can still be dealt with. Our times are early by an access.
        busy = s[BUSY + US]
        if busy == 0:
            busy = (6 + s[_ARMING_ACCESSES]) * access + 16 * poll + 2 * s[_PREAMBLE_US] // 3
        busy += int(self.access_us) - access - poll - (access >> 1)  # the first two are the next wait's call
        if busy < 0:
            busy = 0
        s[_CLOSING_US] = busy
        s[_TAKE_US] = 0

    def service_us(self, period: int) -> int:
        """The gap that this board needs between two frames in a superframe of this length; 0 until measured."""
        if not STATE[SERVICE + US]:
            return 0
        # The frame before our own must also end before the deadline for arming, however early our times are.
        early_us = STATE[_ACCESS_US] + (grid_to_us(period) >> 13)
        arming_us = STATE[_LEAD_US] + early_us - _PLANNED_POWER_UP_US
        listening_us = STATE[SERVICE + US] - min(_INTO_PREAMBLE_US, STATE[_PREAMBLE_US] >> 4)
        return max(listening_us, arming_us) + STATE[_POLL_US]

    def busy_us(self) -> int:
        """The least time from one frame's end to the next one's; 0 until measured."""
        return STATE[BUSY + US] + STATE[_POLL_US] if STATE[BUSY + US] else 0

    def now(self) -> int:
        """The radio's time in steps."""
        return self._chip.now()

    @micropython.viper
    def anchor(self):
        """Find the origin on the processor's clock, erring early by up to one access."""
        s = ptr32(STATE)
        high = self._chip.now()
        for _ in range(2):
            if (s[ENDED] - s[BEGAN]) & MASK > 2 * s[_ACCESS_US] + 4 * s[_POLL_US]:  # a pause fell between the clocks
                high = self._chip.now()
        s[ORIGIN_HIGH] = int(self._origin.high)
        s[ORIGIN_US] = (s[BEGAN] + 2 * int(grid_to_us(since(s[ORIGIN_HIGH], high)))) & MASK

    @micropython.viper
    def us(self, offset: int) -> int:
        """The processor's time at an offset in the superframe."""
        return int(time_us(STATE, offset))

    @micropython.viper
    def aim(self, offset: int):
        """Choose the grid point that puts the next frame's RMARKER on the antenna nearest to `offset`."""
        state = STATE
        s = ptr32(state)
        origin = self._origin
        delay = s[_ANTENNA_DELAY]
        ticks = int(origin.fine) + ((offset & 1) << 9) + int(scale(offset >> 1, origin.rate)) - delay + 256
        high = (s[ORIGIN_HIGH] + (offset >> 1) + (ticks >> 10)) & MASK
        ticks &= 512
        s[_AIM_HIGH] = high
        s[_AIM_HALF] = ticks >> 9
        s[SENT_HIGH] = (high + ((ticks + delay) >> 10)) & MASK
        s[SENT_LOW] = (((high & 0xFFFFF) << 10) + ticks + delay) & MASK
        s[_START_US] = (int(time_us(state, offset)) - s[_PREAMBLE_US]) & MASK

    @micropython.viper
    def too_late(self) -> bool:
        """Whether the time from `aim` has already passed, which counts as a late send."""
        s = ptr32(STATE)
        late = (s[_START_US] - s[_LEAD_US] - int(ticks_us())) & HALF != 0
        if late:
            self._count_late()
        return late

    @micropython.viper
    def load(self, end: int):
        """Give the chip the frame from TX up to `end`, and the time from `aim`. It goes on listening."""
        state = STATE
        buffers = IO
        s = ptr32(state)
        ptr8(buffers)[TX + frames.LENGTH] = end - TX
        s[_AIRTIME_US] = ptr16(self._airtimes_us)[end - TX]
        run = self._run
        load = self._load
        run(state, buffers, load(state, buffers, end - TX, s[_AIM_HIGH], s[_AIM_HALF]))

    def send(self, end: int, offset: int) -> bool:
        """Send one frame, receiving until then."""
        self.aim(offset)
        self.load(end)
        self.ready_us = ticks_add(ticks_us(), STATE[_LEAD_US] + STATE[_PREAMBLE_US])
        sent = self.fire() and self.finish()
        STATE[_TURN_US] = 0
        return sent

    @micropython.viper
    def listen(self, deadline_us: int):
        """Receive until the deadline, or until `on_frame` stops it. A frame that waits is taken in any case."""
        ptr32(STATE)[_TURN_US] = 0
        serve = self._server
        serve(deadline_us, -1)

    @micropython.viper
    def fire(self) -> bool:
        """Receive until the loaded frame is due, then arm it. False if it will not be sent; else call `finish`."""
        state = STATE
        buffers = IO
        s = ptr32(state)
        serve = self._server
        run = self._run
        take = self._taker
        deadline = (s[_START_US] - s[_LEAD_US]) & MASK
        now = int(ticks_us())
        if s[_TURN_US]:  # the work between two of our reports also keeps us from the next frame
            took = ((now - s[_TURN_US]) & MASK) + 3 * s[_POLL_US] + int(self.access_us)  # `_serve` has yet to start
            if took > s[BUSY + NOTABLE]:
                note(state, BUSY, took, s[_LEFT] != _ERROR)
            s[_TURN_US] = 0
        too_late = self._too_late
        if too_late():
            return False
        left = int(serve(deadline, (deadline - s[_CLOSING_US]) & MASK))
        if left == _NOT_ARMED:
            return False
        s[_ENDS_US] = (s[_START_US] + s[_AIRTIME_US]) & MASK
        whole = (s[ENDED] - s[_ENDS_US]) & HALF != 0  # or a pause let another frame into the chip
        result = int(run(state, buffers, s[radio.CHECK_SEND]))
        if result == radio.SPOILED and left == _NOTHING:
            left = _ERROR
        s[_LEFT] = left
        if result == radio.LATE:
            self.recover()
            self._count_late()
        if left == _FRAME and whole:
            now = int(ticks_us())
            take(state, buffers)
            took = s[_SERVED_US] + ((int(ticks_us()) - now) & MASK)  # or in a pair of boards no frame would be timed
            if s[_SERVED_US] and took > s[BUSY + NOTABLE]:
                note(state, BUSY, took, True)
        return result != radio.LATE

    @micropython.viper
    def finish(self) -> bool:
        """Wait until the armed frame has gone, and leave the radio listening."""
        state = STATE
        buffers = IO
        s = ptr32(state)
        run = self._run
        ends = s[_ENDS_US]
        now = int(ticks_us())
        if (now - s[_PENDING_US]) & MASK > _PENDING_DUE_US:
            now = int(_run_pending(state))
        behind = ((now - s[_ARMED_US]) & MASK) - s[_AIRTIME_US] - s[_POWER_UP_US]
        if s[_LEFT] == _NOTHING:  # under a tighter schedule there would have been a report to deal with
            behind += s[_TAKE_US]
        if behind < 0:
            behind = 0
        if (now - ends) & HALF:
            sleep_us((ends - now) & MASK)
        while int(run(state, buffers, s[radio.FINISH_SEND])) != radio.DONE:
            if (s[BEGAN] - ends - _SEND_TIMEOUT_US - 4 * s[_ACCESS_US]) & HALF == 0:
                s[FAILURES] += 1
                self.recover()
                self._count_late()
                return False
        s[FAILURES] = 0
        s[_TURN_US] = (s[BEGAN] - behind) & MASK
        if s[_LEFT] == _ERROR:
            run(state, buffers, s[radio.RECOVER])
        return True

    @micropython.viper
    def _serve(self, deadline: int, closing: int) -> int:
        """Receive until `deadline`. With a `closing` time, arm at the first frame after it or else at the deadline."""
        state = STATE
        buffers = IO
        s = ptr32(state)
        io = ptr8(buffers)
        run = self._run
        take = self._taker
        clock = ticks_us
        sending = closing >= 0
        last_turn = deadline  # for the runtime
        s[ON_LINE] = s[radio.RECEIVE]
        s[ON_LATE_LINE] = s[radio.RECEIVE]
        s[URGENT] = 0
        if sending:
            last_turn -= _CLEAR_OF_SEND_US
            s[CLOSING] = closing
            s[ON_LATE_LINE] = s[radio.RECEIVE_AND_SEND]
        while True:
            until = (s[_PENDING_US] + _PENDING_OVERDUE_US) & MASK
            s[ON_TIME] = s[radio.IDLE]
            if (until - last_turn) & HALF == 0:
                until = deadline
                if sending:
                    s[ON_TIME] = s[radio.SEND]
                    s[URGENT] = 1
            s[UNTIL] = until
            result = int(run(state, buffers, WAIT))
            began = s[BEGAN]
            overdue = (began - deadline) & HALF == 0
            last = sending and (began - closing) & HALF == 0
            budget = SERVICE
            left = _FRAME
            if result == radio.DONE:
                budget = ARMING
                left = _NOTHING
            elif result != radio.FRAME:
                if result == radio.TIMED_OUT and until != deadline:
                    _run_pending(state)
                    continue
                if result != radio.TIMED_OUT or s[LINE]:
                    result = int(self._sort_out(result, last))
                if result == radio.FAILED:
                    left = _ERROR
                elif result != radio.FRAME:
                    if overdue:
                        return _NOT_ARMED
                    continue
            now = s[ENDED]
            timed = left != _FRAME or (
                (io[RX + frames.KIND] == codec.REPORT or io[RX + frames.KIND] == codec.RANGED_REPORT)
                and io[RX + frames.LENGTH] <= s[_EXPECTED]
            )
            if timed and (now - began) & MASK > s[budget + NOTABLE]:
                note(state, budget, (now - began) & MASK, left != _ERROR)
            if last:
                s[_ARMED_US] = now
                s[_SERVED_US] = ((now - began) & MASK) * int(timed)
                return left
            if left == _FRAME and take(state, buffers):
                return _NOT_ARMED
            done = int(clock())
            took = (done - now) & MASK
            if took < _FLAGS_FALL_US:
                sleep_us(_FLAGS_FALL_US - took)
                done = int(clock())
            if left == _FRAME and timed:
                if took > s[_TAKE_US]:
                    s[_TAKE_US] = took
                took = (done - began) & MASK
                if took > s[BUSY + NOTABLE]:
                    note(state, BUSY, took, True)
                if took > s[_AIRTIME_US] and self.irq():
                    counters = self._counters
                    counters.overruns = (int(counters.overruns) + 1) & 0xFFFF
            if overdue:
                return _NOT_ARMED
            if (now - s[_PENDING_US]) & MASK > _PENDING_DUE_US and (now - last_turn) & HALF:
                _run_pending(state)

    @micropython.viper
    def _sort_out(self, result: int, last: bool) -> int:
        """The line is up and gave no frame at once. Returns FRAME, NOTHING, or FAILED with the radio going on again."""
        state = STATE
        buffers = IO
        s = ptr32(state)
        run = self._run
        program = s[radio.RECEIVE]
        if last:
            program = s[radio.RECEIVE_AND_SEND]
        if result == radio.TIMED_OUT:
            result = int(run(state, buffers, program))
        first = s[BEGAN]
        while result == radio.UNSTAMPED and (s[BEGAN] - first) & MASK <= _SEARCH_US:
            result = int(run(state, buffers, program))
        if result == radio.FRAME or result == radio.NOTHING:
            return result
        program = s[radio.RECOVER]
        if last:
            program = s[radio.SEND]
        run(state, buffers, program)
        counters = self._counters
        counters.errors = (int(counters.errors) + 1) & 0xFFFF
        return radio.FAILED

    @micropython.viper
    def _take(self, state, buffers) -> bool:
        s = ptr32(state)
        io = ptr8(buffers)
        length = io[RX + frames.LENGTH]
        if (
            io[RX + frames.CONTROL] | io[RX + frames.CONTROL + 1] << 8 == codec.FRAME_CONTROL
            and io[RX + frames.NETWORK] | io[RX + frames.NETWORK + 1] << 8 == s[NETWORK]
            and length <= codec.MAX_FRAME
        ):
            kind = io[RX + frames.KIND]
            if kind != codec.REPORT and kind != codec.RANGED_REPORT:
                if self.on_frame(kind, RX + length):
                    s[STOPPED] = 1
                    return True
                return False
            if io[RX + frames.SESSION] == s[SESSION]:
                s[JUST_PROBED] = int(io[RX + frames.SOURCE] == s[PROBED])
                if s[JUST_PROBED]:
                    first_path_db = self._first_path_db
                    s[FIRST_PATH_DB] = int(first_path_db(state, buffers))
                    s[PROBED] = NOBODY
                on_report = self.on_report
                on_report(state, buffers)
                return False
        self.count_foreign()
        return False

    def count_foreign(self) -> None:
        self._counters.foreign = (self._counters.foreign + 1) & 0xFFFF

    def _count_late(self) -> None:
        self._counters.late = (self._counters.late + 1) & 0xFFFF


@micropython.viper
def time_us(state, offset: int) -> int:
    """The processor's time at an offset in the superframe, early by the 61 ppm that two crystals may differ."""
    us = (offset >> 2) * 5 // 156
    return (ptr32(state)[ORIGIN_US] + us - (us >> 14)) & MASK


@micropython.viper
def _run_pending(state) -> int:
    """Returns the time."""
    run_pending()
    now = int(ticks_us())
    ptr32(state)[_PENDING_US] = now
    return now


def ignore(first: object, second: object) -> bool:
    return False
