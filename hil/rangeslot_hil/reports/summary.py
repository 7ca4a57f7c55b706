"""The table that the terminal and the page share: one row a figure, one column a schedule."""

from typing import NamedTuple

from rangeslot_hil.figures import FIGURES
from rangeslot_hil.outcome import Outcome


class Cell(NamedTuple):
    text: str
    failed: bool


class Row(NamedTuple):
    title: str
    limit: str
    cells: list[Cell]


def summary(outcome: Outcome) -> list[Row]:
    measurements = outcome.measurements
    checks = [outcome.checks(measurement) for measurement in measurements]
    return [
        Row(
            figure.title,
            f"≤ {figure.spell(outcome.limits[figure.limit])}" if figure.limit in outcome.limits else "",
            [Cell(figure.text(m), bool(c.get(figure.limit))) for m, c in zip(measurements, checks, strict=True)],
        )
        for figure in FIGURES
        if not figure.surveyed or any(measurement.surveyed_m for measurement in measurements)
    ]


def headline(outcome: Outcome) -> str:
    """The size of the test, in words."""
    if not outcome.measurements:
        return "nothing was measured"
    first = outcome.measurements[0]
    return f"{len(first.names)} boards, {first.trial.cycles:,} cycle{'s' * (first.trial.cycles != 1)}"
