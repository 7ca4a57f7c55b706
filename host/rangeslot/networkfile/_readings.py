"""Cells to ranges, and the marks that loggers leave for a reading that failed."""

import numpy as np
from numpy.typing import NDArray

from rangeslot.errors import InputError
from rangeslot.networkfile._network import Floats
from rangeslot.networkfile._numbers import GAPS, shows_decimal_mark, to_metres
from rangeslot.text import quoted

_WORDS = frozenset(["inf", "+inf", "-inf", "infinity", "-nan", "fail", "failed", "err", "error", "timeout", "invalid"])
_NUMBERS = (-1, -99, -999, -9999, 2**16 - 1, 2**31 - 1, 2**32 - 1)
_MARKS = _WORDS | {f"{n}{end}" for n in _NUMBERS for end in ("", *(m + "0" * k for m in ".," for k in range(1, 7)))}
_NO_RANGE = GAPS | _MARKS


class Readings:
    """Reads a file's ranges, a part at a time."""

    def __init__(self, separator: str, timed: bool = False) -> None:
        self._separator, self._timed = separator, timed
        self._example: list[str] = []  # an earlier cell that shows the file's decimal mark
        self._failed = 0
        self._marks: dict[str, None] = {}

    def metres(self, cells: list[str], lines: NDArray[np.int64], unit_m: float | Floats) -> Floats:
        """NaN for a gap or a failed reading. Zeros are left for the caller to judge."""
        if isinstance(unit_m, np.ndarray):
            spelled, codes = cells, np.arange(len(cells))
        else:  # a log repeats itself, so each spelling is read once
            index = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
            spelled, codes = list(index), np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))
        first = np.zeros(len(spelled), dtype=np.int64)
        first[codes[::-1]] = lines[::-1]
        tidy = list(map(str.strip, spelled))
        lower = list(map(str.lower, tidy))
        given = ~np.fromiter(map(_NO_RANGE.__contains__, lower), bool, len(lower))
        places = np.flatnonzero(given).tolist()
        numbers = [tidy[place] for place in places]
        units = np.append(np.broadcast_to(unit_m, len(tidy))[given], [1.0] * len(self._example))
        at = first[given].tolist() + [0] * len(self._example)
        values = np.full(len(tidy), np.nan)
        values[given] = to_metres(numbers + self._example, at, units, self._separator, "range")[: len(numbers)]
        self._example = self._example or [cell for cell in numbers[:200] if shows_decimal_mark(cell)][:1]
        failed = values < 0  # an uncalibrated radio measures less than zero at close quarters
        if not self._timed:
            for place in np.flatnonzero(failed)[:1]:
                raise InputError(
                    f"line {first[place]}: the range {quoted(tidy[place])} is negative; correct it, or leave it empty."
                )
        failed[[place for place in np.flatnonzero(~given).tolist() if lower[place] in _MARKS]] = True
        if failed.any():
            self.count_failed(int(failed[codes].sum()), *(tidy[place] for place in np.flatnonzero(failed)[:4]))
            values[failed] = np.nan
        return values[codes]

    def count_failed(self, count: int, *marks: str) -> None:
        self._failed += count
        if count and len(self._marks) < 4:
            self._marks |= dict.fromkeys(marks)

    def notes(self) -> list[str]:
        if not self._failed:
            return []
        marks = ", ".join(map(quoted, list(self._marks)[:4]))
        count = f"{self._failed:,} failed readings were" if self._failed > 1 else "1 failed reading was"
        return [f"{count} left out, marked {marks}"]


def drop_false_zeros(ranges: Floats) -> list[str]:
    """A zero stands for "no range" unless the two nodes can be at one spot. Mends the matrix, and gives the note."""
    apart = np.zeros(ranges.shape, dtype=bool)
    for node in range(len(ranges)):
        twins = np.flatnonzero(ranges[node] == 0)
        apart[node, twins] = (np.abs(ranges[twins] - ranges[node]) > 1 + ranges[node] / 10).any(axis=1)
    ranges[apart | apart.T] = np.nan
    np.fill_diagonal(ranges, 0)
    return ["zeros between nodes that cannot be at one spot were read as missing ranges"] * bool(apart.any())
