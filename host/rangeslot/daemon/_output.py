"""Output in a thread of its own behind a bounded queue, so that no disk, pipe or terminal can hold up the link."""

import io
import os
import select
import sys
import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, Protocol, TextIO, TypeVar

_T = TypeVar("_T")
_Item = TypeVar("_Item", contravariant=True)

BACKLOG_BYTES = 4 * 2**20
_RETRY_S = 0.5
_PATIENCE_S = 1.0  # at the end, for an output that takes nothing


class Sink(Protocol[_Item]):
    def write(self, item: _Item, /) -> None:
        """May block. After an OSError it is called with the same item again."""

    def close(self) -> None: ...


class QueuedOutput(Generic[_T]):
    """When the queue is full the oldest items go. Without `weigh` it keeps only the newest, and that is no loss."""

    def __init__(self, name: str, sink: Sink[_T], weigh: Callable[[_T], int] | None = None) -> None:
        self.name = name
        self.dropped = 0
        self.failure: str | None = None  # why the last write failed
        self._sink = sink
        self._weigh = weigh
        self._queue: deque[_T] = deque()
        self._weight = self._written = 0
        self._overflowing = False
        self._told: str | None = None
        self._told_dropped = 0
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name=f"rangeslot {name}", daemon=True)
        self._thread.start()

    @property
    def trouble(self) -> str | None:
        return self.failure or ("it is not being read fast enough" if self._overflowing else None)

    def put(self, item: _T) -> None:
        with self._changed:
            if not self._weigh:
                self._queue.clear()
            else:
                self._weight += self._weigh(item)
                while self._weight > BACKLOG_BYTES and self._queue:
                    self._weight -= self._weigh(self._queue.popleft())
                    self.dropped += 1
                    self._overflowing = True
            self._queue.append(item)
            self._changed.notify()

    def warning(self) -> str | None:
        """A sentence when the output has failed or recovered since the last call."""
        trouble = self.trouble
        if bool(trouble) == bool(self._told):
            return None
        self._told = trouble
        if trouble:
            return f"cannot write to {self.name} ({trouble}): the network runs on, and writing resumes when it can."
        lost, self._told_dropped = self.dropped - self._told_dropped, self.dropped
        return f"writing to {self.name} has resumed; {lost} records were dropped."

    def close(self) -> bool:
        """Write what is left for as long as the output takes any. True if nothing was left over."""
        self._closing.set()
        with self._changed:
            self._changed.notify()
        written = -1
        while self._thread.is_alive() and written != self._written:
            written = self._written
            self._thread.join(_PATIENCE_S)
        return not self._thread.is_alive() and not self.failure

    def _work(self) -> None:
        while True:
            with self._changed:
                if not self._queue:
                    self._overflowing = False
                self._changed.wait_for(lambda: self._queue or self._closing.is_set())
                if not self._queue:
                    break
                item = self._queue.popleft()
                self._weight -= self._weigh(item) if self._weigh else 0
            if not self._deliver(item):
                break
        try:
            self._sink.close()
        except OSError as error:
            self.failure = error.strerror or str(error)

    def _deliver(self, item: _T) -> bool:
        while True:
            last_try = self._closing.is_set()
            try:
                self._sink.write(item)
            except OSError as error:
                self.failure = error.strerror or str(error)
                if last_try:
                    return False
                self._closing.wait(_RETRY_S)
            else:
                self.failure = None
                self._written += 1
                return True


class Stream:
    """Standard output or error. It writes past Python's buffer, whose lock a blocked thread would hold at exit.

    A write that fails part-way goes on from there, so a full disk tears no line.
    """

    def __init__(self, file: TextIO | None) -> None:
        self.encoding = getattr(file, "encoding", None) or "utf-8"
        self._file = file
        self._rest = b""

    def isatty(self) -> bool:
        return bool(self._file and self._file.isatty())

    def write(self, text: str) -> None:
        if self._file is None:
            return
        try:
            descriptor = self._file.fileno()
        except io.UnsupportedOperation:  # replaced by a program that collects it
            self._file.write(text)
            return
        if sys.platform == "win32" and self.isatty():  # a console would read our UTF-8 in its own code page
            self._file.write(text)
            self._file.flush()
            return
        self._rest = self._rest or text.encode(self.encoding, "backslashreplace")
        while self._rest:
            try:
                self._rest = self._rest[os.write(descriptor, self._rest) :]
            except BlockingIOError:
                select.select([], [descriptor], [])

    def flush(self) -> None:
        """Nothing is buffered."""

    def close(self) -> None:
        """The file is its owner's to close."""
