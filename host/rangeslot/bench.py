"""The world outside the coordinator: a clock, serial ports, and somewhere to plan. The mock supplies its own."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from importlib import metadata
from typing import Any, TypeVar

import serial

from rangeslot.portnames import device_of

_T = TypeVar("_T")


class Bench:
    """Real ports in real time. A bench that brings its own boards lists them in `ports`, `names` and `positions`."""

    effort: float | None = None  # None: planning keeps to the wall clock

    def __init__(self) -> None:
        self.ports: dict[str, str] = {}  # by board name; the first is the gateway
        self.names: dict[str, str] = {}  # by board id
        self.positions: dict[str, tuple[float, float, float]] = {}
        self._started_s = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() - self._started_s

    def unix_s(self) -> float:
        """The calendar's time, run on at this bench's pace. It follows when the system's clock is set."""
        return time.time() - (time.monotonic() - self._started_s) + self.now_s()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def serial(self, port: str) -> serial.Serial:
        """A port, not yet open."""
        return serial.serial_for_url(port, do_not_open=True)

    def source(self, port: str) -> str:
        """`hardware` or `mock`. No real board sits on a pseudo-terminal unless relayed, so those count as the mock."""
        return "mock" if device_of(port).startswith(("/dev/pts/", "/dev/ttys")) else "hardware"

    def submit(self, job: Callable[[], _T]) -> "Future[_T]":
        """Run a job beside the link, in a thread that does not delay the program's exit."""
        future: Future[_T] = Future()
        threading.Thread(target=complete, args=(future, job), daemon=True).start()
        return future

    def close(self) -> None:
        """Free what the bench holds."""


def complete(future: "Future[_T]", job: Callable[[], _T]) -> None:
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)


def load_bench(name: str, *args: Any, **options: Any) -> Bench:
    """Make a bench that another package offers through an entry point, as `mock` is."""
    bench: Bench = metadata.entry_points(group="rangeslot.benches")[name].load()(*args, **options)
    return bench
