"""Bounds on the ranges that were not measured, from the triangle inequality."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rangeslot.errors import InputError

_BLOCK = 32  # rows at a time, to stay in the cache


def triangle_bounds(ranges: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The least and greatest value of each entry of a symmetric matrix of ranges that has NaN for its gaps.

    A measured range is kept as it is. A missing one is at most the shortest chain of links between its nodes (infinite
    if there is none), and at least a link from one node less the shortest chain from its far end to the other. A link
    that is longer than some chain between its ends was measured round an obstacle, and counts only as that chain.
    """
    measured = np.array(ranges, dtype=np.float64)
    if measured.ndim != 2 or not np.array_equal(measured, measured.T, equal_nan=True) or (measured < 0).any():
        raise InputError("the ranges are not a symmetric matrix of values from zero up; merge the two directions.")
    np.fill_diagonal(measured, 0)
    missing = np.isnan(measured)
    if not missing.any():
        return measured, measured.copy()
    chain = _shortest_chains(np.where(missing, np.inf, measured))
    least = np.zeros_like(chain)
    for node in np.flatnonzero(missing.any(axis=1)):
        links = np.flatnonzero(~missing[node])
        least[node] = (chain[node, links, None] - chain[links]).max(axis=0, initial=0)
    least = np.minimum(np.maximum(least, least.T), chain)
    return np.where(missing, least, measured), np.where(missing, chain, measured)


def _shortest_chains(chain: NDArray[np.float64]) -> NDArray[np.float64]:
    """Floyd and Warshall's method, a block of waypoints at a time. A block's own rows are settled first."""
    blocks = [slice(first, first + _BLOCK) for first in range(0, len(chain), _BLOCK)]
    for waypoints in blocks:
        for block in sorted(blocks, key=lambda block: block != waypoints):
            rows = chain[block]
            for via in range(len(chain))[waypoints]:
                np.minimum(rows, rows[:, via, None] + chain[via], out=rows)
    return np.minimum(chain, chain.T)
