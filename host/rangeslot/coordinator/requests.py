"""Commands to the gateway: one in flight, repeated until it is acknowledged."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from rangeslot_protocol import wire

_RETRY_S = 0.35


@dataclass(frozen=True)
class _Request:
    kind: str
    body: Mapping[str, Any]
    on_ack: Callable[[Any], None] | None


class Requests:
    def __init__(self) -> None:
        self._queue: deque[_Request] = deque()
        self._sequence = 0
        self._due_s: float | None = None  # of the next repeat; None while the first in the queue is unsent

    def __len__(self) -> int:
        return len(self._queue)

    def add(self, kind: str, body: Mapping[str, Any], on_ack: Callable[[Any], None] | None = None) -> None:
        self._queue.append(_Request(kind, body, on_ack))

    def clear(self) -> None:
        self._queue.clear()
        self._due_s = None

    def output(self, now_s: float) -> bytes:
        if not self._queue or (self._due_s is not None and now_s < self._due_s):
            return b""
        if self._due_s is None:
            self._sequence = (self._sequence + 1) % 256
        self._due_s = now_s + _RETRY_S
        return wire.encode(self._queue[0].kind, self._queue[0].body, self._sequence)

    def acknowledge(self, ack: Any) -> None:
        if self._due_s is None or ack.sequence != self._sequence:
            return
        self._due_s = None
        if ack.result != "busy":  # a busy command goes again, under a new number so that it is run again
            request = self._queue.popleft()
            if request.on_ack:
                request.on_ack(ack)
