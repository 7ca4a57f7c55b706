"""Cells to seconds: numbers in any unit of time, dates and times of day."""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from rangeslot.errors import InputError
from rangeslot.networkfile._header import Column, stem_and_unit
from rangeslot.networkfile._network import Floats
from rangeslot.text import quoted
from rangeslot.units import parse_duration

_STEMS = {"millis": "ms", "ms": "ms", "micros": "us", "sec": "s", "secs": "s", "seconds": "s"}
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d\d?):(\d\d(?:\.\d{1,12})?)")
_UNIX_UNITS = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"))  # each is the year 1973 in its unit
_DAY_S = 86_400
_LATEST_S = 1e11


def is_time(cell: str) -> bool:
    return _stamp(cell) is not None or re.fullmatch(r"-?\d+(?:[.,]\d*)?", cell) is not None


def _stamp(cell: str) -> float | None:
    """Seconds in a time of day, a duration with its unit, or an ISO date, which is in UTC unless it says otherwise."""
    text = cell.strip().replace(",", ".")
    if clock := _CLOCK.fullmatch(text):
        return int(clock[1] or 0) * 3600 + int(clock[2]) * 60 + float(clock[3])
    with suppress(ValueError, OverflowError):
        if not re.match(r"\d{4}[-/]\d\d[-/]", text):
            return parse_duration(text) if text[-1:].isalpha() else None
        moment = datetime.fromisoformat(text.replace("/", "-"))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


class Times:
    """Reads a file's times, a part at a time."""

    def __init__(self, column: Column) -> None:
        self._column = column
        self._unit = column.unit.replace("utc", "") or _STEMS.get(stem_and_unit(column.heading)[0], "")
        self._notes: list[str] = []
        self._last_s: float | None = None

    def seconds(self, cells: list[str], lines: NDArray[np.int64]) -> Floats:
        try:
            plain = [cell.replace(",", ".") for cell in cells] if "," in "".join(cells) else cells
            numbers = np.fromiter(map(float, plain), np.float64, len(cells))
        except ValueError:
            values = self._stamps(cells)
        else:
            with np.errstate(over="ignore"):
                values = numbers * self._unit_s(numbers)
        for place in np.flatnonzero(~(np.abs(values) < _LATEST_S))[:1]:
            found = f"{quoted(cells[place])} is not known" if cells[place].strip() else "is empty"
            raise InputError(f"line {lines[place]}: the time {found}; give seconds, or 2025-03-01T12:00:00.5.")
        return values

    def _stamps(self, cells: list[str]) -> Floats:
        values = np.array([_stamp(cell) for cell in cells], dtype=np.float64)
        if np.isnan(values[0]) and is_time(cells[0].strip()):  # numbers, with a fault further down
            return np.array([0.0 if is_time(cell.strip()) and ":" not in cell else np.nan for cell in cells])
        if _CLOCK.fullmatch(cells[0].strip().replace(",", ".")) and not np.isnan(values).any():
            before = values[0] if self._last_s is None else self._last_s
            values = np.unwrap(np.append(before, values), period=_DAY_S)[1:]  # past midnight
            self._last_s = values[-1]
        return values

    def _unit_s(self, numbers: Floats) -> float:
        if not self._unit:
            self._unit = next((unit for least, unit in _UNIX_UNITS if numbers[0] > least), "s")
            if self._unit != "s" or (numbers[0] < 1e9 and (numbers == np.floor(numbers)).all()):
                self._notes.append(
                    f"the times state no unit, and were read in {self._unit}; head them time_ms, say, for another"
                )
        try:
            return parse_duration(f"1 {self._unit}")
        except InputError:
            raise InputError(
                f"the column {quoted(self._column.heading)} is not in a unit of time that is known here; use s, ms, us"
                " or ns."
            ) from None

    def notes(self) -> list[str]:
        return self._notes
