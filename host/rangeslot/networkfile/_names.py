"""Nodes' names: which spellings mean the same node."""

import re

from rangeslot.errors import InputError
from rangeslot.scheduling import MAX_NODES
from rangeslot.text import quoted, tidy_name

TOO_MANY = f"more than {MAX_NODES:,} nodes, which is the limit; split the network."
_LONGEST_NAME = 200


def name_key(name: str) -> str:
    """Names that differ only in case or spacing are one node. So are 7 and 7.0, as data frames save it."""
    return re.sub(r"^(\d+)\.0$", r"\1", tidy_name(name).casefold())


class Names:
    """Numbers the nodes in order of appearance."""

    def __init__(self) -> None:
        self.spelled: list[str] = []
        self._lines: list[int] = []
        self._index: dict[str, int] = {}
        self._seen: dict[str, int] = {}

    def find(self, cell: str, line: int) -> int:
        if cell not in self._seen:
            if not cell or len(cell) > _LONGEST_NAME or "\n" in cell:
                fault = "too long or on several lines" if cell else "missing"
                raise InputError(
                    f"line {line}: a node's name is {fault}; give one line of 1 to"
                    f" {_LONGEST_NAME} characters, and close any quotation mark."
                )
            name = tidy_name(cell)
            self._seen[cell] = self._index.setdefault(name_key(name), len(self.spelled))
            if self._seen[cell] == len(self.spelled):
                self.spelled.append(name)
                self._lines.append(line)
            if len(self.spelled) > MAX_NODES:
                raise InputError(f"line {line}: {TOO_MANY}")
        return self._seen[cell]

    def add(self, cell: str, line: int) -> None:
        count = len(self.spelled)
        if (index := self.find(cell, line)) < count:
            raise InputError(
                f"line {line}: the name {quoted(cell)} is already used on line {self._lines[index]};"
                " give each node its own name."
            )
