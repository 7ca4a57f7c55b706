"""Runs a scheduler by name."""

import math

import numpy as np

from rangeslot.errors import InputError
from rangeslot.scheduling import _exact, _paper, _solvers, _tour
from rangeslot.scheduling._best import CycleSearch
from rangeslot.scheduling._bounds import cycle_bound
from rangeslot.scheduling._budget import Budget, unlimited
from rangeslot.scheduling._model import Model
from rangeslot.scheduling._path_bound import path_bound
from rangeslot.scheduling._periodic import PeriodSearch
from rangeslot.scheduling._problem import Ints, Problem, Schedule

SCHEDULERS = ("best", "exact", "orthogonal", "grid", "greedy", "ca", "tsp", "ipa")

_MAX_NODES = {"grid": _paper.GRID_MAX_NODES, "exact": _exact.MAX_NODES}
_PROVE_UP_TO_NODES = 12
_SOLVER_START_S = 1.0  # importing CP-SAT cannot be interrupted
_IPA_PATIENCE_S = 20.0
_BOUND_SHARE = 0.2  # of the time, at most


def schedule(
    problem: Problem,
    scheduler: str = "best",
    *,
    time_limit_s: float = 2.0,
    effort: float | None = None,
    seed: int = 0,
    periodic: bool = False,
) -> Schedule:
    """Find a collision-free schedule with one of `SCHEDULERS`.

    `best`, `exact` and `tsp` return what they have at `time_limit_s`. With `effort` they count their work in place of
    the clock, 1.0 being about a second's worth, and a seed then gives the same result on every run. With `periodic`,
    cycles may overlap: `best` and `exact` minimise the period, and the others get the shortest that their delays allow.
    """
    if scheduler not in SCHEDULERS:
        raise InputError(f"there is no scheduler {scheduler!r}; choose from {', '.join(SCHEDULERS)}.")
    if problem.nodes > (most := _MAX_NODES.get(scheduler, problem.nodes)):
        raise InputError(f"the scheduler {scheduler} takes up to {most} nodes, not {problem.nodes}; use best.")
    _solvers.require(scheduler)
    seconds = time_limit_s if effort is None else effort
    if not 0 <= seconds < math.inf:
        raise InputError(f"the time limit or effort is {seconds}; give a finite number, zero or more.")
    if problem.nodes == 0:
        return Schedule(np.zeros(0, dtype=np.int64), 0, 0, 0, 0)
    budget, seed = Budget(seconds, counted=effort is not None), int(seed) % 2**63
    model = Model(problem)
    baseline = int(model.slots().sum())
    searching = scheduler in ("best", "exact")
    if periodic:
        start = _paper_method(model, "ca" if searching else scheduler, seed, budget)
        repeating = PeriodSearch(model, start, seed, budget if searching else unlimited())
        if searching:
            _search(repeating, scheduler == "exact", budget)
        return Schedule(repeating.delays, model.cycle(repeating.delays), repeating.period, repeating.bound, baseline)
    if searching:
        single = CycleSearch(model, seed)
        # The search is not told of this bound, nor charged for it under `effort`, so it takes the same steps.
        bound = path_bound(model, single.bound, Budget(_BOUND_SHARE * budget.left, counted=budget.counted))
        _search(single, scheduler == "exact", budget)
        delays, bound = single.delays, max(bound, single.bound)
    else:
        delays, bound = _paper_method(model, scheduler, seed, budget), cycle_bound(model)
    cycle = model.cycle(delays)
    period = baseline if scheduler == "orthogonal" else model.round_up(cycle + model.guard)
    return Schedule(delays, cycle, period, bound, baseline)


def _search(search: CycleSearch | PeriodSearch, exact: bool, budget: Budget) -> None:
    """A few nodes are searched out long before the limit, and the solver can then often prove the result."""
    nodes = search.model.n
    enough = 0.05 + nodes**3 * (5e-4 if isinstance(search, CycleSearch) else 2e-3)
    small = nodes <= _PROVE_UP_TO_NODES and isinstance(search, CycleSearch)
    proving = exact or (small and budget.left > _SOLVER_START_S and _solvers.has_ortools())
    search.run(budget.share(min(0.3 if proving else 1, enough / max(budget.left, 1e-9))))
    if exact or (proving and not search.settled):
        search.prove(budget)


def _paper_method(model: Model, name: str, seed: int, budget: Budget) -> Ints:
    if name == "orthogonal":
        return _paper.orthogonal(model)
    if name == "grid":
        return _paper.grid_search(model)
    if name == "ca":
        return _paper.convex(model, range(model.n))
    if name == "tsp":
        return _paper.convex(
            model, _tour.paper_tour(model, _tour.follow_costs(model, budget.share(_tour.COSTS_SHARE)), seed, budget)
        )
    patience = Budget(max(budget.seconds, _IPA_PATIENCE_S), counted=budget.counted)
    delays = (
        _paper.path_adjusting(model, patience)
        if name == "ipa"
        else _paper.first_fit(model, range(model.n), unlimited())
    )
    if delays is None:
        raise InputError(f"ipa has not settled after {patience.seconds:g} s; raise the time limit, or use best.")
    return delays
