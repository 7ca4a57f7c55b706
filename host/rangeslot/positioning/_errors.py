"""Learns the boards' steady range offsets, and how large the errors are that remain.

A still link repeats its error, so hearing it again proves nothing. Only a link with an end that has moved is a lesson.
"""

import numpy as np

from rangeslot.positioning._arrays import Flags, Floats
from rangeslot.positioning._links import MAX_BOARDS
from rangeslot.positioning._model import Fit, Model

USUAL_SCALE_M = 0.1
_LEAST_SCALE_M = 0.005
_TELLING_M = 0.05  # a link that is much noisier than this and the scale says little of the scale
_USUAL_WORTH = 3.0  # in spare links
_COMMON_OFFSET_M = 0.3  # of a range, the same for all links
_OWN_OFFSET_M = 0.07  # of one board
_KEEP = 0.98  # of what was learnt, at each lesson
_MEMORY_S = 1800.0  # offsets drift, as with temperature
_CONSISTENCY = 1.35  # what the robust weights take from the mean square of Gaussian errors


class Errors:
    def __init__(self) -> None:
        self._information = np.zeros((MAX_BOARDS, MAX_BOARDS))
        self._pull = np.zeros(MAX_BOARDS)
        self._evidence = np.zeros(2)

    def offsets(self, count: int) -> tuple[Floats, Floats]:
        """Their mean and their information matrix."""
        own, common = _OWN_OFFSET_M**2, (_COMMON_OFFSET_M / 2) ** 2
        information = (np.eye(count) - common / (own + count * common)) / own + self._information[:count, :count]
        return np.linalg.solve(information, self._pull[:count]), information

    def scale_m(self, model: Model, fit: Fit) -> float:
        """One step towards the scale that the misfits bear out."""
        squares, spare = self._evidence + _evidence(model, fit).sum(axis=1)
        seen_m = max(np.sqrt(max(squares, 0) / (spare + 1e-9)), _LEAST_SCALE_M)
        # Sites differ tenfold, so the usual scale and the one seen are averaged as logarithms.
        return float(USUAL_SCALE_M * (seen_m / USUAL_SCALE_M) ** (spare / (spare + _USUAL_WORTH)))

    def learn(self, model: Model, fit: Fit, links: Flags) -> None:
        matrix, pull = model.shape.normal(fit.slopes, fit.weight * links, fit.miss)
        offsets = model.shape.places[:, 3]
        places = np.setdiff1d(np.arange(len(pull)), offsets)
        across = matrix[np.ix_(places, offsets)]
        through = np.linalg.solve((matrix + model.prior.loose)[np.ix_(places, places)], across).T
        information, count = matrix[np.ix_(offsets, offsets)] - through @ across, len(offsets)
        self._fade(_KEEP)
        self._information[:count, :count] += information
        self._pull[:count] += information @ fit.state[:, 3] + pull[offsets] - through @ pull[places]
        self._evidence += _evidence(model, fit) @ links

    def age(self, seconds: float) -> None:
        self._fade(float(np.exp(-seconds / _MEMORY_S)))

    def forget(self, board: int) -> None:
        column = self._information[board].copy()
        gain = column / (column[board] + _OWN_OFFSET_M**-2)
        self._information -= np.outer(gain, column)
        self._pull -= gain * self._pull[board]
        self._information[board] = self._information[:, board] = self._pull[board] = 0

    def _fade(self, keep: float) -> None:
        self._information *= keep
        self._pull *= keep
        self._evidence *= keep


def _evidence(model: Model, fit: Fit) -> Floats:
    """For each link, its squared misfit less its noise, and the share of it that the fit had no use for."""
    columns, noise = model.shape.columns, model.ranges.variance
    block = model.covariance(fit)[columns[:, :, None], columns[:, None, :]]
    spare = np.maximum(1 - fit.weight * np.einsum("li,lij,lj->l", fit.slopes, block, fit.slopes), 0)
    variance = noise + model.scale_m**2
    squares = _CONSISTENCY * fit.weight * variance * fit.miss**2
    telling = 1 / (1 + noise / max(model.scale_m, _TELLING_M) ** 2) ** 2
    return np.array([squares - spare * noise, spare]) * telling
