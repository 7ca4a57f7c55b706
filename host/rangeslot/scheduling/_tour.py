"""Node orders from travelling-salesman tours, solved by PyVRP."""

from itertools import permutations

import numpy as np

from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._model import NEVER, Model
from rangeslot.scheduling._problem import Ints

_COST_SCALE = 10**6  # as the paper scales its costs for LKH
_ENUMERATE_UP_TO = 8


def follow_costs(model: Model) -> Ints:
    """c[i, j] of section III-B: how long after i node j may send, if every receiver is to hear i first."""
    costs = np.array([(end - model.begin).max(axis=1) for end in model.end])
    costs[costs < -NEVER // 2] = 0  # no receiver in common
    return model.round_up(costs)


def paper_tour(model: Model, budget: Budget, seed: int) -> list[int]:
    """Section III-B: the cheapest tour, cut at the place that gives the shortest report cycle."""
    costs = follow_costs(model)
    return best_rotation(model, costs, shortest_tour(costs, budget, seed, 5 * model.n))


def best_rotation(model: Model, costs: Ints, tour: list[int]) -> list[int]:
    """Run the convex algorithm from all N starting points at once, and keep the shortest."""
    nodes = np.array(tour)
    delays, cycles = np.zeros(model.n, dtype=np.int64), model.tail[nodes]
    for _ in range(model.n - 1):
        following = np.roll(nodes, -1)
        delays = np.maximum(delays + costs[nodes, following], 0)
        cycles, nodes = np.maximum(cycles, delays + model.tail[following]), following
    first = int(cycles.argmin())
    return tour[first:] + tour[:first]


def shortest_tour(costs: Ints, budget: Budget, seed: int, iterations: int) -> list[int]:
    """A short tour that starts at city 0."""
    cities = len(costs)
    if cities <= _ENUMERATE_UP_TO:
        tours = np.array([(0, *rest) for rest in permutations(range(1, cities))])
        return tours[costs[tours, np.roll(tours, -1, axis=1)].sum(axis=1).argmin()].tolist()
    import pyvrp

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
        budget.charge(500)
        return done > iterations or budget.spent

    result = pyvrp.solve(data, stop, seed=seed % 2**32, collect_stats=False)
    return [0, *(visit.idx + 1 for visit in result.best.routes()[0] if visit.is_client())]
