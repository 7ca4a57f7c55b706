"""A Problem as the schedulers see it: the stretch of time that each packet takes up at each receiver."""

from typing import TypeVar

import numpy as np

from rangeslot.scheduling._problem import Ints, Problem

NEVER = 2**61
_Time = TypeVar("_Time", int, Ints)


class Model:
    """Sent at Δ, node i's packet holds receiver k from Δ + begin[i, k] until Δ + end[i, k], guard included.

    Where it does not arrive, begin is NEVER and end is -NEVER, so that maxima of `end - begin` pass it over.
    """

    def __init__(self, problem: Problem) -> None:
        self.n = problem.nodes
        self.grid = problem.grid_ps
        self.guard = problem.guard_ps
        self.packet = problem.packet_ps
        self.heard = problem.reaches.T.copy()
        latest = np.where(self.heard, problem.delay_max_ps.T, 0)
        np.fill_diagonal(self.heard, problem.half_duplex)
        self.tail: Ints = latest.max(axis=1, initial=0) + self.packet  # from sending until landed everywhere
        self.begin: Ints = np.ascontiguousarray(np.where(self.heard, problem.delay_ps.T, NEVER))
        self.end: Ints = np.ascontiguousarray(np.where(self.heard, latest + self.packet[:, None] + self.guard, -NEVER))

    def round_up(self, time: _Time) -> _Time:
        return time if self.grid == 1 else -(-time // self.grid) * self.grid

    def cycle(self, delays: Ints) -> int:
        """The report cycle, T_R."""
        return int((delays + self.tail).max(initial=0))

    def slots(self) -> Ints:
        """Each node's slot in the orthogonal schedule: the longest flight, its packet and the guard."""
        return self.round_up(int((self.tail - self.packet).max(initial=0)) + self.packet + self.guard)

    def forbidden(self, node: int, others: Ints, delays: Ints, receivers: slice = slice(None)) -> tuple[Ints, Ints]:
        """The open intervals, ending after zero, in which `node` would collide with `others` sent at `delays`."""
        high = self.end[others, receivers] - self.begin[node, receivers] + delays[:, None]
        low = self.begin[others, receivers] - self.end[node, receivers] + delays[:, None]
        ahead = high > 0
        return low[ahead], high[ahead]
