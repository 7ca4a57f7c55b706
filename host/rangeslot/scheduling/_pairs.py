"""For each pair of nodes, the differences in send time that collide at some receiver. The searches run on this."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._model import NEVER, Model
from rangeslot.scheduling._problem import Ints

MOST_NODES_IN_TABLE = 256  # the table can take N³ numbers
_MASK_BITS = 2**29  # for all pairs together
_WIDEST_MASK = 2**14


class Intervals(NamedTuple):
    """A node collides if low < its send time - that of `other` < high. One pair's intervals do not overlap."""

    other: Ints
    low: Ints
    high: Ints


class Pairs:
    """`of[node]` holds that node's forbidden intervals against all others. Their ends lie on the grid."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.of = [self._merge(node) for node in range(model.n)]
        self.reach = max(int(intervals.high.max(initial=0)) for intervals in self.of)
        self.size = sum(len(intervals.low) for intervals in self.of)

    @classmethod
    def within(cls, model: Model, budget: Budget) -> "Pairs | None":
        """The table, if it fits in memory and leaves most of the budget for using it."""
        microseconds = 40 * model.n + 0.02 * model.n**3
        if model.n > MOST_NODES_IN_TABLE or microseconds * 1e-6 > budget.left / 4:
            return None
        budget.charge(microseconds)
        return cls(model)

    def _merge(self, node: int) -> Intervals:
        model = self.model
        shared = model.heard & model.heard[node]
        shared[node] = False
        low = np.sort(np.where(shared, -model.round_up(model.end[node] - model.begin), NEVER))
        high = np.sort(np.where(shared, model.round_up(model.end - model.begin[node]), NEVER))
        real = low < NEVER
        first = np.ones_like(real)
        first[:, 1:] = low[:, 1:] >= high[:, :-1]
        last = np.roll(first, -1, axis=1) & real
        first &= real
        return Intervals(np.nonzero(first)[0], low[first], high[last])

    def compact(self, delays: Ints, budget: Budget) -> Ints:
        """Move each node to its earliest free time, until none moves."""
        delays = delays - delays.min()
        for _ in range(4):
            before = delays.copy()
            for node in np.argsort(delays, kind="stable"):
                other, low, high = self.of[node]
                low, high = low + delays[other], high + delays[other]
                earlier = (high > 0) & (low < delays[node])
                opens = np.append(0, np.sort(high[earlier]))
                delays[node] = opens[(opens <= np.append(np.sort(low[earlier]), NEVER)).argmax()]
            budget.charge(12 * self.model.n + self.size / 100)
            if (delays == before).all() or budget.spent:
                break
        return delays

    def quantum(self, steps_a_packet: int) -> int:
        """A time step for bit masks: as fine as asked, unless the masks would grow too wide."""
        model = self.model
        widest = min(_WIDEST_MASK, _MASK_BITS // model.n**2)
        packet = int(np.median(model.packet)) + model.guard
        return model.round_up(max(packet // steps_a_packet, 2 * self.reach // widest, 1))

    def has_time_for_masks(self, budget: Budget) -> bool:
        """Making them cannot be interrupted, and is wasted if no search follows."""
        return budget.left > 3e-7 * self.size

    def masks(self, quantum: int, zero: int, budget: Budget) -> NDArray[np.uint64]:
        """Words [j, i, :], in which bit `zero + x` is set if j may not send x quanta after i. The last is 0."""
        n, words = self.model.n, (zero + self.reach // quantum + 1) // 64 + 3
        masks = np.zeros((n, n * words), dtype=np.uint64)
        for node, (other, low, high) in enumerate(self.of):
            start, stop = np.maximum(low // quantum + 1 + zero, 0), zero - (-high // quantum)
            kept = start < stop
            # A run of bits is 2**stop - 2**start; a run that crosses into a word borrows one from it.
            crossing = np.zeros(n * words + 1, dtype=np.int64)
            for edge, sign in ((start[kept], -1), (stop[kept], 1)):
                word = other[kept] * words + (edge >> 6)
                np.add.at(masks[node].view(np.int64), word, np.left_shift(sign, edge & 63))
                crossing[1:] -= sign * np.bincount(word.astype(np.intp), minlength=n * words)
            masks[node] -= crossing.cumsum()[:-1].astype(np.uint64)
        budget.charge(30 * n + self.size / 50 + masks.size / 150)
        return masks.reshape(n, n, words)
