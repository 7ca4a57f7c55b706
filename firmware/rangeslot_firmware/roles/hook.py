"""The user's hook: a `hook.py` on the board that fills our reports' payloads and sees those of our peers."""

import gc
import sys

import micropython
from micropython import const

from .. import codec
from ..bits import views, words
from ..board import runtime
from ..board.memory import IO, RX, STATE, TX
from ..mac import frames
from ..mac.timetable import MAX_PAYLOAD
from ..ranging import reports
from ..ranging.peers import ADDRESS, range_mm

_HEAP_CHECK_SUPERFRAMES = const(8)
_GARBAGE_BYTES = const(16_000)
_INTEGER, _ZERO, _NONE = int, 0, None  # as objects: in viper `int` is a cast, and the others have types of their own


class Hook:
    """An exception in the hook is counted and costs one payload: it never stops the board."""

    def __init__(self, counters: codec.Counters) -> None:
        self.payload_bytes = 0
        self._report = self.heard = None
        self.bias = words(0)  # the radio's table
        self._counters = counters
        self._check_in = self._used = self._collect_at = 0
        usb = runtime.mute_usb()  # compiling a long hook takes long
        try:
            hook = __import__("hook")
            self._outgoing = views(IO, TX + frames.PAYLOAD, MAX_PAYLOAD)
            self._incoming = views(IO, RX + frames.PAYLOAD, MAX_PAYLOAD)
            self.heard = getattr(hook, "heard", None)
            self._report = getattr(hook, "report", None)
            if self._report:
                self.payload_bytes = max(0, min(int(hook.PAYLOAD_BYTES), MAX_PAYLOAD))
        except Exception as error:
            self._report = self.heard = None
            if not (isinstance(error, ImportError) and "'hook'" in str(error)):
                sys.print_exception(error)
                self._failed()
        runtime.unmute_usb(usb)

    @micropython.viper
    def fill(self, room: int) -> int:
        """Let the hook write up to `room` bytes into the send buffer. Returns how many it wrote."""
        most = int(self.payload_bytes)
        report = self._report
        if not report or room < most:
            return 0
        try:
            length = report(ptr32(STATE)[ADDRESS], self._outgoing[most])
            if isinstance(length, _INTEGER) and length >= _ZERO and length <= self.payload_bytes:
                return int(length)
        except Exception:
            pass
        self._failed()
        return 0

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
            try:
                heard(source, self._incoming[length], mm)
            except Exception:
                self._failed()
        return True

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
