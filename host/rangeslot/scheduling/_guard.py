"""Range and clock errors, after section IV of the paper: the guard that they call for, and the overlap that is left."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from rangeslot.errors import InputError
from rangeslot.scheduling._problem import Problem

_ARRIVALS = 200_000


def guard_interval(sigma_ps: float, probability: float = 0.95, *, paper: bool = False) -> int:
    """The guard, in ps, that keeps two neighbouring packets apart with this probability, if each is off by N(0, σ²).

    The gap between two arrivals is then off by √2·σ. With `paper`, the paper's ε = √2·σ·erfc⁻¹(2(1 − P)) is used,
    which takes σ for the error of the gap itself and so gives 87.8 % when asked for 95 %.
    """
    _check_sigma(sigma_ps)
    if not 0.5 <= probability < 1:
        raise InputError(f"the probability is {probability:g}; give one from 0.5 to just under 1, such as 0.95.")
    return math.ceil(NormalDist().inv_cdf(probability) * sigma_ps * (1 if paper else math.sqrt(2)))


def interference_free_fraction(
    problem: Problem,
    delays_ps: ArrayLike,
    sigma_ps: float,
    period_ps: int | None = None,
    *,
    trials: int | None = None,
    seed: int = 0,
) -> float:
    """The paper's F: one less the overlapped time over the time of all packets received, by Monte Carlo.

    Each arrival is off by an independent N(0, σ²). A flight that is known only as an interval is put at its middle.
    By default there are as many `trials`, each a whole cycle, as make 200,000 arrivals.
    """
    _check_sigma(sigma_ps)
    delays = np.asarray(delays_ps, dtype=np.float64)
    if delays.shape != (problem.nodes,):
        raise InputError(f"the schedule has {delays.size} delays for {problem.nodes} nodes; give one for each node.")
    received = float((problem.reaches * problem.packet_ps).sum(dtype=np.float64))
    if received == 0:
        return 1.0
    rng, trials = np.random.default_rng(seed), max(1, trials or _ARRIVALS // problem.nodes**2)
    overlapped = 0.0
    for receiver in range(problem.nodes):
        own = np.arange(problem.nodes) == receiver
        there = problem.reaches[receiver] | (own & problem.half_duplex)
        if not there.any():
            continue
        planned = delays + (problem.delay_ps[receiver] + problem.delay_max_ps[receiver]) / 2
        begin = planned[there] + rng.standard_normal((trials, there.sum())) * np.where(own, 0, sigma_ps)[there]
        if period_ps:
            begin %= period_ps
        order = begin.argsort(axis=1)
        begin = np.take_along_axis(begin, order, axis=1)
        end = begin + problem.packet_ps[there][order]
        carried = end.max(axis=1, keepdims=True) - (period_ps or np.inf)  # from the cycle before
        busy_until = np.maximum.accumulate(np.hstack([carried, end[:, :-1]]), axis=1)
        overlapped += np.maximum(np.minimum(busy_until, end) - begin, 0).sum()
    return max(0.0, 1 - float(overlapped) / trials / received)


def _check_sigma(sigma_ps: float) -> None:
    if not 0 <= sigma_ps < math.inf:
        raise InputError(f"σ is {sigma_ps} ps; give a finite time, zero or more.")
