"""What a column's heading says: its role and its unit."""

import re
import unicodedata
from typing import NamedTuple

from rangeslot.errors import InputError
from rangeslot.networkfile._numbers import METRES
from rangeslot.text import quoted

TIME_UNITS = ("ps", "ns", "us", "μs", "ms", "s")
_NODE = "(?:node|anchor|tag|device|board|station|sensor|modem|mote|beacon|point)?"
_ONE_END = "a|i|1|from|src|source|initiator|sender|tx|first"
_OTHER_END = "b|j|2|to|dst|dest|destination|target|responder|receiver|rx|second|peer"
_AXIS = "(?:pos|position|coord|coordinate|loc|location|local|utm)?"
# Where several columns fit a role, the earlier pattern wins.
_ROLES = (
    ("name", re.compile(f"{_NODE}name")),
    ("name", re.compile(f"{_NODE}(?:id|label)?")),
    ("name", re.compile(f"{_NODE}(?:no|nr|number|address|addr|serial)")),
    ("x", re.compile(f"{_AXIS}(?:x|east|easting){_AXIS}")),
    ("y", re.compile(f"{_AXIS}(?:y|north|northing){_AXIS}")),
    ("z", re.compile(f"{_AXIS}(?:z|up|h|height|alt|altitude|elev|elevation){_AXIS}")),
    ("depth", re.compile("depth|down")),
    ("degrees", re.compile("(?:gps)?(?:lat|latitude|lon|lng|long|longitude)(?:deg|degrees|dd)?")),
    ("a", re.compile(f"{_NODE}(?:id)?(?:{_ONE_END}){_NODE}(?:id|name)?")),
    ("b", re.compile(f"{_NODE}(?:id)?(?:{_OTHER_END}){_NODE}(?:id|name)?")),
    ("range", re.compile("(?:measured)?(?:range|distance|dist)")),
    ("range", re.compile("d|r|rng|length|measurement")),
    ("packet", re.compile("(?:packet|tau|τ)(?:length|duration)?")),
)


class Column(NamedTuple):
    place: int
    unit: str = ""
    heading: str = ""

    def metres(self, line: int) -> float:
        if self.unit and self.unit not in METRES:
            raise InputError(
                f"line {line}: the column {quoted(self.heading)} is not in a unit of length that is known here;"
                " use m, cm, mm, km, ft or in."
            )
        return METRES.get(self.unit, 1.0)


def stem_and_unit(heading: str) -> tuple[str, str]:
    """ "X (m)" gives ("x", "m"), and "distanceCm" and "Distance in cm" give ("distance", "cm")."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading[:200])).lower()
    bracket = re.search(r"[(\[](?:in )?([^)\]]*)[)\]]", text)
    words = re.findall(r"[^\W_]+", text.replace(bracket[0], " ") if bracket else text)
    if bracket:
        return "".join(words), bracket[1].strip(" .")
    if len(words) > 1 and (words[-1] in METRES or words[-1] in (*TIME_UNITS, "deg", "px", "ticks")):
        return "".join(words[:-2] if words[-2] == "in" else words[:-1]), words[-1]
    return "".join(words), ""


def roles(cells: list[str]) -> dict[str, Column]:
    """The columns of a header row whose meaning is known."""
    headings = [stem_and_unit(cell) for cell in cells]
    found: dict[str, Column] = {}
    for role, pattern in _ROLES:
        for place, (stem, unit) in enumerate(headings):
            if stem and pattern.fullmatch(stem):
                found.setdefault(role, Column(place, unit, cells[place]))
    return found
