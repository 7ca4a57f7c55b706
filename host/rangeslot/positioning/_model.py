"""The robust least-squares problem of one instant.

A state has a row for each board: x, y, z and its range offset. A range is the distance plus the offsets of both ends,
plus an error with a heavy tail on the long side, since a blocked path is never short.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from rangeslot.positioning._arrays import Flags, Floats, Ints
from rangeslot.positioning._links import Ranges

HEIGHT_PRIOR_M = 5.0
_LOOSE = 100.0**-2  # keeps the normal matrix definite where nothing holds a board
_TAIL_LONG, _TAIL_SHORT = 4.0, 16.0  # the squared misfit, in standard deviations, that halves a link's weight


def loss(miss: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Each link's negative log-likelihood, and its weight from 0 to 1."""
    tail = np.where(miss > 0, _TAIL_LONG, _TAIL_SHORT)
    growth = 1 + miss * miss / (variance * tail)
    return tail / 2 * np.log(growth), 1 / growth


class Fit(NamedTuple):
    """A state, and the problem made linear at the step before it."""

    state: Floats
    cost: float
    miss: Floats
    weight: Floats
    """In 1/m²."""
    slopes: Floats
    """Of each range, by the eight numbers of its two ends."""


@dataclass(frozen=True)
class Shape:
    """Where each link's slopes go in the normal matrix. What is not solved for goes to a last row, which is cut off."""

    free: Flags
    """N×4."""
    places: Ints
    """N×4."""
    columns: Ints
    cells: Ints
    size: int

    @classmethod
    def of(cls, ranges: Ranges, free: Flags) -> "Shape":
        size = int(free.sum())
        places = np.full(free.shape, size)
        places[free] = np.arange(size)
        columns = np.concatenate([places[ranges.i], places[ranges.j]], axis=1)
        return cls(free, places, columns, (columns[:, :, None] * (size + 1) + columns[:, None, :]).ravel(), size)

    def normal(self, slopes: Floats, weight: Floats, miss: Floats) -> tuple[Floats, Floats]:
        weighted, side = slopes * weight[:, None], self.size + 1
        matrix: Any = np.bincount(self.cells, (weighted[:, :, None] * slopes[:, None, :]).ravel(), side * side)
        pull: Any = np.bincount(self.columns.ravel(), (weighted * miss[:, None]).ravel(), side)
        return matrix.reshape(side, side)[:-1, :-1], pull[:-1]


class Prior(NamedTuple):
    """A Gaussian over the numbers that are solved for."""

    mean: Floats
    information: Floats
    loose: Floats

    @classmethod
    def of(cls, shape: Shape, offsets: Floats, information: Floats, height_m: float) -> "Prior":
        mean, matrix = np.zeros(shape.size), np.zeros((shape.size, shape.size))
        heights, places = shape.places[shape.free[:, 2], 2], shape.places[:, 3]
        mean[heights], mean[places] = height_m, offsets
        matrix[heights, heights] = HEIGHT_PRIOR_M**-2
        matrix[np.ix_(places, places)] = information
        return cls(mean, matrix, matrix + _LOOSE * np.eye(shape.size))


@dataclass(frozen=True)
class Model:
    ranges: Ranges
    shape: Shape
    prior: Prior
    scale_m: float
    """The standard deviation of the error that stays with a link, such as multipath, which no averaging removes."""

    def at_scale(self, scale_m: float) -> "Model":
        return replace(self, scale_m=scale_m)

    def judge(self, state: Floats) -> Fit:
        i, j, range_m, variance = self.ranges
        one, other = state[i], state[j]
        slopes = np.ones((len(i), 8))
        along = one[:, :3] - other[:, :3]
        distance = np.sqrt(np.einsum("ij,ij->i", along, along) + 1e-12)
        slopes[:, :3] = along / distance[:, None]
        slopes[:, 4:7] = -slopes[:, :3]
        miss = range_m - distance - one[:, 3] - other[:, 3]
        variance = variance + self.scale_m**2
        costs, weight = loss(miss, variance)
        away = state[self.shape.free] - self.prior.mean
        return Fit(state, costs.sum() + away @ self.prior.information @ away / 2, miss, weight / variance, slopes)

    def solve(self, state: Floats, tolerance: float = 0.01, steps: int = 40) -> Fit:
        """Levenberg-Marquardt on reweighted squares, until a step promises less gain in cost than the tolerance."""
        fit, damping, free = self.judge(state), 0.0, self.shape.free
        for _ in range(steps):
            matrix, pull = self.shape.normal(fit.slopes, fit.weight, fit.miss)
            matrix += self.prior.loose
            pull -= self.prior.information @ (fit.state[free] - self.prior.mean)
            while True:
                step = dposv(matrix + damping * np.eye(len(pull)) if damping else matrix, pull)[1]
                state, promise = fit.state.copy(), float(step @ pull) / 2
                state[free] += step
                if promise < tolerance and np.abs(step).max() < 0.1:
                    return fit._replace(state=state, cost=fit.cost - promise)
                trial = self.judge(state)
                if trial.cost < fit.cost:
                    fit, damping = trial, damping / 4
                    break
                if damping > 1e9:
                    return fit
                damping = max(8 * damping, 0.01 * float(fit.weight.mean()))
        return fit

    def settle(self, state: Floats) -> Fit:
        """Solve from afar. The scale narrows by stages, or every link would pass for an outlier."""
        for scale_m in (2.0, 0.6, 0.2):
            if scale_m > self.scale_m:
                state = self.at_scale(scale_m).solve(state, 0.05, 20).state
        return self.solve(state)

    def covariance(self, fit: Fit) -> Floats:
        """With a last row and column of zeros, for what is not solved for."""
        matrix = self.shape.normal(fit.slopes, fit.weight, fit.miss)[0] + self.prior.loose
        covariance = np.zeros((len(matrix) + 1,) * 2)
        covariance[:-1, :-1] = dposv(matrix, np.eye(len(matrix)))[1]
        return covariance
