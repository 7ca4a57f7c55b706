"""The independent checker. It reads a Problem's own fields and shares no code with the schedulers."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rangeslot.errors import InputError
from rangeslot.scheduling._problem import LONGEST_PS, Problem


class Collision(NamedTuple):
    """Two senders whose packets can come closer than the guard at a receiver, with `first <= second`.

    The receiver is one of the two when it is deaf with its own packet. The two are the same node when a packet
    runs into its own repeat.
    """

    first: int
    second: int
    receiver: int


def check(
    problem: Problem, delays_ps: ArrayLike, period_ps: int | None = None, *, limit: int | None = 100_000
) -> list[Collision]:
    """List the collisions of one cycle or, given a period, of its endless repetition. Valid means none.

    The list is in order of receiver, and stops at `limit` entries.
    """
    given = np.asarray(delays_ps)
    if given.shape != (problem.nodes,):
        raise InputError(f"the schedule has {given.size} delays for {problem.nodes} nodes; give one for each node.")
    if given.dtype.kind not in "iuf" or not ((abs(given) <= 4 * LONGEST_PS) & (given == np.round(given))).all():
        raise InputError("a delay is not a whole number of picoseconds within 320 hours; check the unit.")
    if period_ps is not None and not 0 < period_ps <= 4 * LONGEST_PS:
        raise InputError(f"the period is {period_ps} ps; give one above zero and within 320 hours.")
    if limit is not None and limit < 1:
        raise InputError("a limit under 1 would hide every collision; give 1 or more, or None.")
    sends = given.astype(np.int64)
    found = (hit for k in range(problem.nodes) for hit in _at_receiver(problem, sends, period_ps, k))
    return list(islice(found, limit))


def _at_receiver(problem: Problem, sends: np.ndarray, period_ps: int | None, receiver: int) -> Iterator[Collision]:
    present = problem.reaches[receiver].copy()
    present[receiver] = problem.half_duplex
    senders = np.flatnonzero(present)
    earliest, latest = problem.delay_ps[receiver, senders], problem.delay_max_ps[receiver, senders]
    opens = sends[senders] + earliest
    lasts = latest - earliest + problem.packet_ps[senders] + problem.guard_ps
    if period_ps is not None:
        opens %= period_ps
    order = np.argsort(opens, kind="stable")
    senders, opens, closes = senders[order], opens[order], (opens + lasts)[order]
    count = len(senders)
    if period_ps is not None:
        opens = np.concatenate([opens, opens + period_ps])
    # Each packet hits those that open after it and before it closes.
    beyond = np.searchsorted(opens, closes)
    pairs = set()
    for place in np.flatnonzero(beyond > np.arange(count) + 1):
        one = int(senders[place])
        for other in senders[np.arange(place + 1, beyond[place]) % count].tolist():
            pairs.add((min(one, other), max(one, other)))
    # A packet's flight is the same unknown value in every cycle, so only its length can make it hit its repeat.
    for first, second in sorted(pairs):
        if first != second or problem.packet_ps[first] + problem.guard_ps > (period_ps or 0):
            yield Collision(first, second, receiver)
