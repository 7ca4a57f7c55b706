"""Beam search forward in time, for layouts so wide that many packets are in flight at once.

A partial schedule holds, for every node still waiting, a bit mask of the times that it can no longer take. Each step
extends the partial schedules by the nodes that can send soonest, and keeps those that leave the best choices.
"""

import numpy as np
from numpy.typing import NDArray

from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._pairs import Pairs
from rangeslot.scheduling._problem import Ints

_Words = NDArray[np.uint64]

_STEPS_A_PACKET = 12
_CHILDREN = 2  # tried for each partial schedule kept
_WORDS_IN_MEMORY = 2**22
_WORDS_IN_CACHE = 2**15
_ONE, _FULL = np.uint64(1), ~np.uint64(0)
_SOFTNESS = 3  # in sends: choices this much later than the soonest still count
_FAR_FIRST = 0.03  # weight of the longest flights of the nodes still waiting
_ENDING = 0.2  # weight of the earliest that the cycle could end


class Beam:
    def __init__(self, pairs: Pairs, rng: np.random.Generator, budget: Budget) -> None:
        self._pairs, self._rng = pairs, rng
        self._quantum = pairs.quantum(_STEPS_A_PACKET)
        # [sender, word, waiting node], so that moving on in time is a gather of whole rows
        self._masks = np.ascontiguousarray(pairs.masks(self._quantum, 0, budget).transpose(1, 2, 0))
        self._tail = pairs.model.tail / self._quantum
        self.widest = max(1, _WORDS_IN_MEMORY // (_CHILDREN * self._masks[0].size))

    def run(self, width: int, step_ps: float, budget: Budget) -> Ints | None:
        """One pass, or None if the budget ends first. `step_ps` is the usual time from one send to the next."""
        n, words, _ = self._masks.shape
        softness = max(_SOFTNESS * step_ps / self._quantum, 1)
        # Far nodes take longest to land, so sending one early is worth something.
        worth = self._tail * _FAR_FIRST * self._rng.uniform(0.5, 1.5) + self._rng.uniform(0, softness / 50, n)
        keys = np.asarray(self._rng.integers(2**62, size=n))
        blocked, spare = np.zeros((2, _CHILDREN * width, words, n), dtype=np.uint64)
        rows, waiting = np.zeros(1, dtype=np.int64), np.ones((1, n), dtype=bool)  # rows: of `blocked`
        times = np.zeros((1, n), dtype=np.int64)  # taken, or the earliest free
        origin, key, score = np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64), np.zeros(1)
        for step in range(n - 1):
            offers = np.where(waiting, times - worth + score[:, None], np.inf).ravel()
            chosen = np.argsort(offers)[: min(_CHILDREN * width, len(times) * (n - step))]
            parent, node = chosen // n, chosen % n
            # Of those with the same nodes sent and the same one last, the first is enough.
            _, distinct = np.unique((key[parent] ^ keys[node]) + node, return_index=True)
            parent, node = parent[distinct], node[distinct]
            now = times[parent, node]
            skipped, origin = (now >> 6) - origin[parent], now >> 6
            free = self._send(blocked, rows[parent], skipped, node, now & 63, spare)
            blocked, spare = spare, blocked
            waiting, key = waiting[parent], key[parent] ^ keys[node]
            waiting[np.arange(len(node)), node] = False
            times = np.where(waiting, origin[:, None] * 64 + free, times[parent])
            score = (waiting * worth).sum(axis=1) + _ENDING * (times + self._tail).max(axis=1)
            choices = np.where(waiting, times - worth, np.inf)
            soonest = choices.min(axis=1)
            soonest -= softness * np.log(np.exp((soonest[:, None] - choices) / softness).sum(axis=1))
            budget.charge(110 + times.size * (words / 280 + 1 / 30))
            if budget.spent:
                return None
            rows = np.argsort(soonest + score)[:width]
            waiting, times, origin, key, score = (state[rows] for state in (waiting, times, origin, key, score))
        return self._pairs.compact(times[(times + self._tail).max(axis=1).argmin()] * self._quantum, budget)

    def _send(self, blocked: _Words, rows: Ints, skipped: Ints, nodes: Ints, bits: Ints, out: _Words) -> Ints:
        """Into `out`: each row moved on by `skipped` words, with the past and what its node rules out blocked.

        The node sends at its bit of the first word. Returns the first clear bit of every node in every new row.
        """
        words = blocked.shape[1]
        ahead = rows[:, None] * words + np.minimum(skipped[:, None] + np.arange(words), words - 1)
        shifts = bits.astype(np.uint64)[:, None, None]
        word = np.empty((len(rows), blocked.shape[2]), dtype=np.int64)
        batch = max(1, _WORDS_IN_CACHE // blocked[0].size)
        for first in range(0, len(rows), batch):
            part = slice(first, min(first + batch, len(rows)))
            new, masks = out[part], self._masks[nodes[part]]
            np.take(blocked.reshape(-1, blocked.shape[2]), ahead[part].astype(np.intp), axis=0, out=new, mode="clip")
            new |= masks << shifts[part]
            masks >>= np.uint64(64) - shifts[part]
            new[:, 1:] |= masks[:, :-1]
            new[:, :1] |= (_ONE << shifts[part]) - _ONE
            word[part] = (new != _FULL).argmax(axis=1)
        found = np.take_along_axis(out[: len(rows)], word[:, None], axis=1)[:, 0]
        return word * 64 + np.frexp((~found & (found + _ONE)).astype(np.float64))[1] - 1
