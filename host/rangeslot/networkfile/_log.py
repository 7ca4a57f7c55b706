"""Lists of ranges and logs over time, long or wide: their readings, and each pair's median."""

from dataclasses import replace
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from rangeslot.errors import InputError
from rangeslot.networkfile._header import Column
from rangeslot.networkfile._names import Names
from rangeslot.networkfile._network import Floats, Indices, Log, Network
from rangeslot.networkfile._numbers import GAPS
from rangeslot.networkfile._readings import Readings, drop_false_zeros
from rangeslot.networkfile._sheet import Block, Sheet
from rangeslot.networkfile._times import Times
from rangeslot.text import quoted

MOST_READINGS = 20_000_000
_NO = frozenset(["0", "0.0", "false", "no", "n", "fail", "failed"])


def read_readings(sheet: Sheet, with_times: bool) -> Log:
    """The readings in the file's order. A list with no times keeps its zeros, as two nodes may be at one spot."""
    columns, links = sheet.layout.columns, sheet.layout.links
    names, readings = Names(), Readings(sheet.separator, timed="time" in columns or len(links) > 1)
    times = Times(columns["time"]) if with_times and "time" in columns else None
    parts: dict[str, list[NDArray]] = {key: [] for key in ("a", "b", "range", "time", "quality")}
    count = 0
    for block in sheet.blocks():
        values = np.stack([_ranges(sheet, block, link.range, readings) for link in links], axis=1)
        ends = _ends(block, [end for link in links for end in (link.a, link.b)], np.isnan(values), names)
        a, b = ends[:, 0::2], ends[:, 1::2]
        for row, link in np.argwhere((a == b) & (values > 0))[:1]:
            name = quoted(names.spelled[a[row, link]])
            raise InputError(
                f"line {block.lines[row]}: this is a range from {name} to itself; correct one of the names."
            )
        keep = ~np.isnan(values) & (a != b)
        if "time" in columns or len(links) > 1:
            readings.count_failed(int((keep & (values == 0)).sum()), "0")
            keep &= values != 0
        if "valid" in columns:
            flags = block.column(columns["valid"].place)
            invalid = np.array([flag.strip().lower() in _NO for flag in flags])[:, None]
            readings.count_failed(int((keep & invalid).sum()), f"{columns['valid'].heading}: no")
            keep &= ~invalid
        if (count := count + int(keep.sum())) > MOST_READINGS:
            raise InputError(f"line {block.lines[-1]}: a log may hold {MOST_READINGS:,} readings; split it.")
        rows = np.nonzero(keep)[0]
        found = {"a": a[keep], "b": b[keep], "range": values[keep]}
        if times:
            found["time"] = times.seconds(block.column(columns["time"].place), block.lines)[rows]
        if with_times and "quality" in columns:
            found["quality"] = np.array(list(map(_figure, block.column(columns["quality"].place))))[rows]
        for key, part in found.items():
            parts[key].append(part)
    whole = {key: np.concatenate(parts.pop(key)) for key in list(parts) if parts[key]}
    notes = readings.notes() + (times.notes() if times else [])
    quality = _shares(whole["quality"], columns["quality"], notes) if "quality" in whole else None
    nobody = np.zeros(0, dtype=np.int32)
    a, b, range_m = whole.get("a", nobody), whole.get("b", nobody), whole.get("range", np.zeros(0))
    return Log(names.spelled, whole.get("time"), a, b, range_m, quality, tuple(notes))


def _ranges(sheet: Sheet, block: Block, column: Column, readings: Readings) -> Floats:
    cells = block.column(column.place)
    if not (units := sheet.layout.columns.get("unit")):
        return readings.metres(cells, block.lines, sheet.unit_m(column))
    units_m = sheet.units_m(column, block.column(units.place), block.lines)
    values = readings.metres(cells, block.lines, np.nan_to_num(units_m, nan=1.0))
    for row in np.flatnonzero(np.isnan(units_m) & (values > 0))[:1]:
        raise InputError(f"line {block.lines[row]}: the unit is missing; give it in every row.")
    return values


def _ends(block: Block, ends: list[Column | str], missing: NDArray[np.bool_], names: Names) -> Indices:
    """The number of each end's node in each row. In a wide table, a missing reading needs no names."""
    cells = [block.column(end.place) if isinstance(end, Column) else [end] for end in ends]
    if not all(names.seen.keys() >= set(column) for column in cells):
        for row, line in enumerate(block.lines.tolist()):
            for place, column in enumerate(cells):
                if row >= len(column) or (cell := column[row]) in names.seen:
                    continue
                if len(ends) == 2 or not missing[row, place // 2] or cell.strip().lower() not in GAPS:
                    names.find(cell, line)
    numbers = np.empty((len(block.lines), len(ends)), dtype=np.int32)
    for place, column in enumerate(cells):
        numbers[:, place] = np.fromiter(map(names.seen.get, column, repeat(-1)), np.int32, len(column))
    return numbers


def _figure(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").rstrip("% "))
    except ValueError:
        return np.nan


def _shares(figures: Floats, column: Column, notes: list[str]) -> Floats | None:
    known = figures[~np.isnan(figures)]
    if not len(known) or known.min() < 0 or known.max() > 100:
        notes.append(f"the column {quoted(column.heading)} is not from 0 to 1 or 0 to 100, and was left out")
        return None
    if known.max() > 1:
        notes.append(f"the column {quoted(column.heading)} was read as per cent")
    return np.nan_to_num(figures / (100 if known.max() > 1 else 1), nan=1.0)


def in_time_order(log: Log) -> Log:
    """The log without its zeros, and sorted."""
    places = np.flatnonzero(log.range_m)
    zeros = Readings("")
    zeros.count_failed(len(log.range_m) - len(places), "0")
    if log.time_s is not None and (log.time_s[1:] < log.time_s[:-1]).any():
        places = places[np.argsort(log.time_s[places], kind="stable")]
    elif len(places) == len(log.range_m):
        return log
    time_s, quality = (None if values is None else values[places] for values in (log.time_s, log.quality))
    notes = (*log.notes, *zeros.notes())
    return replace(
        log, time_s=time_s, a=log.a[places], b=log.b[places], range_m=log.range_m[places], quality=quality, notes=notes
    )


def medians(log: Log) -> Network:
    """A zero counts only for a pair that has no other reading, and whose nodes can be at one spot."""
    size = len(log.names)
    pairs = np.minimum(log.a, log.b) * np.int32(size) + np.maximum(log.a, log.b)
    counts = np.bincount(pairs, minlength=size * size)
    zeros = np.bincount(pairs[log.range_m == 0], minlength=size * size)
    order = np.lexsort((log.range_m, pairs))
    linked = np.flatnonzero(counts)
    skipped = np.where(zeros < counts, zeros, 0)[linked]
    first, count = (np.cumsum(counts) - counts)[linked] + skipped, counts[linked] - skipped
    ranges = np.full((size, size), np.nan)
    i, j = np.divmod(linked, max(size, 1))
    ranges[i, j] = ranges[j, i] = (
        log.range_m[order[first + (count - 1) // 2]] + log.range_m[order[first + count // 2]]
    ) / 2
    failed = Readings("")
    failed.count_failed(int(skipped.sum()), "0")
    np.fill_diagonal(ranges, 0)
    return Network(tuple(log.names), ranges, notes=(*log.notes, *failed.notes(), *drop_false_zeros(ranges)))
