"""A table of positions, and a track: the same with a time in each row."""

import numpy as np

from rangeslot.errors import InputError
from rangeslot.networkfile._header import TIME_UNITS
from rangeslot.networkfile._layout import Layout
from rangeslot.networkfile._names import Names, name_key
from rangeslot.networkfile._network import Floats, Network, Track, distances
from rangeslot.networkfile._numbers import degrees_error, to_metres
from rangeslot.networkfile._sheet import Sheet
from rangeslot.networkfile._table import Row
from rangeslot.networkfile._times import Times, is_time
from rangeslot.units import parse_duration

_MOST_TRACK_ROWS = 500_000


def read_nodes(sheet: Sheet) -> Network:
    columns = sheet.layout.columns
    names, body = Names(), []
    for row in sheet.rows():
        body.append(row)
        names.add(row.cell(columns["name"].place) if "name" in columns else str(len(body)), row.line)
    positions = _points(sheet, body)
    packets = _packets(body, names.spelled, sheet.layout) if "packet" in columns else {}
    return Network(tuple(names.spelled), distances(positions), positions, packets)


def has_times(sheet: Sheet) -> bool:
    columns = sheet.layout.columns
    if sheet.layout.kind != "positions" or not {"time", "name"} <= columns.keys() or not sheet.sample:
        return False
    return moves(sheet) or all(is_time(row.cell(columns["time"].place)) for row in sheet.sample)


def moves(sheet: Sheet) -> bool:
    """Whether a node has rows at several times. A survey may note when each point was taken."""
    columns = sheet.layout.columns
    if sheet.layout.kind != "positions" or not {"time", "name"} <= columns.keys():
        return False
    rows = {(name_key(row.cell(columns["name"].place)), row.cell(columns["time"].place)) for row in sheet.sample}
    return len({name for name, _ in rows}) < len(rows)


def read_rows_in_time(sheet: Sheet) -> Track:
    columns = sheet.layout.columns
    names, body, nodes = Names(), [], []
    for row in sheet.rows():
        body.append(row)
        nodes.append(names.find(row.cell(columns["name"].place), row.line))
        if len(body) > _MOST_TRACK_ROWS:
            raise InputError(f"line {row.line}: a track may have {_MOST_TRACK_ROWS:,} rows; keep fewer of them.")
    times = Times(columns["time"])
    time_s = times.seconds([row.cell(columns["time"].place) for row in body], np.array([row.line for row in body]))
    sheet.notes += times.notes()
    points = _points(sheet, body)
    track: Track = {name: [] for name in names.spelled}
    for place in np.argsort(time_s, kind="stable").tolist():
        rows, (x, y, z) = track[names.spelled[nodes[place]]], points[place].tolist()
        entry = (float(time_s[place]), x, y, z)
        if not rows or rows[-1][0] != entry[0]:
            rows.append(entry)
        elif rows[-1] != entry:
            raise InputError(f"line {body[place].line}: this node is at two places at one time; correct one row.")
    return track


def _points(sheet: Sheet, body: list[Row]) -> Floats:
    columns = sheet.layout.columns
    axes = [columns[role] for role in ("x", "y", "z", "depth") if role in columns]
    if len(axes) == 3 and not any(row.cell(axes[2].place) for row in body):
        axes.pop()
    lines = [row.line for row in body]
    if "unit" in columns:
        stated = [row.cell(columns["unit"].place) for row in body]
        units = np.stack([sheet.units_m(axis, stated, np.array(lines)) for axis in axes], axis=1).ravel()
        for place in np.flatnonzero(np.isnan(units))[:1]:
            raise InputError(f"line {lines[place // len(axes)]}: the unit is missing; give it in every row.")
    else:
        sizes = [sheet.unit_m(axis) for axis in axes]
        if any(size != 1 for size in sizes) and not all(axis.unit or sheet.unit for axis in axes):
            raise InputError(
                f"line {sheet.layout.header_line}: only some of the coordinates state a unit; state it for each one."
            )
        units = np.tile(sizes, len(body))
    cells = [row.cell(axis.place) for row in body for axis in axes]
    positions = np.zeros((len(body), 3))
    values = to_metres(cells, [line for line in lines for _ in axes], units, sheet.separator, "coordinate")
    positions[:, : len(axes)] = values.reshape(-1, len(axes))
    if "z" not in columns:
        positions[:, 2] = 0.0 - positions[:, 2]  # depth counts downwards
    if not (axes[0].unit or sheet.unit or "unit" in columns) and _looks_like_degrees(positions[:, :2]):
        raise degrees_error(body[0].line)
    return positions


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
