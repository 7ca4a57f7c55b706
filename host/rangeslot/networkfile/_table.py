"""Text to rows of cells: finds the separator, and drops what holds no data."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from rangeslot.errors import InputError
from rangeslot.networkfile._numbers import is_number

_SEPARATORS = "\t;,| "
_SAMPLE_ROWS = 50
_SAMPLE_CELLS = 50
_SAMPLE_CHARACTERS = 100_000
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)  # Excel's own first line
_COMMENT = re.compile(r"#|//|```")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def split(text: str) -> tuple[str, Iterator[Row]]:
    """The separator, and the rows that hold something."""
    text = text.replace("\u200b", "")
    if declared := _DECLARED.match(text):
        return declared[1], _rows("\n" * declared[0].count("\n") + text[declared.end() :], declared[1])
    separator = max(_SEPARATORS, key=lambda candidate: _fit(text[:_SAMPLE_CHARACTERS], candidate))
    return separator, _rows(text, separator)


def _fit(sample: str, separator: str) -> tuple[int, bool, int]:
    """The right separator sets the most numbers free. Spaces are the last resort, since names hold them too."""
    rows: list[Row] = []
    with suppress(InputError):
        rows.extend(islice(_rows(sample, separator), _SAMPLE_ROWS))
    split_rows = [row.cells for row in rows if len(row.cells) > 1]
    counted = split_rows
    lines = [line.strip() for line in sample.split("\n", 10 * _SAMPLE_ROWS) if line.strip()][:_SAMPLE_ROWS]
    # Typed tables use as many tabs as it takes to line the columns up.
    tabs_align = bool(lines) and "\t\t" in lines[0] and len({line.count("\t") for line in lines}) > 1
    if separator == "\t" and tabs_align:
        return 0, False, 0
    if separator == " ":
        if any(sum(mark in line for line in lines) > len(lines) / 2 for mark in (";|" if tabs_align else ";|\t")):
            return 0, False, 0
        counted = [cells for cells in split_rows if is_number(cells[-1])]
    numbers = sum(is_number(cell) for cells in counted for cell in cells[:_SAMPLE_CELLS])
    return numbers, separator != " " and bool(split_rows), len(split_rows)


def _rows(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _is_comment(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} starts a cell that does not end; close its quotation mark.") from None


def _is_comment(cells: list[str]) -> bool:
    """ "# moved" and "#B,4,5" are comments; "#1,4,5" is a node, and "#,x,y" and "# name,x,y" may be headers."""
    if not _COMMENT.match(cells[0]) or re.fullmatch(r"#\d+", cells[0]):
        return False
    return len(cells) == 1 or any(is_number(cell) for cell in cells[1:])
