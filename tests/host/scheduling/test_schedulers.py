"""Every scheduler, against the paper's example, plain restatements of the methods, and brute force."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rangeslot.errors import InputError
from rangeslot.scheduling import SCHEDULERS, Collision, Problem, check, schedule
from rangeslot.scheduling._budget import Budget, unlimited
from rangeslot.scheduling._model import Model
from rangeslot.scheduling._path_bound import path_bound
from rangeslot.scheduling._solvers import has_ortools

needs_ortools = pytest.mark.skipif(not has_ortools(), reason="needs OR-Tools")
PAPER_METHODS = [name for name in SCHEDULERS if name not in ("best", "exact")]


def from_ranges(ranges_m, packet_ps=100_000, **options):
    return Problem(np.rint(np.asarray(ranges_m) / 3e8 * 1e12), packet_ps, **options)


def scattered(nodes, spread_m, seed=0, **options):
    points = np.random.default_rng(seed).normal(0, spread_m, (nodes, 2))
    return from_ranges(np.linalg.norm(points[:, None] - points, axis=2), **options)


EXAMPLE = from_ranges([[0, 95, 105], [95, 0, 110], [105, 110, 0]])


@st.composite
def problems(draw, most_nodes=9, scales=(1, 40, 10**6, 10**11)):
    """Any delays at all, one-way and in intervals, with every option."""
    n, scale = draw(st.integers(0, most_nodes)), draw(st.sampled_from(scales))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    delay = rng.integers(0, draw(st.sampled_from([1, 4, 12])) * scale, (n, n))
    slack = rng.integers(0, 3 * scale, (n, n)) * (rng.random((n, n)) < 0.3)
    return Problem(
        delay,
        rng.integers(1, 3 * scale + 1, n) if draw(st.booleans()) else scale,
        delay_max_ps=delay + slack if draw(st.booleans()) else None,
        guard_ps=draw(st.sampled_from([0, scale])),
        half_duplex=draw(st.booleans()),
        grid_ps=draw(st.sampled_from([1, scale // 3 + 2])),
        reaches=rng.random((n, n)) < draw(st.sampled_from([1, 1, 0.6, 0.1])),
    )


def collisions_by_definition(problem, delays, period=None):
    """The definition, one triple and one repeat at a time."""
    found, low, high = set(), problem.delay_ps.tolist(), problem.delay_max_ps.tolist()
    held = [int(packet) + problem.guard_ps for packet in problem.packet_ps]
    for k in range(problem.nodes):
        there = [i for i in range(problem.nodes) if (problem.half_duplex if i == k else problem.reaches[k, i])]
        found |= {Collision(i, i, k) for i in there if period and held[i] > period}
        for i, j in combinations(there, 2):
            least = int(delays[i]) + low[k][i] - int(delays[j]) - high[k][j] - held[j]
            most = int(delays[i]) + high[k][i] + held[i] - int(delays[j]) - low[k][j]
            shift = (least // period + 1) * period if period else 0
            if least < shift < most:
                found.add(Collision(i, j, k))
    return found


@given(problems(), st.integers(0, 2**32), st.booleans())
@settings(max_examples=200)
def test_checker_finds_exactly_the_collisions_of_the_definition(problem, seed, repeating):
    rng, span = np.random.default_rng(seed), 20 * int(problem.packet_ps.max(initial=1))
    delays, period = rng.integers(0, span, problem.nodes), int(rng.integers(1, span)) if repeating else None
    assert sorted(check(problem, delays, period)) == sorted(collisions_by_definition(problem, delays, period))


def test_checker_is_exact_to_one_picosecond():
    assert check(EXAMPLE, [0, 83_333, 150_000]) == []
    assert check(EXAMPLE, [0, 83_333, 149_999]) == [Collision(first=1, second=2, receiver=0)]


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("scheduler", ["best", pytest.param("exact", marks=needs_ortools), *PAPER_METHODS])
@given(data=st.data())
@settings(max_examples=30)
def test_every_result_passes_the_checker(scheduler, periodic, data):
    problem = data.draw(problems(4 if scheduler == "grid" else 10))
    result = schedule(problem, scheduler, effort=0.02, periodic=periodic)
    assert check(problem, result.delays_ps, result.period_ps or None) == []
    assert (result.delays_ps >= 0).all()
    assert not (result.delays_ps % problem.grid_ps).any()
    assert result.period_ps % problem.grid_ps == 0
    flights = np.where(problem.reaches, problem.delay_max_ps, 0)
    assert result.report_cycle_ps == (result.delays_ps + flights + problem.packet_ps).max(initial=0)
    assert result.lower_bound_ps <= (result.period_ps if periodic else result.report_cycle_ps)


@pytest.mark.parametrize("periodic", [False, True])
@given(problem=problems(7))
@settings(max_examples=20)
def test_best_is_never_longer_than_a_method_of_the_paper(problem, periodic):
    def length(name):
        result = schedule(problem, name, effort=0.08, periodic=periodic)
        return result.period_ps if periodic else result.report_cycle_ps

    assert length("best") <= min(length(name) for name in PAPER_METHODS if name != "grid" or problem.nodes < 5)


@needs_ortools
@given(problems(3, scales=(1,)).filter(lambda problem: problem.nodes > 1))
@settings(max_examples=25)
def test_exact_matches_brute_force(problem):
    result = schedule(problem, "exact", effort=0.1)
    tails = np.where(problem.reaches, problem.delay_max_ps, 0).max(axis=0) + problem.packet_ps
    shorter = product(*(range(0, result.report_cycle_ps - tail, problem.grid_ps) for tail in tails))
    assert all(collisions_by_definition(problem, delays) for delays in shorter)
    assert result.lower_bound_ps == result.report_cycle_ps


@needs_ortools
@given(problems(3, scales=(1,)).filter(lambda problem: problem.nodes > 1))
@settings(max_examples=25)
def test_periodic_exact_matches_brute_force(problem):
    result = schedule(problem, "exact", effort=0.1, periodic=True)
    for period in range(int(problem.packet_ps.max()) + problem.guard_ps, result.period_ps):
        if period % problem.grid_ps == 0:
            others = product(range(0, period, problem.grid_ps), repeat=problem.nodes - 1)
            assert all(collisions_by_definition(problem, (0, *delays), period) for delays in others)
    assert result.lower_bound_ps == result.period_ps


@needs_ortools
@given(problems(6).filter(lambda problem: problem.nodes))
@settings(max_examples=100)
def test_the_path_bound_never_exceeds_the_optimum(problem):
    assert path_bound(Model(problem), 0, unlimited()) <= schedule(problem, "exact", effort=0.02).report_cycle_ps


@needs_ortools
@pytest.mark.parametrize("options", [{}, {"half_duplex": True, "guard_ps": 5000, "grid_ps": 8013}])
def test_best_proves_a_dense_plan_nearly_optimal_and_finds_the_same_without_the_proof(monkeypatch, options):
    problem = scattered(40, 30, **options)
    result = schedule(problem, effort=0.5)
    assert result.lower_bound_ps <= result.report_cycle_ps < 1.04 * result.lower_bound_ps
    assert path_bound(Model(problem), 0, Budget(0.1, counted=True)) == result.lower_bound_ps
    monkeypatch.setattr("rangeslot.scheduling._path_bound.has_ortools", lambda: False)
    unproven = schedule(problem, effort=0.5)
    assert unproven.delays_ps.tolist() == result.delays_ps.tolist()
    assert unproven.report_cycle_ps > 1.2 * unproven.lower_bound_ps


def test_the_path_bound_takes_no_time_from_a_plan_for_radios():
    budget = Budget(2, counted=True)
    assert path_bound(Model(scattered(64, 100, packet_ps=200_000_000, half_duplex=True)), 7, budget) == 7
    assert budget.left == 2


@given(problems(scales=(1, 5)))
def test_fixed_delays_get_their_shortest_period(problem):
    result = schedule(problem, "ca", periodic=True)
    shorter = range(int(problem.packet_ps.max(initial=0)) + problem.guard_ps, result.period_ps)
    assert all(check(problem, result.delays_ps, period) for period in shorter if period % problem.grid_ps == 0)


@pytest.mark.parametrize("scheduler", ["ca", "greedy", "ipa"])
def test_worked_example_of_the_paper(scheduler):
    result = schedule(EXAMPLE, scheduler)
    assert result.delays_ps.tolist() == [0, 83_333, 150_000]
    assert (result.report_cycle_ps, result.orthogonal_ps) == (616_667, 1_400_001)


def test_worked_example_by_grid_tour_and_slots():
    assert schedule(EXAMPLE, "grid").delays_ps.tolist() == [0, 84_000, 151_000]
    assert schedule(EXAMPLE, "tsp").report_cycle_ps == 616_667  # A-B-C ties with the paper's tour B-A-C, at 300 ns
    assert schedule(EXAMPLE, "orthogonal").delays_ps.tolist() == [0, 466_667, 933_334]
    assert schedule(EXAMPLE, periodic=True, effort=0.1).period_ps <= 300_000


@pytest.mark.parametrize("spread_m", [5, 50, 500])
def test_ipa_is_the_triple_loop_of_the_paper(spread_m):
    problem = scattered(14, spread_m)
    delay, delays, changed = problem.delay_ps.tolist(), [0] * 14, True
    while changed:
        changed = False
        for k, (i, j) in product(range(14), combinations(range(14), 2)):
            gap = delays[j] + delay[k][j] - delays[i] - delay[k][i]
            if k not in (i, j) and abs(gap) < 100_000:
                delays[j] += 100_000 - gap
                changed = True
    assert schedule(problem, "ipa").delays_ps.tolist() == delays


@pytest.mark.parametrize("spread_m", [50, 5000])
def test_greedy_gives_each_node_its_earliest_time(spread_m):
    problem = scattered(90, spread_m)
    delays = schedule(problem, "greedy").delays_ps
    for node in (1, 50, 70, 89):
        others = ~np.eye(90, dtype=bool)[:, :node] & (np.arange(90) != node)[:, None]
        time = 0
        for centre in np.sort((delays[:node] + problem.delay_ps[:, :node] - problem.delay_ps[:, node, None])[others]):
            if abs(centre - time) < 100_000:
                time = centre + 100_000
        assert delays[node] == time


@pytest.mark.parametrize(
    ("nodes", "spread_m", "options"),
    [(45, 5000, {}), (45, 5000, {"half_duplex": True, "grid_ps": 8013, "guard_ps": 5000}), (25, 150, {})],
)
def test_best_beats_the_paper_and_repeats_itself(nodes, spread_m, options):
    problem = scattered(nodes, spread_m, packet_ps=300_000, **options)
    result = schedule(problem, effort=0.3, seed=3)
    assert check(problem, result.delays_ps, result.period_ps) == []
    assert not (result.delays_ps % problem.grid_ps).any()
    assert result.report_cycle_ps < min(schedule(problem, name).report_cycle_ps for name in ("greedy", "tsp"))
    assert schedule(problem, effort=0.3, seed=3).delays_ps.tolist() == result.delays_ps.tolist()


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("effort", [0, 0.2])
def test_a_large_network_gets_a_valid_plan_from_any_budget(periodic, effort):
    problem = scattered(300, 50)
    result = schedule(problem, effort=effort, periodic=periodic)
    assert check(problem, result.delays_ps, result.period_ps) == []
    assert result.report_cycle_ps <= schedule(problem, "ca").report_cycle_ps / (2 if effort else 1)


def test_nodes_out_of_each_others_reach_share_time():
    two_cells = np.kron(np.eye(2), np.ones((3, 3)))
    problem = Problem(np.zeros((6, 6)), 100, half_duplex=True, reaches=two_cells)
    assert schedule(problem, effort=0.05).report_cycle_ps == 300


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delay_ps": [[0, 1]]}, "square"),
        ({"delay_ps": [[0, -1], [1, 0]]}, "between 0"),
        ({"delay_ps": [[0, np.nan], [1, 0]]}, "between 0"),
        ({"delay_ps": [[0, 0.5], [1, 0]]}, "fraction"),
        ({"delay_ps": [[0, 2**58], [1, 0]]}, "80 hours"),
        ({"packet_ps": 0}, "between 1"),
        ({"packet_ps": [1, 2, 3]}, "one for each node"),
        ({"delay_max_ps": [[0, 0], [0, 0]]}, "below"),
    ],
)
def test_a_bad_problem_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"delay_ps": [[0, 1], [1, 0]], "packet_ps": 5} | arguments)


@pytest.mark.parametrize(("scheduler", "message"), [("grid", "up to 6"), ("exact", "up to 40"), ("x", "choose from")])
def test_an_unsuitable_scheduler_is_refused(scheduler, message):
    with pytest.raises(InputError, match=message):
        schedule(scattered(41, 50), scheduler)
