"""A table whose layout is known: its rows of data, their unit, and what was left out."""

import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rangeslot.errors import InputError
from rangeslot.networkfile._blocks import Block
from rangeslot.networkfile._header import Column, role_of
from rangeslot.networkfile._layout import find_layout
from rangeslot.networkfile._network import Floats
from rangeslot.networkfile._numbers import GAPS, METRES, has_unit, is_number
from rangeslot.networkfile._remarks import stated_unit
from rangeslot.networkfile._table import Row, Table, tidy_cells
from rangeslot.text import quoted

_SUMMARY = re.compile("(?:grand )?(?:total|totals|sum|mean|average):?", re.IGNORECASE)
_MOST_NOTES = 10


class Sheet:
    def __init__(self, table: Table) -> None:
        self._table, self.separator = table, table.separator
        self.layout = layout = find_layout(table.head)
        self.notes = list(layout.notes)
        self.sample = table.head[layout.start :]
        """The first rows of data."""
        self._first_line = self.sample[0].line if self.sample else len(table.text) + 2
        axes = [layout.columns[role] for role in ("x", "y", "z", "depth", "range") if role in layout.columns]
        lengths = axes + [link.range for link in layout.links]
        self.unit = ""
        """What a title or a comment states for the columns that state none."""
        if "unit" not in layout.columns and not all(column.unit for column in lengths):
            above = layout.header.line if layout.header else self._first_line
            self.unit = stated_unit(table.remarks(above), self.notes)
        in_cells = any(has_unit(row.cell(column.place)) for row in self.sample[:50] for column in lengths)
        self.unit_assumed = not (self.unit or "unit" in layout.columns or lengths[0].unit or in_cells)
        if layout.kind != "matrix":
            self._note_columns_left_out()

    @cached_property
    def _last_line(self) -> int:
        return self._table.text.count("\n") + 1

    def unit_m(self, column: Column) -> float:
        return column._replace(unit=column.unit or self.unit).metres(self.layout.header_line)

    def units_m(self, column: Column, stated: list[str], lines: NDArray[np.int64]) -> Floats:
        """Each row's unit, from the cells of a column of units. It is NaN where a row states none."""
        sizes = {}
        for cell in dict.fromkeys(stated):
            unit, line = cell.strip(" .").lower(), lines[stated.index(cell)]
            if unit not in METRES and unit not in GAPS:
                raise InputError(f"line {line}: {quoted(cell)} is no unit of length; use m, cm, mm, km, ft or in.")
            if column.unit and METRES.get(unit, self.unit_m(column)) != self.unit_m(column):
                raise InputError(
                    f"line {line}: the unit is {quoted(cell)}, but the heading is {quoted(column.heading)}; keep one."
                )
            sizes[cell] = self.unit_m(column) if column.unit else METRES.get(unit, np.nan)
        return np.fromiter(map(sizes.__getitem__, stated), np.float64, len(stated))

    def rows(self) -> Iterator[Row]:
        return filter(self._holds_data, self._table.rows(self._first_line))

    def blocks(self) -> Iterator[Block]:
        """The same rows as `rows` gives. Only those that stand out from their neighbours are looked at one by one."""
        margin, header = self._table.margin, self.layout.header
        repeat = re.escape(header.cells[0]) if header and header.cells[0] else "#"
        unusual = re.compile(rf"\n *+(?:[#/`\s]|{repeat}|(?i:{_SUMMARY.pattern}))")
        width = self.layout.width
        for block in self._table.blocks(width):
            widths = block.widths()
            keep = (widths > 0) & (block.lines >= self._first_line)
            if not keep.any():
                continue
            block, widths = block.only(keep), widths[keep]
            odd = (widths < 2) | (widths > width + 3)
            for place in range(width, min(int(widths.max()), width + 3)):
                odd |= np.fromiter(map(bool, map(str.strip, block.column(place))), bool, len(odd))
            if unusual.search("\n" + "\n".join(set(firsts := block.column(0))) + "\n"):
                odd |= np.array([bool(unusual.match(f"\n{cell}\n")) for cell in firsts])
            keep = np.ones(len(odd), dtype=bool)
            for place in np.flatnonzero(odd).tolist():
                cells = tidy_cells(block.whole_row(place))[margin:]
                keep[place] = bool(cells) and self._holds_data(Row(int(block.lines[place]), cells))
            if keep[-1] and widths[-1] < width and self._is_cut_short(int(block.lines[-1])):
                keep[-1] = False
            if keep.any():
                yield block.only(keep)

    def _is_cut_short(self, line: int) -> bool:
        """A logger that is stopped leaves half a line."""
        text = self._table.text
        if "time" not in self.layout.columns or text.endswith("\n") or line != self._last_line:
            return False
        self.notes.append(f"line {line} is cut short, and was skipped")
        return True

    def _holds_data(self, row: Row) -> bool:
        """Drop a repeated header, remarks and totals, and refuse a row with more cells than columns."""
        layout, first = self.layout, row.cells[0]
        if layout.header and row.cells == layout.header.cells:
            return False
        if first.startswith(("#", "//")) and not any(map(is_number, row.cells)):
            return False
        if len(row.cells) == 1 and len(first.split()) > 2 and "\n" not in first and not _ends_in_number(row):
            self._skip(row, "a remark")
        elif _SUMMARY.fullmatch(first) and first not in layout.names:
            self._skip(row, "a spreadsheet's summary")
        elif any(map(is_number, row.cells[layout.width :])):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells for {layout.width} columns; put quotation marks round"
                " a name or number that holds the separator, or add the missing heading."
            )
        else:
            return True
        return False

    def _skip(self, row: Row, reason: str) -> None:
        if len(self.notes) < _MOST_NOTES:
            self.notes.append(f"line {row.line} was skipped as {reason}")
        elif self.notes[-1] != (more := "more lines were skipped as remarks or summaries"):
            self.notes.append(more)

    def _note_columns_left_out(self) -> None:
        layout, left = self.layout, []
        used = {column.place for column in layout.columns.values()}
        used |= {place for link in layout.links for place in link.places()}
        for place in sorted(set(range(layout.width)) - used):
            heading = layout.header.cell(place) if layout.header else ""
            cells = [cell for row in self.sample if (cell := row.cell(place)).lower() not in GAPS][:50]
            counts_rows = not heading and cells == [str(number) for number in range(len(cells))]
            if sum(map(is_number, cells)) > len(cells) / 2 and not counts_rows:
                left.append(quoted(heading) if heading else f"number {place + 1}")
            elif cells and self.unit_assumed and role_of(heading) == "unit":
                self.notes.append(
                    f"the column {quoted(heading)} holds {quoted(cells[0])}, which is no known unit of length, so the"
                    " numbers were read as metres"
                )
        if left:
            shown = ", ".join(left[:12]) + ", …" * (len(left) > 12)
            note = (
                f"the columns {shown} hold numbers, and were"
                if left[1:]
                else f"the column {shown} holds numbers, and was"
            )
            flat = layout.kind == "positions" and not layout.columns.keys() & {"z", "depth"}
            self.notes.append(f"{note} left out" + "; head a height z, or a depth depth" * flat)


def _ends_in_number(row: Row) -> bool:
    """As a row typed with another separator does."""
    return all(map(is_number, re.split(r"[\s;|]+|,\s", row.cells[0])[-2:]))
