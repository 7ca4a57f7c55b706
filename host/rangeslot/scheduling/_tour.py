"""Node orders from travelling-salesman tours, solved by PyVRP where it is installed."""

from itertools import permutations

import numpy as np

from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._model import NEVER, Model
from rangeslot.scheduling._problem import Ints
from rangeslot.scheduling._solvers import has_pyvrp

_COST_SCALE = 10**6  # as the paper scales its costs for LKH
COSTS_SHARE = 0.2  # of the budget, at most
ENUMERATE_UP_TO = 8
_ITERATIONS_A_CITY = 5
_ROUNDS = 4
_FEW_ITERATIONS = 10
_FEWEST_RECEIVERS = 16


def follow_costs(model: Model, budget: Budget) -> Ints:
    """c[i, j] of section III-B: how long after i node j may send, if every receiver is to hear i first.

    The outermost receivers decide most of it, so they come first, and the rest are left out if the budget ends.
    Costs only choose an order: the send times are always worked out in full.
    """
    costs = model.end - model.begin.diagonal()
    for count, receiver in enumerate(np.argsort(-model.tail, kind="stable")):
        if count >= _FEWEST_RECEIVERS and budget.spent:
            break
        np.maximum(costs, model.end[:, receiver, None] - model.begin[:, receiver].copy(), out=costs)
        budget.charge(3 + costs.size / 1000)
    costs[costs < -NEVER // 2] = 0  # no receiver in common
    return model.round_up(costs)


def chain_bound(costs: Ints, tail: Ints) -> int:
    """No order of the convex algorithm does better than reaching each node by its cheapest way in."""
    way_in = np.where(np.eye(len(costs), dtype=bool), NEVER, costs).min(axis=0)
    return int(way_in.sum() - way_in.max() + tail.min())


def paper_tour(model: Model, costs: Ints, seed: int, budget: Budget) -> list[int]:
    """Section III-B: the cheapest tour, cut at the place that gives the shortest report cycle."""
    # With packets a hundred times longer than the flights, all tours are much the same.
    matters = int(np.ptp(costs)) * 100 > int(costs.max())
    tour = _solve(costs, None, _ITERATIONS_A_CITY * model.n if matters else _FEW_ITERATIONS, seed, budget)
    nodes = np.array(tour)
    delays, cycles = np.zeros(model.n, dtype=np.int64), model.tail[nodes]
    for _ in range(model.n - 1):  # the convex algorithm, from all N starting points at once
        following = np.roll(nodes, -1)
        delays = np.maximum(delays + costs[nodes, following], 0)
        cycles, nodes = np.maximum(cycles, delays + model.tail[following]), following
    first = int(cycles.argmin())
    return tour[first:] + tour[:first]


def shortest_path(model: Model, costs: Ints, start: list[int] | None, seed: int, budget: Budget) -> list[int]:
    """An open path, priced as a report cycle is: a dummy city is free to leave, and costs the last flight to enter."""
    with_dummy = np.pad(costs, (1, 0))
    with_dummy[1:, 0] = model.tail
    cities = start and [0, *(node + 1 for node in start)]
    return [city - 1 for city in _solve(with_dummy, cities, _ITERATIONS_A_CITY * model.n, seed, budget)[1:]]


def nearest_neighbour(costs: Ints) -> list[int]:
    tour, penalty = [0], np.zeros(len(costs), dtype=np.int64)
    for _ in range(len(costs) - 1):
        penalty[tour[-1]] = NEVER
        tour.append(int((costs[tour[-1]] + penalty).argmin()))
    return tour


def _solve(costs: Ints, start: list[int] | None, iterations: int, seed: int, budget: Budget) -> list[int]:
    """A short tour that begins at city 0."""
    cities = len(costs)
    if cities <= ENUMERATE_UP_TO:
        tours = np.array([(0, *rest) for rest in permutations(range(1, cities))])
        return tours[costs[tours, np.roll(tours, -1, axis=1)].sum(axis=1).argmin()].tolist()
    budget.charge(4 * cities)
    tour = _uncross(costs, start or nearest_neighbour(costs), budget)
    if not has_pyvrp():
        return _kick(costs, tour, iterations, seed, budget)
    rounds = _ROUNDS if iterations > _FEW_ITERATIONS and cities < 300 else 1
    setting_up = 1000 + 0.1 * cities**2
    for attempt in range(rounds):
        if budget.left > setting_up * 1e-6:
            budget.charge(setting_up)
            tour = _uncross(costs, _pyvrp(costs, tour, iterations // rounds, seed * _ROUNDS + attempt, budget), budget)
    return tour


def _uncross(costs: Ints, start: list[int], budget: Budget) -> list[int]:
    """2-opt for asymmetric costs. PyVRP has no move that reverses part of a single route."""
    tour = np.array([*start, start[0]])
    place = unchanged = 0
    while unchanged < len(start) and not budget.spent:
        if unchanged == 0:
            onward = costs[tour[:-1], tour[1:]]
            turning = np.append(0, np.cumsum(costs[tour[1:], tour[:-1]] - onward))
        place = (place + 1) % (len(start) - 2)
        gain = onward[place] + onward[place + 2 :] + turning[place + 1] - turning[place + 2 : -1]
        gain -= costs[tour[place], tour[place + 2 : -1]] + costs[tour[place + 1], tour[place + 3 :]]
        last = place + 2 + int(gain.argmax())
        unchanged += 1
        if gain[last - place - 2] > 0:
            tour[place + 1 : last + 1] = tour[last:place:-1]
            unchanged = 0
        budget.charge(7 + len(start) / 100)
    return tour[:-1].tolist()


def _kick(costs: Ints, tour: list[int], iterations: int, seed: int, budget: Budget) -> list[int]:
    """In place of PyVRP: swap two neighbouring stretches, uncross the result, and keep it unless it is longer."""
    rng = np.random.default_rng(seed)
    length = costs[tour, np.roll(tour, -1)].sum()
    for _ in range(iterations):
        if budget.spent:
            break
        first, second, third = np.sort(rng.choice(len(tour), 3, replace=False)) + 1
        found = _uncross(costs, tour[:first] + tour[second:third] + tour[first:second] + tour[third:], budget)
        if (found_length := costs[found, np.roll(found, -1)].sum()) <= length:
            tour, length = found, found_length
        budget.charge(100)
    return tour


def _pyvrp(costs: Ints, start: list[int], iterations: int, seed: int, budget: Budget) -> list[int]:
    import pyvrp

    cities = len(costs)
    scaled = np.rint((costs - costs.min()) * (_COST_SCALE / max(int(np.ptp(costs)), 1))).astype(np.int64)
    np.fill_diagonal(scaled, 0)
    data = pyvrp.ProblemData(
        [pyvrp.Location(0, 0) for _ in range(cities)],
        [pyvrp.Client(city) for city in range(1, cities)],
        [pyvrp.Depot(0)],
        [pyvrp.VehicleType()],
        [scaled],
        [np.zeros_like(scaled)],
    )
    done = 0

    def stop(best_cost: float) -> bool:
        nonlocal done
        done += 1
        budget.charge(min(5 * cities, 200 + cities))
        return done > iterations or budget.spent

    initial = pyvrp.Solution(data, [[city - 1 for city in start[1:]]])
    # A short memory makes late acceptance settle within our few hundred iterations.
    params = pyvrp.SolveParams(
        ils=pyvrp.IteratedLocalSearchParams(history_length=50),
        neighbourhood=pyvrp.search.NeighbourhoodParams(num_neighbours=30),
    )
    result = pyvrp.solve(data, stop, seed=seed % 2**32, collect_stats=False, params=params, initial_solution=initial)
    return [0, *(visit.idx + 1 for visit in result.best.routes()[0] if visit.is_client())]
