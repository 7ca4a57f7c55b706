"""Simulated annealing over the order in which nodes take their earliest free time.

Time is cut into quanta and a node's blocked times are the bits of a Python integer, so placing a node costs one shift
and one OR for each node before it. Three things keep a move cheap: the blocked times due to the unchanged start of the
order are cached, most moves are short, and a move is dropped as soon as the nodes after it are seen to run late.
"""

import math
import random

import numpy as np

from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._model import NEVER
from rangeslot.scheduling._pairs import Pairs
from rangeslot.scheduling._problem import Ints

_STEPS_A_PACKET = 32
_NEIGHBOURS = 8
_NEIGHBOUR_MOVES = 0.8
_SHORT_MOVE = 5  # places; a longer move is tried less often, in proportion
_LATE_IN_A_ROW = 3
_HEAT = 0.1  # at the start, as a share of the flight from the moved node to its neighbours
_IDLE_MOVES_KEPT = 0.05  # they change the order but no time, and cost the cache
_RESORT_EVERY = 10  # accepted moves

Placed = list[tuple[int, int]]  # (node, send time in quanta), in order of placing


class Annealer:
    def __init__(self, pairs: Pairs, costs: Ints, rng: random.Random, budget: Budget) -> None:
        self._pairs, self._random, self._n = pairs, rng.random, pairs.model.n
        self._quantum = pairs.quantum(_STEPS_A_PACKET)
        self._zero = pairs.reach // self._quantum + 1
        masks = pairs.masks(self._quantum, self._zero, budget).astype("<u8", copy=False)
        self._masks = [[int.from_bytes(words.tobytes(), "little") for words in row] for row in masks]
        budget.charge(0.5 * self._n**2)
        self._tail = (pairs.model.tail / self._quantum).tolist()
        apart = costs + costs.T
        np.fill_diagonal(apart, NEVER)
        self._neighbours = np.argsort(apart, kind="stable")[:, : min(_NEIGHBOURS, self._n - 1)].tolist()
        # A node's neighbours cost it this much beyond its packet. The lonely nodes are where time can be won.
        lonely = np.take_along_axis(apart, np.array(self._neighbours)[:, :3], axis=1).mean(axis=1) / 2
        lonely = np.maximum(lonely - pairs.model.packet, pairs.model.packet / 8)
        self._lonely = (lonely / self._quantum).tolist()
        self._lottery = np.repeat(np.arange(self._n), np.ceil(lonely * 8 / lonely.mean()).astype(int)).tolist()
        self._order: list[int] = []
        self._placed: Placed = []
        self._time = [0] * self._n
        self._cycles = [0.0]  # of each start of the order
        self._blocked = [[0] for _ in range(self._n)]  # for each node, by each start of the order
        self._ors = 0

    def run(self, order: list[int], bound_ps: int, budget: Budget) -> tuple[list[int], Ints]:
        """Cool to zero over the budget. Returns the best order met and its send times."""
        self._accept(order, 0, self._place(order, 0, self._n, math.inf))
        best, best_cycle = self._placed[:], self._cycles[-1]
        accepted = 0
        while (left := budget.left) > 0 and best_cycle * self._quantum > bound_ps:
            heat = _HEAT * left / budget.seconds
            self._ors = 0
            for _ in range(8):
                order, first, last, node = self._move()
                if placed := self._place(order, first, last, -heat * self._lonely[node] * math.log(1 - self._random())):
                    self._accept(order, first, placed)
                    accepted += 1
                    if accepted % _RESORT_EVERY == 0:
                        self._resort()
                    if self._cycles[-1] < best_cycle:
                        best, best_cycle = self._placed[:], self._cycles[-1]
            budget.charge(40 + self._ors * (0.1 + (self._zero + best_cycle / 2) / 30_000))
        delays = np.array([time for _, time in sorted(best)], dtype=np.int64) * self._quantum
        return [node for node, _ in best], self._pairs.compact(delays, budget)

    def _move(self) -> tuple[list[int], int, int, int]:
        """A changed order, the first and last places that may differ, and the node that was moved."""
        draw, order, n = self._random, self._order, self._n
        while True:
            here = order.index(self._lottery[int(draw() * len(self._lottery))])
            near = self._neighbours[order[here]]
            there = order.index(near[int(draw() * len(near))]) if draw() < _NEIGHBOUR_MOVES else int(draw() * n)
            if here == there or draw() * abs(here - there) > _SHORT_MOVE:
                continue
            changed, kind = order[:], draw()
            first, last = (here, there) if here < there else (there, here)
            if kind < 0.3:  # reverse a stretch, so that the two nodes meet
                start, stop = (first, last) if draw() < 0.5 else (first + 1, last + 1)
                changed[start:stop] = order[start:stop][::-1]
            elif kind < 0.4:
                changed[here], changed[there] = order[there], order[here]
            else:  # carry a stretch next to the other node
                stretch = order[here : here + (1 if kind < 0.7 else int(2 * (n / 4) ** (draw() ** 2)))]
                if here <= there < here + len(stretch):
                    continue
                last = max(there, here + len(stretch) - 1)
                del changed[here : here + len(stretch)]
                there -= len(stretch) * (there > here)
                if draw() < 0.5:
                    changed[there + 1 : there + 1] = stretch
                else:
                    changed[there:there] = stretch[::-1]
            if changed != order:
                return changed, first, last, order[here]

    def _place(self, order: list[int], first: int, last: int, slack: float) -> Placed:
        """First fit from place `first` on. Empty if the cycle would grow by more than `slack` quanta."""
        before, old_time, zero = self._placed, self._time, self._zero
        limit = self._cycles[-1] + slack
        placed: Placed = []
        late, moved, ors = 0, False, 0
        for place in range(first, self._n):
            node = order[place]
            masks, cached = self._masks[node], self._blocked[node]
            if len(cached) <= first:
                ors += first + 1 - len(cached)
                blocked = cached[-1]
                for other, time in before[len(cached) - 1 : first]:
                    blocked |= masks[other] << time
                    cached.append(blocked)
            blocked = cached[first]
            for other, time in placed:
                blocked |= masks[other] << time
            blocked >>= zero
            time = (blocked ^ (blocked + 1)).bit_length() - 1
            placed.append((node, time))
            ors += 6 + place - first
            moved = moved or time != old_time[node]
            if place >= last:
                if not moved:
                    placed = placed + before[place + 1 :] if self._random() < _IDLE_MOVES_KEPT else []
                    break
                late = late + 1 if time - old_time[node] > slack else 0
            if late == _LATE_IN_A_ROW or time + self._tail[node] > limit:
                placed = []
                break
        self._ors += ors
        return placed

    def _accept(self, order: list[int], first: int, placed: Placed) -> None:
        self._order = order
        self._placed[first:] = placed
        del self._cycles[first + 1 :]
        for node, time in placed:
            self._time[node] = time
            self._cycles.append(max(self._cycles[-1], time + self._tail[node]))
        for cached in self._blocked:
            del cached[first + 1 :]
        self._ors += 2 * self._n

    def _resort(self) -> None:
        """Put the order back in order of time, so that a short move again changes nodes that meet."""
        order = sorted(self._order, key=self._time.__getitem__)
        if placed := self._place(order, 0, self._n, 0):
            self._accept(order, 0, placed)
