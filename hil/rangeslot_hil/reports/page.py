"""One HTML page that needs no script, server or other file."""

from bisect import bisect_left
from importlib import metadata
from pathlib import Path

import jinja2

from rangeslot.text import printable
from rangeslot.units import format_duration
from rangeslot_hil.harness.figures import percent
from rangeslot_hil.harness.measurement import Measurement
from rangeslot_hil.harness.results import Results
from rangeslot_hil.reports import charts
from rangeslot_hil.reports.summary import headline, summary

_SHADES = (0, 0.01, 0.05, 0.2, 0.5)  # the most loss in each shade but the last
_SHADE_WORDS = ("none", "to 1 %", "to 5 %", "to 20 %", "to 50 %", "more")
_WORST = 3


def render(results: Results) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"percent": percent, "duration": format_duration, "shade": _shade}
    with charts.style():
        return templates.get_template("page.html.j2").render(
            results=results,
            headline=headline(results),
            groups=summary(results),
            charts=charts,
            shades=_SHADE_WORDS,
            worst_links=_worst_links,
            worst_ranges=_worst_ranges,
            version=metadata.version("rangeslot"),
        )


def _shade(share: float) -> int:
    return bisect_left(_SHADES, share)


def _worst_links(measurement: Measurement) -> list[tuple[str, str]]:
    lossy = [link for link, receptions in measurement.links.items() if receptions.missed]
    return sorted(lossy, key=lambda link: -measurement.links[link].missed)[:_WORST]


def _worst_ranges(measurement: Measurement) -> list[tuple[tuple[str, str], float]]:
    return sorted(measurement.range_errors_m.items(), key=lambda item: -abs(item[1]))[:_WORST]
