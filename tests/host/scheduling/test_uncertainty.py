"""Guards, the interference-free fraction, and bounds on missing ranges."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rangeslot.scheduling import Problem, guard_interval, interference_free_fraction, triangle_bounds


@pytest.mark.parametrize(("paper", "guard_ps", "kept_apart"), [(True, 1645, 0.878), (False, 2327, 0.95)])
def test_guard_for_95_percent(paper, guard_ps, kept_apart):
    assert guard_interval(1000, 0.95, paper=paper) == guard_ps
    first, second = np.random.default_rng(0).normal(0, 1000, (2, 200_000))
    assert np.mean(first - second < guard_ps) == pytest.approx(kept_apart, abs=0.003)


def test_fraction_matches_the_expected_overlap_of_touching_packets():
    problem = Problem(np.zeros((3, 3)), 1000)
    assert interference_free_fraction(problem, [0, 1000, 2000], 0) == 1
    assert interference_free_fraction(problem, [0, 0, 0], 0) == 0.5
    overlap = 50 / math.sqrt(math.pi)  # the mean of max(0, N(0, 2σ²))
    assert interference_free_fraction(problem, [0, 1000, 2000], 50) == pytest.approx(1 - 2 * overlap / 6000, abs=3e-4)
    repeated = interference_free_fraction(problem, [0, 1000, 2000], 50, 3000)
    assert repeated == pytest.approx(1 - 3 * overlap / 6000, abs=3e-4)


def test_bounds_of_a_chain_and_of_an_island():
    gap = np.nan
    low, high = triangle_bounds([[0, 10, gap, gap], [10, 0, 3, gap], [gap, 3, 0, gap], [gap, gap, gap, 0]])
    assert (low[0, 2], high[0, 2], low[0, 1], high[0, 1], low[0, 3], high[0, 3]) == (7, 13, 10, 10, 0, np.inf)


@given(st.integers(2, 80), st.floats(0.05, 0.9), st.integers(0, 1000))
def test_bounds_hold_the_true_range_and_the_upper_is_the_shortest_chain(nodes, share, seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(0, 50, (nodes, 3))
    truth = np.linalg.norm(points[:, None] - points, axis=2)
    linked = np.triu(rng.random((nodes, nodes)) < share)
    low, high = triangle_bounds(np.where(linked | linked.T, truth, np.nan))
    assert (low <= truth + 1e-9).all()
    assert (truth <= high + 1e-9).all()
    assert (high <= (high[:, :, None] + high).min(axis=1) + 1e-9).all()
