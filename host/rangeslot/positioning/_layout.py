"""Keeps the boards' layout from one instant to the next. Boards are numbers here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rangeslot.positioning._arrays import Flags, Floats
from rangeslot.positioning._errors import USUAL_SCALE_M, Errors
from rangeslot.positioning._frame import Stillness, aligned, by_convention, without_drift
from rangeslot.positioning._links import MAX_BOARDS, Ranges
from rangeslot.positioning._model import Fit, Model, Prior, Shape
from rangeslot.positioning._search import CLEARLY, elsewhere, layouts, rivals, unfolded
from rangeslot.positioning._support import misplaced_m

_REVIEW_S = 1.0
_SEARCH_S = 4.0, 300.0  # the wait before a layout in doubt is sought afresh doubles, from and to
_MOVED_M = 0.5  # about where a link's multipath error becomes a new one
_POOR_SCALE_M = 0.3
_FRESH_M = 0.05
_LEAST_DEPTH_GAIN = 2.0  # in cost, for each height that a survey in three dimensions adds


class Estimate(NamedTuple):
    points: Floats
    covariance: Floats
    """N×3×3."""
    rival_m: Floats
    """N×2: how far away, across and in height, each board is in a layout that fits about as well."""
    at_odds: Flags
    """Most of its links disagree with its position."""


class Layout:
    def __init__(self, *, surveying: bool, level: bool, height_m: float) -> None:
        """On the `level` every board but the anchors is at `height_m`. Otherwise that is where heights are sought."""
        self._surveying, self._level, self._height_m = surveying, level, height_m
        self.solid = not level and not surveying
        """Whether heights are solved for."""
        self.state = np.zeros((MAX_BOARDS, 4))
        self.placed = np.zeros(MAX_BOARDS, dtype=bool)
        self._rest = np.full((MAX_BOARDS, 3), np.nan)  # where each board last came to rest
        self._stillness = Stillness(MAX_BOARDS)
        self._errors = Errors()
        self._model: Model | None = None
        self._anchors = self._boards = self._at_odds = np.zeros(0, dtype=bool)
        self._rivals: list[Floats] = []
        self._rival_m = np.zeros((0, 2))
        self._misplaced_m: Floats = np.zeros(0)
        self._now = self._reviewed = self._search_at = -np.inf
        self._wait = _SEARCH_S[0]
        self._order: list[int] = []

    def forget(self, board: int) -> None:
        self.placed[board], self._rest[board], self.state[board] = False, np.nan, 0
        self._errors.forget(board)

    def rewire(self, ranges: Ranges, boards: Flags, anchors: Flags, order: list[int]) -> None:
        """Take a new set of links. `order` is that of the boards' names."""
        if len(boards) != len(self._boards) or (boards != self._boards).any():
            self._reviewed, self._rivals = -np.inf, []
        self._boards, self._anchors, self._order = boards, anchors, [board for board in order if boards[board]]
        self.placed[: len(boards)] &= boards
        self._model = self._build(ranges, self.solid, self._model.scale_m if self._model else USUAL_SCALE_M)

    def update(self, time_s: float, ranges: Ranges) -> Estimate:
        assert self._model
        count, self._now = len(self._boards), time_s
        state = self.state[:count].copy()
        others: list[Floats] = []
        new = (self._boards & ~self.placed[:count]).any()
        review = new or not 0 <= time_s - self._reviewed < _REVIEW_S - 1e-9
        if review:
            self._misplaced_m = misplaced_m(ranges, self._anchors, state)
        if (doubt := self._misplaced_m).any():
            ranges = ranges._replace(variance=ranges.variance + (2 * (doubt[ranges.i] + doubt[ranges.j])) ** 2)
        model = self._model = Model(ranges, self._model.shape, self._model.prior, self._model.scale_m)
        if not review:
            fit = model.solve(state, tolerance=0.5, steps=8)
        else:
            if new:
                self._wait = _SEARCH_S[0]
            if new or (time_s >= self._search_at and self._in_doubt(model)):
                model, fit, others = self._search(model, state)
                self._search_at, self._wait = time_s + self._wait, min(2 * self._wait, _SEARCH_S[1])
            else:
                fit = model.solve(state, tolerance=0.1, steps=12)
            model, fit = self._review(model, fit, others)
        self.state[:count], self.placed[:count] = fit.state, self._boards
        covariance, places = model.covariance(fit), model.shape.places[:, :3]
        blocks = covariance[places[:, :, None], places[:, None, :]]
        if self._surveying:
            axes, boards = 2 + self.solid, self._boards
            own = places[boards, :axes]
            blocks[boards, :axes, :axes] = without_drift(covariance, own, fit.state[boards])
            self.state[:count, :3] = self._framed(fit.state[:, :3])
        if ranges.variance.max() > _FRESH_M**2:
            blocks[:, [0, 1], [0, 1]] += _shared_variance(ranges, fit)[:, None]
        return Estimate(self.state[:count, :3], blocks, self._rival_m, self._at_odds | (doubt > 0))

    def _build(self, ranges: Ranges, solid: bool, scale_m: float) -> Model:
        free = np.stack([self._boards, self._boards, self._boards & solid, np.ones_like(self._boards)], axis=1)
        shape = Shape.of(ranges, free)
        return Model(ranges, shape, Prior.of(shape, *self._errors.offsets(len(free)), self._height_m), scale_m)

    def _in_doubt(self, model: Model) -> bool:
        may_rise = self._surveying and not self._level and not self.solid
        return may_rise or model.scale_m > _POOR_SCALE_M or bool(self._at_odds.any())

    def _search(self, model: Model, state: Floats) -> tuple[Model, Fit, list[Floats]]:
        """The best layout from a fresh start, unless the present one is about as good, and the runners-up."""
        state[self._boards & ~self.placed[: len(state)], 2] = self._height_m
        usual = model.at_scale(USUAL_SCALE_M)
        fits = layouts(usual, state, self._anchors)
        if self.placed.any():
            kept = unfolded(usual, usual.solve(state))
            fits.insert(int(kept.cost > fits[0].cost + CLEARLY), kept)
        model, fit = self._rescaled(usual, fits[0], 4)
        heights = int(self._boards.sum()) - 3
        if self._surveying and not self._level and not self.solid and len(model.ranges.i) > 3 * heights + 3 > 3:
            deep = self._build(model.ranges, True, USUAL_SCALE_M)
            deep_fits = layouts(deep, state, self._anchors)
            deep, deep_fit = self._rescaled(deep, deep_fits[0], 4)
            gain = model.solve(fit.state).cost - deep.at_scale(model.scale_m).solve(deep_fit.state).cost
            gain += (len(model.ranges.i) - 3 * heights - 3) * np.log(model.scale_m / deep.scale_m)
            if gain > _LEAST_DEPTH_GAIN * heights + CLEARLY:
                self.solid, model, fit, fits = True, deep, deep_fit, deep_fits
                self._rivals = []
        return model, fit, [other.state for other in fits[1:] if other.cost < fits[0].cost + 3 * CLEARLY]

    def _rescaled(self, model: Model, fit: Fit, rounds: int) -> tuple[Model, Fit]:
        for _ in range(rounds):
            model = model.at_scale(self._errors.scale_m(model, fit))
            fit = model.solve(fit.state, tolerance=0.02)
        return model, fit

    def _review(self, model: Model, fit: Fit, others: list[Floats]) -> tuple[Model, Fit]:
        """What need not be done at every fix: look for a better layout or an equal one, and learn."""
        near = elsewhere(model, fit.state)
        if (near[2] < -CLEARLY).any():
            fit = unfolded(model, fit)
            near = elsewhere(model, fit.state)
        starts = [*others, *self._rivals, *rivals(model, fit.state, self._anchors, near)]
        fits = [model.solve(start, tolerance=0.05, steps=15) for start in starts]
        best = min(fits, key=lambda other: other.cost, default=fit)
        if best.cost < fit.cost - (CLEARLY if self.placed.any() else 0.1):
            fits.append(fit)
            fit = best
            near = elsewhere(model, fit.state)
        self._weigh_rivals(fit, fits)
        boards, points, extra = near
        close = extra < 2 * CLEARLY
        np.maximum.at(self._rival_m[:, 1], boards[close], np.abs(points[close, 2] - fit.state[boards[close], 2]))

        model, fit = self._rescaled(model, fit, 1)
        ends, count = np.append(model.ranges.i, model.ranges.j), len(fit.state)
        wrong = np.abs(fit.miss) > 0.3 + 3 * np.sqrt(model.ranges.variance + min(model.scale_m, _POOR_SCALE_M) ** 2)
        links = np.bincount(ends, minlength=count)
        self._at_odds = (2 * np.bincount(ends, np.tile(wrong, 2), count) >= links) & (links > 1)
        self._learn(model, fit)
        prior = Prior.of(model.shape, *self._errors.offsets(count), self._height_m)
        self._model, self._reviewed = replace(model, prior=prior), self._now
        return model, fit

    def _weigh_rivals(self, fit: Fit, others: list[Fit]) -> None:
        self._rival_m, self._rivals = np.zeros((len(fit.state), 2)), []
        for other in others:
            if other.cost < fit.cost + CLEARLY:
                points = other.state[:, :3]
                if self._surveying:
                    points = aligned(points, fit.state, self._boards * 1.0, 2 + self.solid, rounds=6)
                away = (points - fit.state[:, :3]) * self._boards[:, None]
                away = np.stack([np.hypot(away[:, 0], away[:, 1]), np.abs(away[:, 2])], axis=1)
                if (away[:, 0] > self._rival_m[:, 0] + _MOVED_M).any():
                    self._rivals.append(other.state)
                self._rival_m = np.maximum(self._rival_m, away)

    def _learn(self, model: Model, fit: Fit) -> None:
        points = self._framed(fit.state[:, :3]) if self._surveying else fit.state[:, :3]
        rest = self._rest[: len(points)]
        moved = self._boards & (np.linalg.norm((points - rest)[:, :2], axis=1) > _MOVED_M)
        unsure = (self._rival_m[:, 0] > _MOVED_M) | self._at_odds
        i, j = model.ranges[:2]
        if self._now > self._reviewed > -np.inf:
            self._errors.age(self._now - self._reviewed)
        if (lesson := (moved[i] | moved[j]) & ~unsure[i] & ~unsure[j]).any():
            self._errors.learn(model, model.judge(fit.state), lesson)
        moved |= self._boards & np.isnan(rest[:, 0])
        rest[moved] = points[moved]

    def _framed(self, points: Floats) -> Floats:
        """The frame stays with the boards that have been longest at rest."""
        self._stillness.watch(self._now, points, self._boards)
        rest = self._rest[: len(points)]
        known = self._boards & ~np.isnan(rest[:, 0])
        if known.sum() < 3:
            points = points.copy()
            points[self._order] = by_convention(points[self._order], self.solid) + np.array([0, 0, self._height_m])
            self._rest[:] = np.nan
            rest[self._boards] = points[self._boards]
            return points
        weight = known * self._stillness.weight[: len(points)]
        return aligned(points, np.where(known[:, None], rest, 0), weight, 2 + self.solid)


def _shared_variance(ranges: Ranges, fit: Fit) -> Floats:
    """A board's turn since its last ranges puts all of them out together, so that part does not average away."""
    ends, weight, count = np.append(ranges.i, ranges.j), np.tile(fit.weight, 2), len(fit.state)
    stale = np.tile(np.maximum(ranges.variance - _FRESH_M**2, 0), 2)
    return np.bincount(ends, weight * stale, count) / (np.bincount(ends, weight, count) + 1e-12) / 4
