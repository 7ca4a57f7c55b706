"""The table that the terminal and the page share: one row a figure, one column a schedule."""

from typing import NamedTuple

from rangeslot_hil.figures import GROUPS, Figure
from rangeslot_hil.outcome import Outcome


class Cell(NamedTuple):
    text: str
    failed: bool


class Row(NamedTuple):
    title: str
    limit: str
    cells: list[Cell]


def summary(outcome: Outcome) -> list[list[Row]]:
    """The rows, in groups."""
    checked = [(measurement, outcome.checks(measurement)) for measurement in outcome.measurements]
    surveyed = any(measurement.surveyed_m for measurement in outcome.measurements)

    def row(figure: Figure) -> Row:
        limit = f"≤ {figure.spell(outcome.limits[figure.limit])}" if figure.limit in outcome.limits else ""
        return Row(figure.title, limit, [Cell(figure.text(m), bool(checks.get(figure.limit))) for m, checks in checked])

    return [[row(figure) for figure in group if surveyed or not figure.surveyed] for group in GROUPS]


def headline(outcome: Outcome) -> str:
    """The size of the test, in words."""
    if not outcome.measurements:
        return "nothing was measured"
    first = outcome.measurements[0]
    return f"{len(first.names)} boards, {first.trial.cycles:,} cycle{'s' * (first.trial.cycles != 1)}"
