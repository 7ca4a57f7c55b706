"""The anytime search for the shortest period, when a cycle may start before the last one has landed."""

import numpy as np

from rangeslot.scheduling import _exact, _paper, _tour
from rangeslot.scheduling._best import CycleSearch
from rangeslot.scheduling._bounds import is_negligible, period_bound
from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._eject import fit_period
from rangeslot.scheduling._model import Model
from rangeslot.scheduling._pairs import Pairs
from rangeslot.scheduling._period import back_to_back, fold, shortest_period
from rangeslot.scheduling._problem import Ints

_MOVES_A_NODE = 20
_FIRST_CUT, _SMALLEST_CUT = 0.2, 0.01


class PeriodSearch:
    """Holds the shortest period so far and the send times that allow it."""

    def __init__(self, model: Model, delays: Ints, seed: int, budget: Budget) -> None:
        self.model, self.seed = model, seed
        self.pairs = Pairs.within(model, budget)
        self.bound = period_bound(model)
        if self.pairs:  # a pair's interval must leave room before its own repeat
            self.bound = max(self.bound, *(int((one.high - one.low).max(initial=0)) for one in self.pairs.of))
        self.delays, self.period = delays, back_to_back(model, delays)
        self.offer(delays, budget)

    @property
    def settled(self) -> bool:
        return is_negligible(self.model, self.period, self.bound)

    def offer(self, delays: Ints | None, budget: Budget) -> None:
        if delays is not None:
            model, pairs = self.model, self.pairs
            period = shortest_period(pairs, delays, self.bound, budget) if pairs else back_to_back(model, delays)
            if period < self.period:
                self.delays, self.period = delays, period

    def run(self, budget: Budget) -> None:
        model = self.model
        few_links = model.heard.mean() <= 0.5  # then first fit matters more than a tour, if there is time for only one
        if few_links:
            self.offer(_paper.first_fit(model, range(model.n), budget.share(0.9)), budget)
        costs = _tour.follow_costs(model, budget.share(_tour.COSTS_SHARE))
        tour = _tour.paper_tour(model, costs, self.seed, budget.share(0.8))
        self.offer(_paper.convex(model, tour), budget)
        self.offer(self._round_trip(tour), budget)
        if not few_links:
            self.offer(_paper.first_fit(model, range(model.n), budget.share(0.2)), budget)
        self.offer(_paper.orthogonal(model), budget.share(0.1))
        self.offer(_paper.path_adjusting(model, budget.share(0.3)), budget)
        if model.n <= _paper.GRID_MAX_NODES:
            self.offer(_paper.grid_search(model), budget)
        if not self.settled:
            self.offer(_paper.first_fit(model, tour, budget.share(0.5)), budget)
            one_cycle = CycleSearch(model, self.seed)
            one_cycle.run(budget.share(0.25 if self.pairs else 0.9))
            self.offer(one_cycle.delays, budget)
        if self.pairs:
            self._descend(self.pairs, budget)
        self.delays = fold(model, self.delays, self.period)

    def prove(self, budget: Budget) -> None:
        if self.period > self.bound:
            proof = _exact.prove_period(self.pairs or Pairs(self.model), self.period, self.bound, self.seed, budget)
            self.period, self.bound = proof.value, proof.bound
            if proof.delays is not None:
                self.delays = fold(self.model, proof.delays, self.period)

    def _round_trip(self, tour: list[int]) -> Ints:
        """The tour with no node held back to time zero, so that its period is the tour's length."""
        model = self.model
        held = _paper.convex(model, tour, lead=int(model.tail.max()))
        return held - held.min()

    def _descend(self, pairs: Pairs, budget: Budget) -> None:
        """Ask for a shorter period again and again: much shorter while that works, then by less and for longer."""
        rng, grid = np.random.default_rng(self.seed), self.model.grid
        cut, moves = _FIRST_CUT, _MOVES_A_NODE * self.model.n
        while not budget.spent and not self.settled:
            period = max(self.bound, int(self.period * (1 - cut * rng.uniform(0.1, 1))) // grid * grid)
            found = fit_period(pairs, self.delays, period, moves, rng, budget)
            if found is None:
                cut = max(cut / 2, _SMALLEST_CUT)
            else:
                self.delays, self.period = found, period
                cut = min(cut * 2, _FIRST_CUT)
