"""The user's hook: a `hook.py` on the board that fills our reports' payloads and sees those of our peers."""

import gc
import sys

import micropython
from micropython import const

from .. import codec
from ..bits import MASK, copy, views, words
from ..board import runtime
from ..board.memory import IO, RX, STATE, TX
from ..board.micros import ticks_us
from ..mac import frames
from ..mac.timetable import MAX_PAYLOAD
from ..ranging import reports
from ..ranging.peers import ADDRESS, range_mm

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_HEAP_CHECK_SUPERFRAMES = const(8)
_GARBAGE_BYTES = const(16_000)
_SLOW_US = const(1024)  # a longer call is looked into
_LONGEST_US = const(30_000)  # both functions together must fit the 16 bits of `busy_us`
_LONGEST_CYCLE_US = const(250_000)  # a call for each address; two functions and the survey's margin fill a superframe
# Two debts gain each slow millisecond. One is paid off at a hundredth of the time, and the other at a quarter.
_SLOW_DEBT = const(64)
_CRIPPLING_DEBT = const(1500)
_QUARTER_MS = const(25)  # of a usual superframe
_STEADY_RUN = const(3)  # slow calls in a row, for which the schedule is widened
_REPORT = const(0)
_HEARD = const(1)
_INTEGER, _ZERO, _NONE = int, 0, None  # as objects: in viper `int` is a cast, and the others have types of their own


class Hook:
    """An exception in the hook is counted and costs one payload: it never stops the board.

    A hook that is `slow` has taken `slow_us`. It is `idle`, and no longer called, if no schedule could fit that.
    """

    def __init__(self, counters: codec.Counters, hook: "Any") -> None:
        self.heard = getattr(hook, "heard", None)
        self._report = getattr(hook, "report", None)
        self.payload_bytes = max(0, min(int(hook.PAYLOAD_BYTES), MAX_PAYLOAD)) if self._report else 0
        self.bias = words(0)  # the radio's table
        self._counters = counters
        self.slow = self.idle = False
        self.slow_us = self._debt = self._heavy_debt = self._limit_us = 0
        self._runs = bytearray(2)  # of slow calls, for each function
        self._last_us = words(2)
        self._ahead = -1  # the length of a payload that waits in `_spare`
        self._check_in = self._used = self._collect_at = 0
        self._outgoing = views(IO, TX + frames.PAYLOAD, MAX_PAYLOAD)
        self._incoming = views(IO, RX + frames.PAYLOAD, MAX_PAYLOAD)
        self._spare = bytearray(MAX_PAYLOAD)
        self._functions = (self._report, self.heard)

    @micropython.viper
    def fill(self, room: int) -> int:
        """Let the hook write up to `room` bytes into the send buffer. Returns how many it wrote."""
        most = int(self.payload_bytes)
        report = self._report
        if not report or room < most:
            return 0
        written = int(self._ahead)
        if written >= 0:
            self._ahead = -1
            copy(IO, TX + frames.PAYLOAD, self._spare, 0, written)
            return written
        began = int(ticks_us())
        try:
            length = report(ptr32(STATE)[ADDRESS], self._outgoing[most])
            if isinstance(length, _INTEGER) and length >= _ZERO and length <= self.payload_bytes:
                written = int(length)
        except Exception:
            pass
        took = (int(ticks_us()) - began) & MASK
        if took > _SLOW_US:
            self._note_slow(_REPORT, took)
        else:
            ptr8(self._runs)[_REPORT] = 0
        if written < 0:
            self._failed()
            return 0
        return written

    def fill_ahead(self, room: int) -> None:
        """In a superframe's last slot: a slow hook would not be done between the control slots and our first report."""
        if self._runs[_REPORT] >= _STEADY_RUN:
            copy(self._spare, 0, IO, TX + frames.PAYLOAD, MAX_PAYLOAD)
            self._ahead = self.fill(room)
            _exchange(self._spare)  # the gateway has yet to pass its last report on

    @micropython.viper
    def hear(self, state, buffers) -> bool:
        """`reports.hear`, and then the hook."""
        if not reports.hear(state, buffers):
            return False
        io = ptr8(buffers)
        length = io[RX + frames.PAYLOAD_LENGTH]
        heard = self.heard
        if heard and length <= MAX_PAYLOAD:
            source = io[RX + frames.SOURCE]
            mm = range_mm(state, self.bias, source)
            if int(mm) == codec.NO_RANGE:
                mm = _NONE  # type: ignore[assignment]
            began = int(ticks_us())
            try:
                heard(source, self._incoming[length], mm)
            except Exception:
                self._failed()
            took = (int(ticks_us()) - began) & MASK
            if took > _SLOW_US:
                self._note_slow(_HEARD, took)
            else:
                ptr8(self._runs)[_HEARD] = 0
        return True

    def _note_slow(self, function: int, us: int) -> None:
        self._last_us[function] = us
        self.slow_us = us
        self._runs[function] = min(self._runs[function] + 1, _STEADY_RUN)
        self._debt = min(self._debt + min(us >> 10, _SLOW_DEBT // 2), 2 * _SLOW_DEBT)
        self.slow = self.slow or self._debt > _SLOW_DEBT
        if us > _LONGEST_US:
            self._heavy_debt += us >> 10
        if us > self._limit_us and (self._runs[function] == _STEADY_RUN or self._heavy_debt > _CRIPPLING_DEBT):
            self._set_idle(True)

    def _set_idle(self, idle: bool) -> None:
        self.idle = idle
        self._report = None if idle else self._functions[_REPORT]
        self.heard = None if idle else self._functions[_HEARD]
        self._runs[_REPORT] = self._runs[_HEARD] = self._heavy_debt = 0

    def fit(self, span: int) -> None:
        """A new schedule, which may have room for a hook that the last had none for."""
        self._limit_us = min(_LONGEST_US, _LONGEST_CYCLE_US // span)
        self._ahead = -1
        if self.idle and self.slow_us < self._limit_us * 3 // 4:
            self._set_idle(False)

    def review(self) -> None:
        """A superframe is over."""
        if self._debt or self._heavy_debt:
            self._debt = max(0, self._debt - 1)
            self._heavy_debt = max(0, self._heavy_debt - _QUARTER_MS)
            self.slow = self.slow and self._debt > 0

    def steady_us(self) -> int:
        """The least τ for the slow calls that come every time. Under a shorter one we could measure nothing."""
        total_us = 0
        for function in range(2):
            if self._runs[function] >= _STEADY_RUN:
                total_us += self._last_us[function]
        return total_us

    def tidy(self) -> None:
        """Collect the hook's garbage now, in idle time, before an allocation in a cycle forces it."""
        self._check_in = max(0, self._check_in - 1)
        if self._check_in or not (self._report or self.heard):
            return
        used = gc.mem_alloc()  # it visits the whole heap, so a hook that makes no garbage is checked rarely
        self._check_in = 1 if used > self._used else _HEAP_CHECK_SUPERFRAMES
        self._used = used
        if used > self._collect_at:
            runtime.collect()
            self.plan_collection()

    def plan_collection(self) -> None:
        """Call it while there is no garbage. An ESP32 calls memory free that its heap has yet to take."""
        self._used = gc.mem_alloc()
        self._collect_at = self._used + max(0 if sys.platform == "esp32" else gc.mem_free() // 2, _GARBAGE_BYTES)

    def _failed(self) -> None:
        self._counters.hook_errors = (self._counters.hook_errors + 1) & 0xFFFF


@micropython.viper
def _exchange(spare):
    """With the payload at TX."""
    io = ptr8(IO)
    kept = ptr8(spare)
    payload = TX + frames.PAYLOAD
    for at in range(MAX_PAYLOAD):
        byte = kept[at]
        kept[at] = io[payload + at]
        io[payload + at] = byte
