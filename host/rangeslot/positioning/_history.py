"""An even sample of a run's fixes, of bounded size."""

import numpy as np

from rangeslot.positioning._arrays import Floats
from rangeslot.positioning._fix import Fix

_MOST_FIXES = 4000
_STILL_M = 0.3
_STILL_SHARE = 0.9


class History:
    def __init__(self) -> None:
        self._fixes: list[Fix] = []
        self._count, self._stride = 0, 1

    def add(self, fix: Fix) -> None:
        if self._count % self._stride == 0:
            self._fixes.append(fix)
            if len(self._fixes) > _MOST_FIXES:
                self._fixes, self._stride = self._fixes[::2], 2 * self._stride
        self._count += 1

    def trails(self) -> dict[str, Floats]:
        """For each board a row a fix: x, y, z and sigma, or NaN where it was not placed."""
        names = dict.fromkeys(name for fix in self._fixes for name in fix.positions_m)
        return {name: np.array([_row(fix, name) for fix in self._fixes], dtype=float) for name in names}

    def at_rest(self) -> tuple[dict[str, list[float]], list[str]]:
        """The median place of each board that stayed there, and the names of the others."""
        still, others = {}, []
        for name, trail in self.trails().items():
            trail = trail[~np.isnan(trail[:, 0])]
            if len(trail):
                centre = np.median(trail[:, :3], axis=0)
                near = np.linalg.norm((trail[:, :3] - centre)[:, :2], axis=1) <= np.maximum(_STILL_M, 3 * trail[:, 3])
                if near.mean() >= _STILL_SHARE:
                    still[name] = centre.tolist()
                    continue
            others.append(name)
        return still, others


def _row(fix: Fix, name: str) -> tuple[float | None, ...]:
    return *(fix.positions_m.get(name) or (None,) * 3), fix.sigma_m.get(name)
