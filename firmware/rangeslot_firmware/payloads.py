"""The user's hook: a `hook.py` on the board that fills our reports' payloads and sees those of our peers."""

import gc
import sys

from micropython import const

from . import codec
from .bits import views
from .mac import Mac
from .peers import AT_PAYLOAD, Peers
from .plan import MAX_PAYLOAD

_AT_SOURCE = const(8)
_HEAP_CHECK_SUPERFRAMES = const(8)
_LOW_HEAP = const(16_000)


class Hook:
    """An exception in the hook is counted and costs one payload: it never stops the board."""

    def __init__(self, mac: Mac, peers: Peers, counters: codec.Counters) -> None:
        self.payload_bytes = 0
        self._report = self.heard = None
        self._rx = mac.rx
        self._peers = peers
        self._counters = counters
        self._superframes = 0
        try:
            hook = __import__("hook")
            self._outgoing = views(mac.tx, AT_PAYLOAD, MAX_PAYLOAD, 1)
            self._incoming = views(mac.rx, AT_PAYLOAD, MAX_PAYLOAD, 1)
            self.heard = getattr(hook, "heard", None)
            self._report = getattr(hook, "report", None)
            if self._report:
                self.payload_bytes = max(0, min(int(hook.PAYLOAD_BYTES), MAX_PAYLOAD))
        except Exception as error:
            self._report = self.heard = None
            if not (isinstance(error, ImportError) and "'hook'" in str(error)):
                sys.print_exception(error)
                self._failed()

    def fill(self, room: int) -> int:
        """Let the hook write up to `room` bytes into the send buffer. Returns how many it wrote."""
        if not self._report or room < self.payload_bytes:
            return 0
        try:
            length = self._report(self._peers.address, self._outgoing[self.payload_bytes])
            if isinstance(length, int) and 0 <= length <= self.payload_bytes:
                return length
        except Exception:
            pass
        self._failed()
        return 0

    def hear(self, kind: int, end: int) -> bool:
        """`Peers.hear`, and then the hook."""
        if not self._peers.hear(kind, end):
            return False
        length = self._rx[AT_PAYLOAD - 1]
        if self.heard and length <= MAX_PAYLOAD:
            source = self._rx[_AT_SOURCE]
            mm = self._peers.range_mm(source)
            try:
                self.heard(source, self._incoming[length], None if mm == codec.NO_RANGE else mm)
            except Exception:
                self._failed()
        return True

    def tidy(self) -> None:
        """Collect the hook's garbage now, in idle time, before an allocation in a cycle forces it."""
        if self._report or self.heard:
            self._superframes = (self._superframes + 1) % _HEAP_CHECK_SUPERFRAMES
            if not self._superframes and gc.mem_free() < _LOW_HEAP:
                gc.collect()

    def _failed(self) -> None:
        self._counters.hook_errors = (self._counters.hook_errors + 1) & 0xFFFF
