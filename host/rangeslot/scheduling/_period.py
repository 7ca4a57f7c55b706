"""The shortest period at which given send times can be repeated, with cycles allowed to overlap."""

import numpy as np

from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._model import NEVER, Model
from rangeslot.scheduling._pairs import Pairs
from rangeslot.scheduling._problem import Ints

_MOST_INTERVALS = 4_000_000


def back_to_back(model: Model, delays: Ints) -> int:
    """The period at which each receiver finishes one cycle just as its next begins."""
    first, last = (model.begin + delays[:, None]).min(axis=0), (model.end + delays[:, None]).max(axis=0)
    return model.round_up(max(int((last - first).max()), int(model.packet.max()) + model.guard))


def shortest_period(pairs: Pairs, delays: Ints, bound: int, budget: Budget) -> int:
    """Sieve the periods, an octave at a time downwards.

    A period is ruled out if a multiple of it falls in a forbidden interval. Multiples of a valid period are valid, so
    there is none below an octave that has none.
    """
    model = pairs.model
    low = np.concatenate([one.low + delays[one.other] - delays[node] for node, one in enumerate(pairs.of)])
    high = np.concatenate([one.high + delays[one.other] - delays[node] for node, one in enumerate(pairs.of)])
    low, high = low[high > 0] // model.grid, high[high > 0] // model.grid
    period = back_to_back(model, delays) // model.grid
    while not budget.spent:
        least = max(period // 2, bound // model.grid)
        fewest = low // period + 1
        counts = np.maximum(high // least - fewest + 1, 0)
        if (total := counts.sum(dtype=np.float64)) > _MOST_INTERVALS:
            break
        budget.charge(60 + 4 * model.n + (len(low) + total) / 25)
        which = np.repeat(np.arange(len(low)), counts.astype(np.intp))
        multiple = np.arange(len(which)) + (fewest - counts.cumsum() + counts)[which]
        opens = np.maximum(np.append(least, np.sort(-(-high[which] // multiple))), least)
        found = int(opens[(opens <= np.append(np.sort(low[which] // multiple), NEVER)).argmax()])
        if found >= period:
            break
        period = found
    return period * model.grid


def fold(model: Model, delays: Ints, period: int) -> Ints:
    """The same repeating pattern, counted from the send that makes its report cycle shortest."""
    starts = (delays - delays[:, None]) % period
    return starts[(starts + model.tail).max(axis=1).argmin()]
