"""The anytime search for the shortest report cycle: the paper's methods first, then whichever search suits."""

import random
from functools import cached_property

import numpy as np

from rangeslot.scheduling import _exact, _paper, _tour
from rangeslot.scheduling._anneal import Annealer
from rangeslot.scheduling._beam import Beam
from rangeslot.scheduling._bounds import cycle_bound, is_negligible
from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._eject import fit_cycle
from rangeslot.scheduling._model import Model
from rangeslot.scheduling._pairs import MOST_NODES_IN_TABLE, Pairs
from rangeslot.scheduling._problem import Ints

_BEAM_FROM_NODES = 40
_RUN_S_A_PAIR = 3e-4  # an annealing run needs about this long, times N², to settle
_POLISH = 0.1  # share of the time


class CycleSearch:
    """Holds the best schedule so far, which is valid from the start."""

    def __init__(self, model: Model, seed: int) -> None:
        self.model, self.seed = model, seed
        self.bound = cycle_bound(model)
        self.delays = _paper.convex(model, range(model.n))
        self.cycle = model.cycle(self.delays)
        self.pairs: Pairs | None = None
        self._costs: Ints | None = None

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @property
    def settled(self) -> bool:
        return is_negligible(self.model, self.cycle, self.bound)

    def offer(self, delays: Ints | None) -> bool:
        if delays is None or self.model.cycle(delays) >= self.cycle:
            return False
        self.delays, self.cycle = delays, self.model.cycle(delays)
        return True

    def costs(self, budget: Budget) -> Ints:
        if self._costs is None:
            self._costs = _tour.follow_costs(self.model, budget.share(_tour.COSTS_SHARE))
        return self._costs

    def run(self, budget: Budget) -> None:
        """Each of the paper's methods runs until it ends or can no longer win, so none of them does better."""
        model = self.model
        if model.n <= _paper.GRID_MAX_NODES and self.cycle > self.bound:
            self.offer(_paper.grid_search(model))
        # In a large network where most nodes hear each other, a tour is both quicker and far better than first fit.
        large = model.n > MOST_NODES_IN_TABLE and model.heard.mean() > 0.5
        if not large:
            self.offer(_paper.first_fit(model, range(model.n), budget.share(0.9), self.cycle))
        if self.cycle == self.bound:
            return
        costs = self.costs(budget)
        order = None
        if _tour.chain_bound(costs, model.tail) < self.cycle:
            order = _tour.paper_tour(model, costs, self.seed, budget.share(0.8))
            self.offer(_paper.convex(model, order))
        if not self.settled:
            self.pairs = Pairs.within(model, budget)
            if order or not self.pairs:
                order = _tour.shortest_path(model, costs, order, self.seed, budget.share(0.1 if self.pairs else 0.7))
                self.offer(_paper.convex(model, order))
                if not self.offer(_paper.first_fit(model, order, budget.share(0.6), self.cycle)):
                    order = self._more_paths(order, budget.share(min(0.7 if self.pairs else 0.9, model.n / 150)))
        if large:
            self.offer(_paper.first_fit(model, range(model.n), budget.share(0.5), self.cycle))
        beam = None
        if self.pairs and model.n >= _BEAM_FROM_NODES and not self.settled and self.pairs.has_time_for_masks(budget):
            beam = Beam(self.pairs, self.rng, budget)
            if not self.offer(beam.run(4, self._step_ps, budget.share(0.2))):
                beam = None
        self.offer(_paper.path_adjusting(model, budget.share(0.25), self.cycle))
        if self.pairs and not self.settled and not budget.spent:
            if beam:
                self._widen(beam, budget.share(1 - _POLISH))
            elif self.pairs.has_time_for_masks(budget):
                self._anneal(self.pairs, order, budget.share(1 - _POLISH * (model.n < _BEAM_FROM_NODES)))
            self._polish(self.pairs, budget)

    def prove(self, budget: Budget) -> None:
        if self.cycle > self.bound:
            self.pairs = self.pairs or Pairs(self.model)
            proof = _exact.prove_cycle(self.pairs, self.cycle, self.bound, self.seed, budget)
            self.offer(proof.delays)
            self.bound = proof.bound

    @property
    def _step_ps(self) -> float:
        return (self.cycle - float(self.model.tail.mean())) / self.model.n

    def _more_paths(self, order: list[int], budget: Budget) -> list[int]:
        """Where packets cannot overtake each other, the path is all that matters: try it from fresh starts too."""
        model, attempt = self.model, 0
        shortest = model.cycle(_paper.convex(model, order))
        while not budget.spent and not self.settled and model.n > _tour.ENUMERATE_UP_TO:
            attempt += 1
            start = order if attempt % 2 or not self.pairs else self.rng.permutation(model.n).tolist()
            found = _tour.shortest_path(model, self.costs(budget), start, self.seed + attempt, budget)
            self.offer(delays := _paper.convex(model, found))
            if model.cycle(delays) < shortest:
                order, shortest = found, model.cycle(delays)
        return order

    def _widen(self, beam: Beam, budget: Budget) -> None:
        """Passes of the beam search, each as wide as a third of the time allows."""
        width = 8.0
        while (left := budget.left) > 0 and not self.settled:
            self.offer(beam.run(min(int(width), beam.widest), self._step_ps, budget))
            took = max(left - budget.left, 1e-6)
            width = min(max(1, width * min(budget.seconds / 3, budget.left * 0.8) / took), beam.widest)

    def _anneal(self, pairs: Pairs, order: list[int] | None, budget: Budget) -> None:
        """Several short runs, then the better half of them again for longer, and so on down to one."""
        n = self.model.n
        annealer = Annealer(pairs, self.costs(budget), random.Random(self.seed), budget)
        rounds = int(np.clip(np.log2(1 + max(budget.left, 0) / (_RUN_S_A_PAIR * n**2)), 0, 4)) + 1
        starts = [np.argsort(self.delays, kind="stable").tolist(), order or np.argsort(-self.model.tail).tolist()]
        orders = [starts[~run % 2] for run in range(2 ** (rounds - 1))]
        for remaining in range(rounds, 0, -1):
            share, results = budget.share(1 / remaining), []
            for run, start in enumerate(orders):
                if self.settled or share.spent:
                    return
                found, delays = annealer.run(start, self.bound, share.share(1 / (len(orders) - run)))
                self.offer(delays)
                results.append((self.model.cycle(delays), found))
            orders = [found for _, found in sorted(results)[: len(results) // 2]]

    def _polish(self, pairs: Pairs, budget: Budget) -> None:
        """Ejection reaches schedules that no order of first fit gives."""
        while not budget.spent and self.cycle > self.bound:
            target = max(self.bound, self.cycle - 1 - self.cycle // 2000)
            found = fit_cycle(pairs, self.delays, target, 10 * self.model.n, self.rng, budget)
            if found is not None:
                self.offer(pairs.compact(found, budget))
