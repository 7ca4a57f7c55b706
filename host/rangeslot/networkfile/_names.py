"""Nodes' names: which spellings mean the same node."""

import re
import unicodedata

from rangeslot.errors import InputError
from rangeslot.scheduling import MAX_NODES
from rangeslot.text import quoted, tidy_name

TOO_MANY = f"more than {MAX_NODES:,} nodes, which is the limit; split the network."
_LONGEST_NAME = 200
_SAME_SHAPE = str.maketrans("авекмнорстухαβεικμνορτχ", "abekmhopctyxabeikmnoptx")


def name_key(name: str) -> str:
    """Names that differ only in case or spacing are one node. So are 7 and 7.0, as data frames save it."""
    return re.sub(r"^(\d+)\.0$", r"\1", tidy_name(name).casefold())


def _outline(name: str) -> str:
    """What is left of a name without its accents, alphabet, punctuation, 0x and leading zeros."""
    letters = unicodedata.normalize("NFKD", name).casefold().translate(_SAME_SHAPE)
    text = "".join(letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf"))
    text = re.sub(r"(?<=\d)o|o(?=\d)|(?<=^[a-z])o$", "0", text.removeprefix("0x"))
    return re.sub(r"(?<!\d)(?:0+(?=[\da-f])|[-_: ']+)|[-_: ']+(?!\d)", "", text)


def look_alikes(names: list[str] | tuple[str, ...]) -> list[str]:
    """A note on names that may be two spellings of one node."""
    first: dict[str, str] = {}
    pairs = [(other, name) for name in names if (other := first.setdefault(_outline(name), name)) != name]
    if not pairs:
        return []
    shown = ", and so do ".join(f"{quoted(one)} and {quoted(other)}" for one, other in pairs[1:3])
    more = (f", as do {shown}" if shown else "") + (f" and {len(pairs) - 3} more pairs" if len(pairs) > 3 else "")
    return [
        f"the names {quoted(pairs[0][0])} and {quoted(pairs[0][1])} look alike{more}, but were read as different"
        " nodes; spell them the same if they are one"
    ]


class Names:
    """Numbers the nodes in order of appearance."""

    def __init__(self) -> None:
        self.spelled: list[str] = []
        self._lines: list[int] = []
        self._index: dict[str, int] = {}
        self.seen: dict[str, int] = {}

    def find(self, cell: str, line: int) -> int:
        if cell not in self.seen:
            if not (text := cell.strip()) or len(text) > _LONGEST_NAME or "\n" in text:
                fault = "too long or on several lines" if text else "missing"
                raise InputError(
                    f"line {line}: a node's name is {fault}; give one line of 1 to"
                    f" {_LONGEST_NAME} characters, and close any quotation mark."
                )
            name = tidy_name(cell)
            self.seen[cell] = self._index.setdefault(name_key(name), len(self.spelled))
            if self.seen[cell] == len(self.spelled):
                self.spelled.append(name)
                self._lines.append(line)
            if len(self.spelled) > MAX_NODES:
                raise InputError(f"line {line}: {TOO_MANY}")
        return self.seen[cell]

    def add(self, cell: str, line: int) -> None:
        count = len(self.spelled)
        if (index := self.find(cell, line)) < count:
            raise InputError(
                f"line {line}: the name {quoted(cell)} is already used on line {self._lines[index]};"
                " give each node its own name."
            )
