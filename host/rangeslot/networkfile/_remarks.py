"""The unit that a title or a comment states for a whole file."""

import re

from rangeslot.errors import InputError
from rangeslot.networkfile._numbers import METRES

_ANY = "|".join(METRES)
_STATED = re.compile(
    rf"[(\[](?:in )?({_ANY})[)\]]|^[\W_]*({_ANY})[\W_]*$"
    rf"|\b(?:in|en|are|units?|einheit)[\"' :=,;\t]+(?!in \w)({_ANY})\b(?![-/']| ?\d| (?-i:[A-Z][a-z]))",  # not Ft Worth
    re.IGNORECASE,
)
_MENTIONED = re.compile(rf"(?<![\d\w])(?<!\d )({'|'.join(unit for unit in METRES if unit not in ('in', 'mi'))})\b")
_OF_SOMETHING_ELSE = re.compile(
    r"\b(?:accura|precis|error|toleran|resolution|height|depth|altitude|offset|z\b|not\b|was\b|were\b|from\b)"
)


def stated_unit(remarks: list[tuple[int, str]], notes: list[str]) -> str:
    """The unit of "Anchors (mm)" or "# all values in cm". One that may be meant for something else gets a note."""
    stated: dict[float, tuple[int, str]] = {}
    doubtful = []
    for line, remark in remarks:
        text = remark.lower()
        units = [next(filter(None, match.groups())).lower() for match in _STATED.finditer(remark)]
        units = [unit for unit in units if unit in METRES]
        if units and not _OF_SOMETHING_ELSE.search(text):
            stated |= {METRES[unit]: (line, unit) for unit in units if METRES[unit] not in stated}
        else:
            doubtful += [(line, unit) for unit in units or _MENTIONED.findall(text)]
    if len(stated) > 1:
        (line, unit), (other_line, other) = list(stated.values())[:2]
        raise InputError(
            f"line {line} says {unit} and line {other_line} says {other}; put each column's unit in its heading, as"
            f" in x_{unit}."
        )
    size, (line, unit) = next(iter(stated.items()), (1.0, (0, "")))
    if size != 1:
        notes.append(f"lengths were read in {unit}, as line {line} says")
    for line, other in [(line, other) for line, other in doubtful if METRES[other] != size][:1]:
        notes.append(f"line {line} mentions {other}, which was not applied; to apply it, put it in the headings")
    return unit
