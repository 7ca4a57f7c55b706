"""A lower bound on the report cycle from the order in which one receiver hears the nodes.

A node sends no sooner after its predecessor in that order than the first difference that no receiver forbids. So the
cycle is at least the cheapest open path under those differences, plus the last node's flight. A dummy city closes the
path into a tour, which OR-Tools' GLOP bounds by its linear relaxation with subtour cuts.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._model import Model
from rangeslot.scheduling._pairs import Pairs
from rangeslot.scheduling._problem import Ints
from rangeslot.scheduling._solvers import has_ortools
from rangeslot.scheduling._tour import nearest_neighbour

if TYPE_CHECKING:
    from ortools.linear_solver.pywraplp import Constraint, Variable  # type: ignore[import-untyped]

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_FIRST_ARCS = 5  # into and out of each city
_LONG_PACKET_FLIGHTS = 50  # with longer packets, as a radio's are, the busiest receiver's work is bound enough
_SOLVER_START_S = 0.1  # importing GLOP cannot be interrupted
_TOLERANCE = 1e-7
_ROUNDING = 1e-12  # of the terms of a sum; far more than floats lose


def path_bound(model: Model, known: int, budget: Budget) -> int:
    """The larger of the bound `known` and what the budget is enough to prove."""
    longest_flight = int((model.tail - model.packet).max())
    if longest_flight * _LONG_PACKET_FLIGHTS < model.packet.min() or budget.left < _SOLVER_START_S or not has_ortools():
        return known
    pairs = Pairs.within(model, budget)
    if pairs is None:
        return known
    present = model.heard | np.eye(model.n, dtype=bool)
    flights = np.where(model.heard, model.begin, 0)
    central = np.lexsort((flights.sum(axis=0), -present.sum(axis=0)))[0]  # of those that hear the most nodes
    budget.charge(20 * model.n + pairs.size / 100)
    return _tour_bound(_costs(pairs, np.flatnonzero(present[:, central]), flights[:, central]), known, budget)


def _costs(pairs: Pairs, nodes: Ints, flights: Ints) -> Ints:
    """The least time from one arrival to the next. City 0 is both the start and the end of the cycle."""
    model = pairs.model
    level = flights[:, None] - flights  # the difference of send times at which two arrive together
    apart = model.round_up(level.copy())
    for node, (other, low, high) in enumerate(pairs.of):
        forbidden = (low < apart[other, node]) & (apart[other, node] < high)
        apart[other[forbidden], node] = high[forbidden]
    costs = np.pad((apart - level)[np.ix_(nodes, nodes)], (1, 0))
    costs[0, 1:], costs[1:, 0] = flights[nodes], (model.tail - flights)[nodes]
    return costs


def _tour_bound(costs: Ints, known: int, budget: Budget) -> int:
    """Add the arcs that would pay and cut off subtours, until there are none. Every round gives a valid bound."""
    tour = nearest_neighbour(costs)
    length = int(costs[tour, np.roll(tour, -1)].sum())
    if length <= known:
        return known
    unit = length / len(costs)
    scaled = costs / unit
    np.fill_diagonal(scaled, np.inf)
    relaxation = _Relaxation(scaled, budget)
    wanted = _cheapest(scaled - scaled.min(axis=0), _FIRST_ARCS)
    wanted |= _cheapest(scaled.T - scaled.min(axis=1), _FIRST_ARCS).T
    wanted[tour, np.roll(tour, -1)] = True  # so that no cut leaves it without a solution
    groups: list[Flags] = []
    while (wanted.any() or groups) and not budget.spent:
        relaxation.extend(wanted, groups)
        if not relaxation.solve():
            break
        bound, reduced = relaxation.priced()
        known = max(known, math.ceil(bound * unit))
        wanted = _cheapest(reduced, 2) & (reduced < -_TOLERANCE) & ~relaxation.included
        groups = relaxation.subtours()
    return known


def _cheapest(costs: Floats, count: int) -> Flags:
    """Marks that many arcs in each row."""
    marked = np.zeros(costs.shape, dtype=bool)
    np.put_along_axis(marked, np.argsort(costs, axis=1, kind="stable")[:, :count], True, axis=1)
    return marked & np.isfinite(costs)


class _Relaxation:
    """Each city is left once and entered once, by fractions of the arcs included so far."""

    def __init__(self, costs: Floats, budget: Budget) -> None:
        from ortools.linear_solver import pywraplp  # type: ignore[import-untyped]

        self._costs, self._budget = costs, budget
        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        self._solver.SetSolverSpecificParametersAsString("use_preprocessing: false use_dual_simplex: true")
        self._leaving = [self._solver.Constraint(1, 1) for _ in costs]
        self._entering = [self._solver.Constraint(1, 1) for _ in costs]
        self._cuts: list[tuple[Flags, Constraint]] = []
        self._arcs: dict[tuple[int, int], Variable] = {}
        self.included = np.zeros(costs.shape, dtype=bool)

    def extend(self, arcs: Flags, groups: list[Flags]) -> None:
        """Include more arcs, and let each group hold one arc fewer than it has cities."""
        solver, objective = self._solver, self._solver.Objective()
        for start, end in np.argwhere(arcs).tolist():
            arc = self._arcs[start, end] = solver.NumVar(0, solver.infinity(), "")
            objective.SetCoefficient(arc, self._costs[start, end])
            self._leaving[start].SetCoefficient(arc, 1)
            self._entering[end].SetCoefficient(arc, 1)
        self.included |= arcs
        for group, cut in self._cuts:
            self._count(cut, arcs & np.outer(group, group))
        for group in groups:
            self._cuts.append((group, solver.Constraint(-solver.infinity(), int(group.sum()) - 1)))
            self._count(self._cuts[-1][1], self.included & np.outer(group, group))
        self._budget.charge(8 * int(arcs.sum()))

    def solve(self) -> bool:
        if not self._budget.counted:
            self._solver.SetTimeLimit(max(1, int(self._budget.left * 1000)))
        solved: bool = self._solver.Solve() == self._solver.OPTIMAL
        self._budget.charge(300 + 3 * len(self._arcs) + self._solver.iterations() * len(self._costs) / 5)
        return solved

    def priced(self) -> tuple[float, Floats]:
        """A bound over all arcs, and their reduced costs. It holds for any prices, so the solver need not be exact."""
        entering = np.array([row.dual_value() for row in self._entering])
        reduced, terms = self._costs - entering, entering.tolist()
        for group, cut in self._cuts:
            if (price := cut.dual_value()) < 0:
                reduced[np.ix_(group, group)] -= price
                terms.append(price * (int(group.sum()) - 1))
        terms += reduced.min(axis=1).tolist()
        leaving = np.array([row.dual_value() for row in self._leaving])
        return math.fsum(terms) - _ROUNDING * sum(map(abs, terms)), reduced - leaving[:, None]

    def subtours(self) -> list[Flags]:
        """The groups of cities that the solution does not join. One of over half is implied by the rest of them."""
        labels = np.arange(len(self._costs))
        for (start, end), arc in self._arcs.items():
            if arc.solution_value() > _TOLERANCE:
                labels[labels == labels[end]] = labels[start]
        groups = (labels == label for label in set(labels.tolist()))
        return [group for group in groups if 2 * group.sum() <= len(labels)]

    def _count(self, cut: "Constraint", arcs: Flags) -> None:
        for start, end in np.argwhere(arcs).tolist():
            cut.SetCoefficient(self._arcs[start, end], 1)
        self._budget.charge(20 + int(arcs.sum()))
