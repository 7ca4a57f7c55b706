"""The daemon's own JSON Lines, as a log of ranges."""

import json
import re
from array import array
from typing import Any

import numpy as np

from rangeslot.errors import InputError
from rangeslot.networkfile._names import Names
from rangeslot.networkfile._network import Log
from rangeslot.networkfile._numbers import LONGEST_M
from rangeslot.networkfile._table import lines_of

_EVENT = re.compile(r'^[ \t]*\{.{0,4000}?"event" ?: ?"', re.MULTILINE)
_SAME_MOMENT_S = 0.002  # an event's time and a value's age are each rounded


def is_events(text: str) -> bool:
    return _EVENT.search(text[:20_000]) is not None


def read_events(text: str) -> Log:
    """Each measurement once, although an event gives both directions and repeats a value until there is a new one."""
    names, skipped = Names(), []
    ends, figures = array("i"), array("d")
    latest: dict[tuple[int, int], tuple[float, float]] = {}
    start_s = now_s = 0.0
    runs = 1
    for line, spelled in enumerate(lines_of(text), 1):
        if not spelled.strip():
            continue
        try:
            event = json.loads(spelled)
        except (ValueError, RecursionError):
            event = None
        if not isinstance(event, dict):
            skipped.append(line)
            if len(skipped) > 100 + line / 2:
                raise InputError(f"line {line}: most lines are not JSON; give what `rangeslot run --json` prints.")
        elif event.get("event") == "ranges":
            time_s = _number(event.get("time_s"), "time_s", line)
            if start_s + time_s < now_s - _SAME_MOMENT_S:  # the daemon was started again, and so was its clock
                start_s, runs = now_s, runs + 1
            now_s = start_s + time_s
            for pair, (range_m, age_s, quality) in _pairs(event, names, line).items():
                measured_s = now_s - (age_s or 0.0)
                last_s, last_m = latest.get(pair, (-np.inf, 0.0))
                repeated = range_m == last_m and (age_s is None or measured_s < last_s + _SAME_MOMENT_S)
                if not repeated and measured_s > last_s:
                    latest[pair] = measured_s, range_m
                    ends.extend(pair)
                    figures.extend((measured_s, range_m, quality))
    if not ends:
        raise InputError("these are the daemon's events, but none gives a range; record until two boards have joined.")
    notes = [f"the log holds {runs} runs, and each one's times were made to follow the last"] * (runs > 1)
    if skipped:
        notes.append(f"line {skipped[0]}{f' and {len(skipped) - 1} more' * (len(skipped) > 1)}: no event, so skipped")
    a, b = np.array(ends, dtype=np.int32).reshape(-1, 2).T
    times_s, ranges_m, qualities = np.array(figures).reshape(-1, 3).T
    shares = None if np.isnan(qualities).all() else np.nan_to_num(qualities, nan=1.0).clip(0, 1)
    return Log(names.spelled, times_s, a, b, ranges_m, shares, tuple(notes))


def _pairs(event: dict[str, Any], names: Names, line: int) -> dict[tuple[int, int], tuple[float, float | None, float]]:
    """Each pair's range, age and quality, from the direction that is the younger."""
    table = event.get("ranges_m")
    if not isinstance(table, dict) or not all(isinstance(row, dict) for row in table.values()):
        raise InputError(f"line {line}: ranges_m is not {{name: {{name: metres}}}}; correct the line, or remove it.")
    pairs: dict[tuple[int, int], tuple[float, float | None, float]] = {}
    for name, row in table.items():
        for peer, value in row.items():
            i, j = sorted((names.find(name, line), names.find(peer, line)))
            if value is None or i == j or (range_m := _number(value, "a range", line)) <= 0:
                continue
            age_s, quality = (_beside(event, key, name, peer, line) for key in ("age_s", "quality"))
            if (i, j) not in pairs or (age_s or 0.0) < (pairs[i, j][1] or 0.0):
                pairs[i, j] = range_m, age_s, np.nan if quality is None else quality
    return pairs


def _beside(event: dict[str, Any], key: str, name: str, peer: str, line: int) -> float | None:
    table = event.get(key)
    row = table.get(name) if isinstance(table, dict) else None
    value = row.get(peer) if isinstance(row, dict) else None
    return None if value is None else _number(value, key, line)


def _number(value: object, what: str, line: int) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= LONGEST_M:
        raise InputError(f"line {line}: {what} is not a usable number; correct the line, or remove it.")
    return float(value)
