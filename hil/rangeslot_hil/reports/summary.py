"""The table that the terminal and the page share: one row a figure, one column a schedule."""

from typing import NamedTuple

from rangeslot_hil.harness.figures import GROUPS, Figure
from rangeslot_hil.harness.results import Results


class Cell(NamedTuple):
    text: str
    failed: bool


class Row(NamedTuple):
    title: str
    limit: str
    cells: list[Cell]


def summary(results: Results) -> list[list[Row]]:
    """The rows, in groups."""
    checked = [(measurement, results.checks(measurement)) for measurement in results.measurements]
    surveyed = any(measurement.surveyed_m for measurement in results.measurements)

    def row(figure: Figure) -> Row:
        limit = f"≤ {figure.spell(results.limits[figure.limit])}" if figure.limit in results.limits else ""
        return Row(figure.title, limit, [Cell(figure.text(m), bool(checks.get(figure.limit))) for m, checks in checked])

    return [[row(figure) for figure in group if surveyed or not figure.surveyed] for group in GROUPS]


def headline(results: Results) -> str:
    """The size of the test, in words."""
    if not results.measurements:
        return "nothing was measured"
    first = results.measurements[0]
    return f"{len(first.names)} boards, {first.trial.cycles:,} cycle{'s' * (first.trial.cycles != 1)}"
