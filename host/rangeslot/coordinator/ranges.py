"""The range matrix, as the boards report it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rangeslot.timing import LIGHT_IN_AIR_M_S

_FRESH_S = 1.0  # two directions reported within this time are averaged; otherwise the newer one counts


class RangeMatrix:
    """Ranges by address. Each board measures its own, so a pair has two readings."""

    def __init__(self, size: int) -> None:
        self._metres = np.full((size, size), np.nan)
        self._when_s = np.full((size, size), -np.inf)

    def note(self, board: int, peer: int, metres: float | None, now_s: float) -> None:
        self._metres[board, peer] = np.nan if metres is None else metres
        self._when_s[board, peer] = -np.inf if metres is None else now_s

    def forget(self, board: int) -> None:
        self._metres[board, :] = self._metres[:, board] = np.nan
        self._when_s[board, :] = self._when_s[:, board] = -np.inf

    def metres(self, addresses: Sequence[int]) -> NDArray[np.float64]:
        """A symmetric matrix, with NaN on the diagonal and where no range is known."""
        pick = np.ix_(addresses, addresses)
        metres, when_s = self._metres[pick], self._when_s[pick]
        usable = np.isfinite(metres) & (when_s >= when_s.T - _FRESH_S)
        total = np.where(usable, metres, 0.0)
        count = usable.astype(float) + usable.T
        return np.asarray((total + total.T) / np.where(count > 0, count, np.nan))

    def flight_bounds_ps(
        self, addresses: Sequence[int], gateway_ps: Sequence[int]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The least and the most that each flight can be. A pair with no range is bounded through the gateway.

        `addresses` starts with the gateway, and `gateway_ps` holds each board's flight to it when it joined.
        """
        flights = np.maximum(self.metres(addresses), 0.0) * (1e12 / LIGHT_IN_AIR_M_S)
        spoke = np.where(np.isnan(flights[0]), gateway_ps, flights[0])
        unknown = np.isnan(flights)
        low = np.where(unknown, np.abs(spoke[:, None] - spoke), flights)
        high = np.where(unknown, spoke[:, None] + spoke, flights)
        np.fill_diagonal(high, 0)
        return np.rint(low).astype(np.int64), np.rint(high).astype(np.int64)
