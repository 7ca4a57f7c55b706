"""Commands to the gateway: one in flight, repeated until it is acknowledged."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rangeslot_protocol import wire

Command = tuple[str, Mapping[str, Any]]

_RETRY_S = 0.35
_RETRY_TICKS = 2
_CTRL_C = 3

# A board that is still booting takes byte 3 for Ctrl-C and stops at its prompt. Only this frame is sent blind.
GREETING = next(frame for sequence in range(256) if _CTRL_C not in (frame := wire.encode("greet", {}, sequence)))


@dataclass
class _Request:
    commands: Sequence[Command]
    on_ack: Callable[[Any], None] | None
    done: int = 0
    errand: bool = False


class Requests:
    def __init__(self) -> None:
        self.refusals = 0  # answers of `busy` in a row
        self._queue: deque[_Request] = deque()
        self._sequence = 0
        self._due_s: float | None = None  # of the next repeat; None while the next command is unsent
        self._sent_s = 0.0  # when the command in flight first went
        self._ticks: int | None = None  # since it last went; None until the board has shown that it ticks

    def __len__(self) -> int:
        return sum(not request.errand for request in self._queue)

    @property
    def idle(self) -> bool:
        return not self._queue

    def add_errand(self, kind: str, body: Mapping[str, Any], on_ack: Callable[[Any], None] | None = None) -> None:
        """A command for idle times. It does not count in the length, so that others do not wait for a lull in them."""
        self._queue.append(_Request([(kind, body)], on_ack, errand=True))

    def add(self, kind: str, body: Mapping[str, Any], on_ack: Callable[[Any], None] | None = None) -> None:
        self.add_series([(kind, body)], on_ack)

    def add_series(self, commands: Sequence[Command], on_ack: Callable[[Any], None] | None) -> None:
        """Commands that belong together. `on_ack` gets the answer to the last, or to the first that is refused.

        A value that does not fit its field raises ProtocolError here, and nothing is queued.
        """
        for kind, body in commands:
            wire.encode(kind, body)
        self._queue.append(_Request(commands, on_ack))

    def clear(self) -> None:
        self._queue.clear()
        self.refusals = 0
        self._due_s = self._ticks = None

    def rewind(self) -> None:
        """Start the series in flight again, as the board no longer knows a repeat from a new command."""
        self._due_s = self._ticks = None
        if self._queue:
            self._queue[0].done = 0

    def note_tick(self) -> None:
        """A gateway takes one command a superframe, so repeats that came faster would pile up in its port."""
        self._ticks = (self._ticks or 0) + 1

    def output(self, now_s: float) -> bytes:
        early = self._ticks is not None and self._ticks < _RETRY_TICKS
        if not self._queue or (self._due_s is not None and (now_s < self._due_s or early)):
            return b""
        self._ticks = None if self._ticks is None else 0
        if self._due_s is None:
            self._sequence = (self._sequence + 1) % 256
            self._sent_s = now_s
        self._due_s = now_s + _RETRY_S
        request = self._queue[0]
        return wire.encode(*request.commands[request.done], self._sequence)

    def sent_s(self, ack: Any) -> float | None:
        """When the command that this answers was first sent. None unless it is the one in flight."""
        return None if self._due_s is None or ack.sequence != self._sequence else self._sent_s

    def acknowledge(self, ack: Any) -> None:
        if self.sent_s(ack) is None:
            return
        self._due_s = None
        self.refusals = self.refusals + 1 if ack.result == "busy" else 0
        if ack.result == "busy":  # it goes again, under a new number so that it is run again
            return
        request = self._queue[0]
        request.done += 1
        if ack.result != "done" or request.done == len(request.commands):
            self._queue.popleft()
            if request.on_ack:
                request.on_ack(ack)
