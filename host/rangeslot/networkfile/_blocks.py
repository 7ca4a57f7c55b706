"""Some thousands of a table's rows, to be read by the column, which is what makes a long log quick."""

from itertools import compress
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray


class Block:
    """The cells may still have spaces round them. `margin` columns on the left are passed over."""

    def __init__(self, lines: NDArray[np.int64], rows: list[list[str]], margin: int) -> None:
        self.lines, self._rows, self._margin = lines, rows, margin

    def widths(self) -> NDArray[np.int64]:
        return np.fromiter(map(len, self._rows), np.int64, len(self._rows)) - self._margin

    def whole_row(self, index: int) -> list[str]:
        return self._rows[index]

    def column(self, place: int) -> list[str]:
        place += self._margin
        try:
            return list(map(itemgetter(place), self._rows))
        except IndexError:
            return [cells[place] if place < len(cells) else "" for cells in self._rows]

    def only(self, keep: NDArray[np.bool_]) -> "Block":
        if keep.all():
            return self
        rows = map(self.whole_row, compress(range(len(keep)), keep.tolist()))
        return Block(self.lines[keep], list(rows), self._margin)


class EvenBlock(Block):
    """Rows of one width, in one list, with a line end after each."""

    def __init__(self, lines: NDArray[np.int64], cells: list[str], margin: int) -> None:
        self.lines, self._cells, self._margin = lines, cells, margin
        self._width = len(cells) // len(lines) - 1

    def widths(self) -> NDArray[np.int64]:
        return np.full(len(self.lines), self._width - self._margin)

    def whole_row(self, index: int) -> list[str]:
        start = index * (self._width + 1)
        return self._cells[start : start + self._width]

    def column(self, place: int) -> list[str]:
        place += self._margin
        return self._cells[place :: self._width + 1] if place < self._width else [""] * len(self.lines)


def split_plain(text: str, separator: str, first_line: int, margin: int) -> Block:
    """Whole lines that hold no quotation mark."""
    text = text.removesuffix("\n") + "\n"
    count = text.count("\n")
    lines = np.arange(first_line, first_line + count)
    cells = text.replace("\n", f"{separator}\n{separator}").split(separator)
    cells.pop()
    step = len(cells) // count
    if len(cells) == step * count and cells[step - 1 :: step].count("\n") == count:
        return EvenBlock(lines, cells, margin)
    return Block(lines, [line.split(separator) for line in text[:-1].split("\n")], margin)
