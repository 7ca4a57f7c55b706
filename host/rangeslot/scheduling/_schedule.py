"""Runs a scheduler by name, and lets nothing out that the checker has not passed."""

import math

import numpy as np

from rangeslot.errors import InputError
from rangeslot.scheduling import _paper
from rangeslot.scheduling._bounds import cycle_bound
from rangeslot.scheduling._budget import Budget, unlimited
from rangeslot.scheduling._model import Model
from rangeslot.scheduling._problem import Problem, Schedule
from rangeslot.scheduling._tour import paper_tour

SCHEDULERS = ("best", "orthogonal", "grid", "greedy", "ca", "tsp", "ipa")


def schedule(
    problem: Problem,
    scheduler: str = "best",
    *,
    time_limit_s: float = 2.0,
    effort: float | None = None,
    seed: int = 0,
    periodic: bool = False,
) -> Schedule:
    """Find a collision-free schedule."""
    if scheduler not in SCHEDULERS:
        raise InputError(f"there is no scheduler {scheduler!r}; choose from {', '.join(SCHEDULERS)}.")
    seconds = time_limit_s if effort is None else effort
    if not 0 <= seconds < math.inf:
        raise InputError(f"the time limit is {seconds}; give a finite number, zero or more.")
    if periodic:
        raise InputError("periodic schedules are not available; leave the option out.")
    budget = Budget(seconds, counted=effort is not None)
    model = Model(problem)
    if model.n == 0:
        return Schedule(np.zeros(0, dtype=np.int64), 0, 0, 0, 0)
    if scheduler == "grid" and model.n > _paper.GRID_MAX_NODES:
        raise InputError(f"grid handles up to {_paper.GRID_MAX_NODES} nodes, not {model.n}; use best.")
    methods = {
        "orthogonal": lambda: _paper.orthogonal(model),
        "grid": lambda: _paper.grid_search(model),
        "ca": lambda: _paper.convex(model, range(model.n)),
        "greedy": lambda: _paper.first_fit(model, range(model.n), unlimited()),
        "ipa": lambda: _paper.path_adjusting(model, unlimited()),
        "tsp": lambda: _paper.convex(model, paper_tour(model, budget, seed)),
    }
    names = ("ca", "greedy", "ipa", "tsp") if scheduler == "best" else (scheduler,)
    delays = min((found for name in names if (found := methods[name]()) is not None), key=model.cycle)
    cycle, baseline = model.cycle(delays), int(model.slots().sum())
    period = baseline if scheduler == "orthogonal" else model.round_up(cycle + model.guard)
    return Schedule(delays, cycle, period, cycle_bound(model), baseline)
