"""Builds a Network from the rows of each kind of table."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from rangeslot.errors import InputError
from rangeslot.files import MB, read_limited
from rangeslot.networkfile._decode import decode
from rangeslot.networkfile._header import TIME_UNITS
from rangeslot.networkfile._layout import KINDS_HELP, Layout, find_layout
from rangeslot.networkfile._names import TOO_MANY, Names, name_key
from rangeslot.networkfile._network import Floats, Network, distances
from rangeslot.networkfile._numbers import GAPS, degrees_error, is_number, to_metres
from rangeslot.networkfile._table import Row, split
from rangeslot.scheduling import MAX_NODES
from rangeslot.text import quoted
from rangeslot.units import parse_duration

_LIMIT_BYTES = 100 * MB
_SUMMARY = re.compile("(grand )?(total|totals|sum|mean|average):?", re.IGNORECASE)


def read_network(path: str | os.PathLike[str]) -> Network:
    """Read positions, a range list or a range matrix. Raises InputError, naming the file and the line."""
    try:
        return _parse(read_limited(path, _LIMIT_BYTES))
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def read_positions(path: str | os.PathLike[str]) -> dict[str, tuple[float, float, float]]:
    """Each node's (x, y, z) in metres, in the file's order."""
    network = read_network(path)
    if network.positions_m is None:
        raise InputError(f"{os.fspath(path)}: this holds ranges, but positions are needed; give name,x,y[,z].")
    return {name: (x, y, z) for name, (x, y, z) in zip(network.names, network.positions_m.tolist(), strict=True)}


def _parse(data: bytes) -> Network:
    text, code_page = decode(data)
    separator, rows = split(text)
    head = []
    for row in islice(rows, MAX_NODES + 50):
        if len(row.cells) > MAX_NODES + 2:
            raise InputError(f"line {row.line}: {TOO_MANY}")
        head.append(row)
    margin = min((next(place for place, cell in enumerate(row.cells) if cell) for row in head), default=0)
    head = [Row(row.line, row.cells[margin:]) for row in head]
    layout = find_layout(head)
    notes = [layout.note] if layout.note else []
    body = _data_rows(chain(head[layout.start :], (Row(line, cells[margin:]) for line, cells in rows)), layout, notes)
    network = {"positions": _positions, "ranges": _ranges, "matrix": _matrix}[layout.kind](body, layout, separator)
    if not network.names:
        raise InputError(f"there is a header but no node; {KINDS_HELP}.")
    if len(network.names) > 1 and np.isnan(network.ranges_m).sum() == len(network.names) * (len(network.names) - 1):
        raise InputError("no pair of nodes has a range; fill in the ranges.")
    if code_page and not "".join(network.names).isascii():
        notes.append(f"not UTF-8: names were read as {code_page}; save the file as UTF-8 if they look wrong")
    return replace(network, notes=(*notes, *network.notes))


def _data_rows(rows: Iterable[Row], layout: Layout, notes: list[str]) -> Iterator[Row]:
    """Drop a repeated header, remarks and totals, and refuse a row with more cells than columns."""
    for row in rows:
        if layout.header and row.cells == layout.header.cells:
            continue
        if row.cells[0].startswith(("#", "//")) and not any(map(is_number, row.cells)):
            continue
        if (
            len(row.cells) == 1
            and len(row.cells[0].split()) > 2
            and "\n" not in row.cells[0]
            and not _ends_in_number(row)
        ):
            notes.append(f"line {row.line} was skipped as a remark")
        elif _SUMMARY.fullmatch(row.cells[0]) and row.cells[0] not in layout.names:
            notes.append(f"line {row.line} was skipped as a spreadsheet's summary")
        elif any(map(is_number, row.cells[layout.width :])):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells for {layout.width} columns; put quotation marks round"
                " a name or number that holds the separator, or add the missing heading."
            )
        else:
            yield row


def _ends_in_number(row: Row) -> bool:
    """As a row typed with another separator does."""
    return all(map(is_number, re.split(r"[\s;|]+|,\s", row.cells[0])[-2:]))


def _positions(rows: Iterable[Row], layout: Layout, separator: str) -> Network:
    columns, header_line = layout.columns, layout.header.line if layout.header else 1
    axes = [columns["x"], columns["y"], *[columns[role] for role in ("z", "depth") if role in columns][:1]]
    names, body = Names(), []
    for row in rows:
        body.append(row)
        names.add(row.cell(columns["name"].place) if "name" in columns else str(len(body)), row.line)
    if len(axes) == 3 and not any(row.cell(axes[2].place) for row in body):
        axes.pop()
    cells = [row.cell(axis.place) for row in body for axis in axes]
    if any(axis.metres(header_line) != 1 for axis in axes) and not all(axis.unit for axis in axes):
        raise InputError(f"line {header_line}: only some of the coordinates state a unit; state it for each of them.")
    units = np.tile([axis.metres(header_line) for axis in axes], len(body))
    positions = np.zeros((len(body), 3))
    lines = [row.line for row in body for _ in axes]
    positions[:, : len(axes)] = to_metres(cells, lines, units, separator, "coordinate").reshape(-1, len(axes))
    if "z" not in columns:
        positions[:, 2] = 0.0 - positions[:, 2]  # depth counts downwards
    if not axes[0].unit and _looks_like_degrees(positions[:, :2]):
        raise degrees_error(body[0].line)
    packets = _packets(body, names.spelled, layout) if "packet" in columns else {}
    return Network(tuple(names.spelled), distances(positions), positions, packets)


def _looks_like_degrees(points: Floats) -> bool:
    """A speck, far from the origin, within the globe's limits, and written finer than a centimetre."""
    if len(points) < 2:
        return False
    extent, reach = np.ptp(points, axis=0).max(), np.sort(np.abs(points).max(axis=0))
    fine = not np.allclose(points, points.round(2), rtol=0, atol=1e-9)
    return bool(fine and 0 < extent < min(0.5, reach[1] / 20) and reach[0] <= 90 and reach[1] <= 180)


def _packets(body: list[Row], names: list[str], layout: Layout) -> dict[str, float]:
    column, packets = layout.columns["packet"], {}
    for name, row in zip(names, body, strict=True):
        if cell := row.cell(column.place):
            if cell[-1].isdigit() and column.unit not in TIME_UNITS:
                raise InputError(
                    f"line {row.line}: the packet length has no unit of time; write 100ns, or head it packet_ns."
                )
            try:
                packets[name] = parse_duration(cell + column.unit if cell[-1].isdigit() else cell)
            except InputError as error:
                raise InputError(f"line {row.line}: {error}") from None
            if not 1e-12 <= packets[name] <= 86_400:
                raise InputError(f"line {row.line}: the packet length is out of range; give one from 1 ps to 24 h.")
    return packets


def _ranges(rows: Iterable[Row], layout: Layout, separator: str) -> Network:
    a, b, reading = (layout.columns[role] for role in ("a", "b", "range"))
    names, pairs, cells, lines = Names(), [], [], []
    for row in rows:
        pair = names.find(row.cell(a.place), row.line), names.find(row.cell(b.place), row.line)
        if (cell := row.cell(reading.place)).lower() not in GAPS:
            pairs.append(pair)
            cells.append(cell)
            lines.append(row.line)
    values = _readings(cells, lines, reading.metres(layout.header.line if layout.header else 1), separator)
    ends = np.sort(np.array(pairs, dtype=np.int64).reshape(-1, 2), axis=1)
    for place in np.flatnonzero((ends[:, 0] == ends[:, 1]) & (values > 0))[:1]:
        name = quoted(names.spelled[ends[place, 0]])
        raise InputError(f"line {lines[place]}: this is a range from {name} to itself; correct one of the names.")
    order = np.lexsort((values, ends[:, 1], ends[:, 0]))
    ends, values = ends[order], values[order]
    _, first, count = np.unique(ends[:, 0] * MAX_NODES + ends[:, 1], return_index=True, return_counts=True)
    ranges = np.full((len(names.spelled),) * 2, np.nan)
    i, j = ends[first].T
    ranges[i, j] = ranges[j, i] = (values[first + (count - 1) // 2] + values[first + count // 2]) / 2
    np.fill_diagonal(ranges, 0)
    return Network(tuple(names.spelled), ranges)


def _readings(cells: list[str], lines: list[int], unit_m: float, separator: str) -> Floats:
    values = to_metres(cells, lines, unit_m, separator, "range")
    for place in np.flatnonzero(values < 0)[:1]:
        raise InputError(
            f"line {lines[place]}: the range {quoted(cells[place])} is negative; correct it, or leave it empty."
        )
    return values


def _matrix(rows: Iterable[Row], layout: Layout, separator: str) -> Network:
    names, size, first = Names(), len(layout.names), layout.columns["range"]
    body = list(rows)
    spelled_in_rows = {name_key(row.cells[0]): row.cells[0] for row in body if "name" in layout.columns}
    for place, name in enumerate(layout.names):
        names.add(spelled_in_rows.get(name_key(name), name), (layout.header or body[place]).line)
    line_of: dict[int, int] = {}
    places, cells, lines = [], [], []
    for count, row in enumerate(body):
        node = names.find(row.cells[0], row.line) if "name" in layout.columns else count
        if node >= size or node in line_of:
            fault = "has no column" if node >= size else f"already has a row on line {line_of[node]}"
            raise InputError(f"line {row.line}: {quoted(row.cells[0])} {fault}; give each node one row and one column.")
        line_of[node] = row.line
        for column, cell in enumerate(row.cells[first.place : first.place + size]):
            if cell.lower() not in GAPS and not (column == node and cell in ("x", "X")):
                places.append(node * size + column)
                cells.append(cell)
                lines.append(row.line)
    given = np.full((size, size), np.nan)
    given.flat[places] = _readings(cells, lines, first.metres(1), separator)
    for node in np.flatnonzero(given.diagonal() > 0)[:1].tolist():
        raise InputError(
            f"line {line_of[node]}: the range from {quoted(names.spelled[node])} to itself is not 0;"
            " check that the row has a cell for every column."
        )
    ranges, notes = _merge_directions(given)
    return Network(tuple(names.spelled), ranges, notes=notes)


def _merge_directions(given: Floats) -> tuple[Floats, tuple[str, ...]]:
    """Average the two directions. A zero stands for "no range" unless the two nodes can be at one spot."""
    given = np.where((given == 0) & (given.T > 0), np.nan, given)
    ranges = (np.fmin(given, given.T) + np.fmax(given, given.T)) / 2
    apart = np.zeros(ranges.shape, dtype=bool)
    for node in range(len(ranges)):
        twins = np.flatnonzero(ranges[node] == 0)
        apart[node, twins] = (np.abs(ranges[twins] - ranges[node]) > 1 + ranges[node] / 10).any(axis=1)
    ranges[apart | apart.T] = np.nan
    np.fill_diagonal(ranges, 0)
    return ranges, ("zeros between nodes that cannot be at one spot were read as missing ranges",) * bool(apart.any())
