"""Simulated time: one heap of events, in float microseconds of true time."""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any

from greenlet import getcurrent


class Violation(Exception):
    """The firmware did what a real board would punish. It cannot catch this, and `World.run` raises it."""


class Kernel:
    """Runs events in order of time, and in order of scheduling when times are equal."""

    __slots__ = ("heap", "horizon_us", "hub", "now_us", "serial_numbers")

    def __init__(self) -> None:
        self.now_us = 0.0
        self.horizon_us = 0.0
        self.serial_numbers = count()
        self.hub = getcurrent()  # the greenlet that runs events, to which every board yields
        self.heap: list[tuple[float, int, Callable[[Any], object], Any]] = []
        self.at(math.inf, id)  # never due: it spares the readers of heap[0] a test for emptiness

    def at(self, time_us: float, action: Callable[[Any], object], argument: Any = None) -> None:
        """Call `action(argument)` at a time that is not in the past."""
        heappush(self.heap, (time_us, next(self.serial_numbers), action, argument))

    def run(self, until_us: float) -> None:
        """Run every event up to a time, or up to `halt`."""
        self.hub = getcurrent()
        self.horizon_us = until_us
        heap = self.heap
        while heap[0][0] <= self.horizon_us:
            self.now_us, _, action, argument = heappop(heap)
            action(argument)
        self.now_us = max(self.now_us, self.horizon_us)

    def halt(self) -> None:
        """Make `run` return at the present time."""
        self.horizon_us = self.now_us
