"""Follows boards by least squares on the latest range of each pair."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import least_squares

from rangeslot.positioning._fix import Fix

Names = Sequence[str] | NDArray[Any]


class Tracker:
    def __init__(
        self, anchors: Mapping[str, Sequence[float]] | None = None, *, height_m: float | None = None, flat: bool = False
    ) -> None:
        self._anchors = {name: np.array([*point, 0.0][:3]) for name, point in (anchors or {}).items()}
        self._height = height_m or 0.0
        self._places = dict(self._anchors)
        self._ranges: list[tuple[float, str, str, float]] = []

    def add(self, time_s: ArrayLike, a: Names, b: Names, range_m: ArrayLike, quality: ArrayLike | None = None) -> None:
        self._ranges += zip(np.ravel(time_s).tolist(), map(str, a), map(str, b), np.ravel(range_m), strict=True)

    def forget(self, name: str) -> None:
        self._ranges = [row for row in self._ranges if name not in row[1:3]]

    def fix(self, time_s: float) -> Fix:
        self._ranges = sorted(row for row in self._ranges if row[0] > time_s - 2)
        latest = {(min(a, b), max(a, b)): value for time, a, b, value in self._ranges if time <= time_s}
        heard = sorted({name for pair in latest for name in pair} - set(self._anchors))
        free = [name for name in heard if sum(name in pair for pair in latest) >= 3]
        latest = {pair: value for pair, value in latest.items() if set(pair) <= {*free, *self._anchors}}
        places, random = self._places, np.random.default_rng(0)

        def misses(flat: NDArray[np.float64]) -> list[float]:
            places.update(
                {name: np.append(xy, self._height) for name, xy in zip(free, flat.reshape(-1, 2), strict=True)}
            )
            return [float(np.linalg.norm(places[a] - places[b])) - value for (a, b), value in latest.items()]

        fix = Fix(dict.fromkeys(heard), dict.fromkeys(heard), {n: "too few links" for n in heard if n not in free})
        sigma = 0.0
        if free and latest:
            start = np.ravel([places.get(name, random.normal(size=3))[:2] for name in free])
            sigma = max(0.05, float(np.std(misses(least_squares(misses, start).x))))
        for name in [*self._anchors, *(free if latest else [])]:
            fix.positions_m[name] = tuple(places[name].tolist())
            fix.sigma_m[name] = sigma if name in free else 0.0
        return fix
