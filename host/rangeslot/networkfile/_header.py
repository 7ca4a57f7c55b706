"""What a column's heading says: its role and its unit."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from rangeslot.errors import InputError
from rangeslot.networkfile._numbers import METRES
from rangeslot.text import quoted

TIME_UNITS = ("ps", "ns", "us", "μs", "ms", "s")
_NODE = "(?:node|anchor|tag|device|board|station|sensor|modem|mote|beacon|point)?"
_ONE_END = "a|i|1|from|src|source|initiator|sender|tx|first"
_OTHER_END = "b|j|2|to|dst|dest|destination|target|responder|receiver|rx|second|peer"
_AXIS = "(?:pos|position|coord|coordinate|loc|location|local|utm)?"
_HEIGHT = "h|height|elev|elevation|höhe|hoehe|hauteur|altura|altezza|hoogte|höjd|høyde|wysokość|высота|高度|高さ"
_DEPTH = "depth|down|tiefe|profondeur|profundidad|profondità|diepte|djup|dybde|глубина|深度"
_OF = f"(?:antenna|mount|mounting|transducer|instrument|deployment|{_NODE})"
_TIME = "(?:unix|epoch|ros|host|system|log|elapsed|utc|local|rx|date)?(?:time|timestamp|stamp)(?:utc)?"
# Where several columns fit a role, the earlier pattern wins.
_ROLES = (
    ("name", re.compile(f"{_NODE}name")),
    ("name", re.compile(f"{_NODE}(?:id|label)?")),
    ("name", re.compile(f"{_NODE}(?:no|nr|number|address|addr|serial)")),
    ("name", re.compile("(?:network|uwb|short|hex)(?:id|address)|mac|macaddress|eui")),
    ("x", re.compile(f"{_AXIS}(?:x|east|easting|rechtswert){_AXIS}")),
    ("y", re.compile(f"{_AXIS}(?:y|north|northing|hochwert){_AXIS}")),
    ("z", re.compile(f"{_AXIS}(?:z|up){_AXIS}")),
    ("z", re.compile(f"{_OF}{_AXIS}(?:{_HEIGHT}){_AXIS}(?:above(?:floor|ground|sealevel)|agl|asl)?")),
    ("depth", re.compile(f"{_OF}(?:{_DEPTH})(?:below(?:sea)?(?:surface|level))?")),
    ("depth", re.compile(f"(?:water|wasser|sea)(?:{_DEPTH})|水深")),
    ("altitude", re.compile(f"{_AXIS}(?:alt|altitude){_AXIS}")),
    ("degrees", re.compile("(?:gps)?(?:lat|latitude|lon|lng|long|longitude)(?:deg|degrees|dd)?")),
    ("a", re.compile(f"{_NODE}(?:id)?(?:{_ONE_END}){_NODE}(?:id|name)?")),
    ("b", re.compile(f"{_NODE}(?:id)?(?:{_OTHER_END}){_NODE}(?:id|name)?")),
    ("range", re.compile("(?:measured)?(?:range|distance|dist)|abstand|entfernung|distanz|distancia|distanza|距离")),
    ("range", re.compile("d|r|rng|length|measurement")),
    ("packet", re.compile("(?:packet|tau|τ)(?:length|duration)?")),
    ("time", re.compile(_TIME)),
    ("time", re.compile("t|ts|zeit|zeitstempel|temps|tiempo|epoch|elapsed|uptime|secs?|seconds|millis|micros|ms")),
    ("date", re.compile("date|datum|day")),
    ("quality", re.compile("(?:range|link)?quality(?:factor)?|qf|confidence")),
    ("valid", re.compile("(?:is|range)?(?:valid|success|ok)")),
    ("unit", re.compile("(?:length|range|distance)?units?|einheit|uom")),
    ("figure", re.compile(r"(?:rssi?|snr|fpp|(?:rx|fp)(?:power|level)|power|signal|n?los|err|error|std|sigma)\w{0,8}")),
    ("figure", re.compile("seq|sequence|index|idx|count|counter|sample|frame|row|status|temp|temperature|battery")),
)
KNOWN = "name, x, y, z or depth for positions; a, b and range for ranges; and time for a log"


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


@lru_cache(maxsize=4096)
def stem_and_unit(heading: str) -> tuple[str, str]:
    """ "X (m)" gives ("x", "m"), and "distanceCm" and "Distance in cm" give ("distance", "cm")."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading[:200])).lower()
    bracket = re.search(r"[(\[](?:in )?([^)\]]*)[)\]]", text)
    words = re.findall(r"[^\W_]+", text.replace(bracket[0], " ") if bracket else text)
    if bracket:
        return "".join(words), bracket[1].strip(" .")
    if len(words) > 1 and (words[-1] in METRES or words[-1] in (*TIME_UNITS, "sec", "deg", "px", "ticks")):
        return "".join(words[:-2] if words[-2] == "in" else words[:-1]), words[-1]
    return "".join(words), ""


@lru_cache(maxsize=4096)
def role_of(heading: str) -> str:
    """The meaning of a heading, or "" if it is not known."""
    stem = stem_and_unit(heading)[0]
    return next((role for role, pattern in _ROLES if stem and pattern.fullmatch(stem)), "")


def roles(cells: list[str]) -> dict[str, Column]:
    """The columns of a header row whose meaning is known."""
    headings = [stem_and_unit(cell) for cell in cells]
    found: dict[str, Column] = {}
    for role, pattern in _ROLES:
        for place, (stem, unit) in enumerate(headings):
            if stem and pattern.fullmatch(stem):
                found.setdefault(role, Column(place, unit, cells[place]))
    letters = {stem: Column(place, unit, cells[place]) for place, (stem, unit) in enumerate(headings)}
    if {"n", "e"} <= letters.keys() and not found.keys() & {"x", "y"}:  # a surveyor's northing and easting
        found |= {"x": letters["e"], "y": letters["n"]}
        if "u" in letters:
            found.setdefault("z", letters["u"])
        elif "d" in letters:
            found.setdefault("depth", letters["d"])
    return found
