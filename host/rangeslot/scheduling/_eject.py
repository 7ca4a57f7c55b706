"""Ejection search: fit every node into a given cycle or period, by letting one that does not fit push others out.

A node takes the time at which those that it collides with weigh least. It grows heavier each time it has to be placed
again, so the nodes that are hard to place end up placed first.
"""

import numpy as np
from numpy.typing import NDArray

from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._pairs import Pairs
from rangeslot.scheduling._problem import Ints

_JITTER = 0.3
_GROWTH = 1.0


def fit_cycle(
    pairs: Pairs, delays: Ints, cycle: int, moves: int, rng: np.random.Generator, budget: Budget
) -> Ints | None:
    """From a valid schedule, one whose report cycle is at most `cycle`, or None."""
    latest = cycle - pairs.model.tail
    return _search(pairs, delays.copy(), delays <= latest, latest, 0, moves, rng, budget)


def fit_period(
    pairs: Pairs, delays: Ints, period: int, moves: int, rng: np.random.Generator, budget: Budget
) -> Ints | None:
    """A schedule that is valid modulo `period`, keeping what it can of `delays`, or None."""
    delays, placed = delays % period, np.zeros(len(delays), dtype=bool)
    for node in rng.permutation(len(delays)):
        other, low, high = pairs.of[node]
        placed[node] = not (placed[other] & _inside(delays[node] - delays[other], low, high, period)).any()
    budget.charge(10 * len(delays) + pairs.size / 150)
    return _search(pairs, delays, placed, np.full(len(delays), period - 1, np.int64), period, moves, rng, budget)


def _search(
    pairs: Pairs,
    delays: Ints,
    placed: NDArray[np.bool_],
    latest: Ints,
    period: int,
    moves: int,
    rng: np.random.Generator,
    budget: Budget,
) -> Ints | None:
    weights = np.ones(len(delays))
    waiting = np.flatnonzero(~placed).tolist()
    for _ in range(moves):
        if not waiting or budget.spent:
            break
        node = waiting.pop(int(rng.random() * len(waiting)))
        other, low, high = pairs.of[node]
        budget.charge(35 + len(other) / 22)
        low, high = low + delays[other], high + delays[other]
        kept = placed[other] if period else placed[other] & (high > 0) & (low < latest[node])
        other, low, high = other[kept], low[kept], high[kept]
        weight = (weights * rng.uniform(1, 1 + _JITTER, len(weights)))[other]
        if period:
            time = _lightest(low % period, high % period, weight, period - 1, cyclic=True)
            ejected = set(other[_inside(time, low, high, period)].tolist())
        else:
            time = _lightest(low, high, weight, latest[node], cyclic=False)
            ejected = set(other[(low < time) & (time < high)].tolist())
        delays[node], placed[node] = time, True
        weights[node] += _GROWTH
        for loser in sorted(ejected):
            placed[loser] = False
            waiting.append(loser)
    return None if waiting else delays


def _inside(time: int | Ints, low: Ints, high: Ints, period: int) -> NDArray[np.bool_]:
    return (time - low - 1) % period < high - low - 1


def _lightest(low: Ints, high: Ints, weight: NDArray[np.float64], latest: int, *, cyclic: bool) -> int:
    """The time, up to `latest`, that the least weight of open intervals covers: zero, or the end of one of them."""
    # On a circle the intervals that wrap add the same weight everywhere, so they need no care.
    edges = np.concatenate([2 * high, [0], 2 * low + 1])
    order = edges.argsort()
    edges, covered = edges[order], np.concatenate([-weight, [0], weight])[order].cumsum()
    if not cyclic:
        covered[(edges < 0) | (edges > 2 * latest)] = np.inf
    covered[edges & 1 == 1] = np.inf
    return int(edges[covered.argmin()]) // 2
