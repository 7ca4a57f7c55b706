"""Proves a schedule optimal, or finds the one that is, with OR-Tools' CP-SAT."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._pairs import Pairs
from rangeslot.scheduling._problem import Ints

if TYPE_CHECKING:
    from ortools.sat.python.cp_model import CpModel, IntVar

MAX_NODES = 40
_MOST_CHOICES = 40_000  # of how many periods lie between two packets; far beyond what can be proved
_LARGEST = 2**52  # the solver reports its bound as a float


class Proof(NamedTuple):
    delays: Ints | None
    """Better than the schedule given, if one was found."""
    value: int
    bound: int


def prove_cycle(pairs: Pairs, known: int, bound: int, seed: int, budget: Budget) -> Proof:
    """Look for a report cycle from `bound` to just under `known`. Send times are counted in steps of the grid."""
    from ortools.sat.python import cp_model

    model, grid = pairs.model, pairs.model.grid
    if known > _LARGEST:
        return Proof(None, known, bound)
    sat = cp_model.CpModel()
    cycle = sat.new_int_var(bound, known - 1, "")
    sends = [sat.new_int_var(0, (known - 1 - tail) // grid, "") for tail in model.tail.tolist()]
    for node, (other, low, high) in enumerate(pairs.of):
        sat.add(grid * sends[node] + int(model.tail[node]) <= cycle)
        for before in range(node):
            runs = np.column_stack([low // grid + 1, high // grid - 1])[other == before]
            banned = cp_model.Domain.from_intervals(runs[runs[:, 0] <= runs[:, 1]].tolist())
            sat.add_linear_expression_in_domain(sends[node] - sends[before], banned.complement())
    for receiver in range(model.n):  # implied by the above, but it gives the solver far stronger bounds
        begin, end = model.begin[:, receiver].tolist(), model.end[:, receiver].tolist()
        sat.add_no_overlap(
            sat.new_fixed_size_interval_var(grid * sends[node] + begin[node], end[node] - begin[node], "")
            for node in np.flatnonzero(model.heard[:, receiver])
        )
    return _minimise(sat, cycle, 1, sends, grid, Proof(None, known, bound), seed, budget)


def prove_period(pairs: Pairs, known: int, bound: int, seed: int, budget: Budget) -> Proof:
    """Look for a period from `bound` to just under `known`. Each difference lies between repeats of an interval."""
    from ortools.sat.python import cp_model

    grid = pairs.model.grid
    least, most = bound // grid, known // grid - 1
    turns = pairs.reach // bound + 4
    if turns * pairs.size > _MOST_CHOICES or turns * most > _LARGEST:
        return Proof(None, known, bound)
    sat = cp_model.CpModel()
    period = sat.new_int_var(least, most, "")
    sends = [sat.new_int_var(0, most if node else 0, "") for node in range(pairs.model.n)]
    for node, intervals in enumerate(pairs.of):
        sat.add(sends[node] < period)
        for other, low, high in zip(*(column.tolist() for column in intervals), strict=True):
            if other < node and high - low > grid:
                low, high, apart = low // grid, high // grid, sends[node] - sends[other]
                ends = [edge // size for edge in (low, high) for size in (least, most)]
                choices = []
                for turn in range(min(ends) - 1, max(ends) + 3):
                    choices.append(sat.new_bool_var(""))
                    sat.add(apart + turn * period >= high).only_enforce_if(choices[-1])
                    sat.add(apart + (turn - 1) * period <= low).only_enforce_if(choices[-1])
                sat.add_exactly_one(choices)
    # Without the linear relaxation, the bounds of the period and the sends chase each other a picosecond at a time.
    return _minimise(sat, period, grid, sends, grid, Proof(None, known, bound), seed, budget, full_lp=True)


def _minimise(
    sat: "CpModel",
    goal: "IntVar",
    unit: int,
    sends: list["IntVar"],
    grid: int,
    given: Proof,
    seed: int,
    budget: Budget,
    *,
    full_lp: bool = False,
) -> Proof:
    from ortools.sat.python import cp_model

    if budget.spent:
        return given
    sat.minimize(goal)
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.random_seed = seed % 2**31
    solver.parameters.linearization_level = 2 if full_lp else 1
    solver.parameters.catch_sigint_signal = False
    solver.parameters.absolute_gap_limit = 0
    if budget.counted:
        solver.parameters.max_deterministic_time = budget.left / 4
    else:
        solver.parameters.max_time_in_seconds = budget.left
    status = solver.solve(sat)
    budget.charge(4e6 * solver.deterministic_time)
    if status == cp_model.INFEASIBLE:
        return given._replace(bound=given.value)
    bound = max(given.bound, min(math.floor(solver.best_objective_bound) * unit, given.value))
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return given._replace(bound=bound) if status == cp_model.UNKNOWN else given
    value = solver.value(goal) * unit
    delays = np.array([solver.value(send) for send in sends], dtype=np.int64) * grid
    return Proof(delays, value, value if status == cp_model.OPTIMAL else bound)
