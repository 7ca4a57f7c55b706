"""A square of ranges."""

from itertools import islice

import numpy as np

from rangeslot.errors import InputError
from rangeslot.networkfile._names import Names, name_key
from rangeslot.networkfile._network import Network
from rangeslot.networkfile._readings import Readings, drop_false_zeros
from rangeslot.networkfile._sheet import Sheet
from rangeslot.text import quoted


def read_matrix(sheet: Sheet) -> Network:
    layout = sheet.layout
    names, size, first = Names(), len(layout.names), layout.columns["range"]
    body = list(islice(sheet.rows(), size + 1))
    spelled_in_rows = {name_key(row.cells[0]): row.cells[0] for row in body if "name" in layout.columns}
    for place, name in enumerate(layout.names):
        names.add(spelled_in_rows.get(name_key(name), name), (layout.header or sheet.sample[place]).line)
    line_of: dict[int, int] = {}
    places, cells, lines = [], [], []
    for count, row in enumerate(body):
        node = names.find(row.cells[0], row.line) if "name" in layout.columns else count
        if node >= size or node in line_of:
            fault = "has no column" if node >= size else f"already has a row on line {line_of[node]}"
            raise InputError(f"line {row.line}: {quoted(row.cells[0])} {fault}; give each node one row and one column.")
        line_of[node] = row.line
        for column, cell in enumerate(row.cells[first.place : first.place + size]):
            if cell and not (column == node and cell in ("x", "X")):
                places.append(node * size + column)
                cells.append(cell)
                lines.append(row.line)
    given = np.full((size, size), np.nan)
    readings = Readings(sheet.separator)
    given.flat[places] = readings.metres(cells, np.array(lines), sheet.unit_m(first))
    for node in np.flatnonzero(given.diagonal() > 0)[:1].tolist():
        raise InputError(
            f"line {line_of[node]}: the range from {quoted(names.spelled[node])} to itself is not 0;"
            " check that the row has a cell for every column."
        )
    given = np.where((given == 0) & (given.T > 0), np.nan, given)
    low, high = np.fmin(given, given.T), np.fmax(given, given.T)
    ranges = (low + high) / 2
    notes = readings.notes() + drop_false_zeros(ranges)
    if count := int((high > 1.1 * low + 0.1).sum()) // 2:
        i, j = np.argwhere(high > 1.1 * low + 0.1)[0]
        pair = f"{quoted(names.spelled[i])} and {quoted(names.spelled[j])}" + f" and {count - 1} more pairs" * (
            count > 1
        )
        notes.append(f"the two directions between {pair} differ by more than 10 %, and were averaged")
    return Network(tuple(names.spelled), ranges, notes=tuple(notes))
