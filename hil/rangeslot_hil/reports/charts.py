"""The page's charts, as SVG. They hold numbers and our own words only: the page itself spells users' names."""

import base64
import io
from collections.abc import Sequence
from contextlib import AbstractContextManager

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rangeslot.coordinator.stats import cycle_s
from rangeslot.units import duration_unit
from rangeslot_hil.harness.measurement import Measurement
from rangeslot_hil.harness.results import Results

_INK, _FAINT, _RULE, _BLUE, _RED = "#1c2430", "#5b6675", "#e3e7ec", "#2563a8", "#b3261e"
_STAGES = {"joining": "#e3ecdf", "baseline": "#e9e4f2", "planning": "#f4f5f7", "collecting": "#f4f5f7"}
_MEASURING = "#d9e8f8"
_MOST_BINS = 41
_MOST_POINTS = 600
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "rangeslot",  # the same run gives the same page
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 10,
    "text.color": _INK,
    "text.parse_math": False,
    "axes.labelcolor": _FAINT,
    "axes.edgecolor": _FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "xtick.color": _FAINT,
    "ytick.color": _FAINT,
    "grid.color": _RULE,
}


def style() -> AbstractContextManager[None]:
    """Draw every chart inside this, so that a user's matplotlibrc changes nothing."""
    return matplotlib.style.context(["default", _STYLE])


def cycle_histogram(measurement: Measurement) -> str | None:
    """Each bar is a whole number of the gateway's steps wide, or the rounding would show as a comb."""
    if not measurement.cycles_s.size:
        return None
    step_s = cycle_s(10**6) / 10**6
    off_s = measurement.cycles_s - measurement.trial.cycle_s
    steps = np.rint(off_s / step_s)
    width = max(1, int(np.ceil((np.ptp(steps) + 1) / _MOST_BINS)))
    bins, counts = np.unique(np.rint(steps / width), return_counts=True)
    reach_s = max(abs(off_s).max() + width * step_s, 5 * step_s)
    size, unit = duration_unit(reach_s)
    figure, axes = _chart(f"measured cycle minus the plan ({unit})", "cycles")
    axes.bar(bins * width * step_s / size, counts, 0.88 * width * step_s / size, color=_BLUE)
    axes.set_xlim(-1.05 * reach_s / size, 1.05 * reach_s / size)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return _data_url(figure)


def range_errors(measurement: Measurement) -> str | None:
    errors = measurement.range_errors_m
    if not errors:
        return None
    centimetres = 100 * np.array(list(errors.values()))
    figure, axes = _chart("surveyed distance (m)", "measured minus surveyed (cm)")
    few = len(errors) < 100
    distances = [measurement.surveyed_m[pair] for pair in errors]
    axes.scatter(distances, centimetres, 28 if few else 9, _BLUE, alpha=0.9 if few else 0.55, linewidths=0)
    axes.axhline(0, color=_FAINT, linewidth=0.8)
    reach = 1.15 * max(abs(centimetres).max(), 1.0)
    axes.set(xlim=(0, 1.06 * max(*distances, 0.1)), ylim=(-reach, reach))
    return _data_url(figure)


def timeline(results: Results) -> str | None:
    """The test's stages, over how many boards had joined and how well they fired."""
    if not results.stages or not results.joins:
        return None
    figure = Figure((10.6, 3.1), layout="constrained")
    joined, fired = figure.subplots(2, sharex=True, height_ratios=(2, 3))
    first_s, last_s = results.stages[0].time_s, results.time_s
    for stage, end_s in zip(results.stages, [*(s.time_s for s in results.stages[1:]), last_s], strict=True):
        for axes in (joined, fired):
            axes.axvspan(stage.time_s, end_s, color=_STAGES.get(stage.text, _MEASURING), linewidth=0)
        roomy = (end_s - stage.time_s) / (last_s - first_s) > 0.0045 * len(stage.text)
        if stage.text not in ("planning", "collecting") or (roomy and stage.text == "collecting"):
            at = ((stage.time_s + end_s) / 2, 1.06)
            lean = {"ha": "center"} if roomy else {"ha": "left", "rotation": 40}
            joined.annotate(stage.text, at, xycoords=("data", "axes fraction"), **lean)
    firsts = sorted({moment.text: moment.time_s for moment in reversed(results.joins)}.values())
    joined.step([first_s, *firsts, last_s], [*range(len(firsts) + 1), len(firsts)], where="post", color=_INK)
    joined.set(ylabel="boards\njoined", ylim=(0, 1.2 * len(firsts)), yticks=[0, len(firsts)])
    _fire_errors(fired, results.measurements)
    for time_s in [moment.time_s for moment in results.warnings] + [last_s] * bool(results.error):
        joined.plot(time_s, 0, "^", color=_RED, clip_on=False, zorder=5)
    clock = "simulated time" if results.source == "mock" else "time"
    fired.set(xlim=(first_s, last_s), xlabel=f"{clock} (s)")
    figure.align_ylabels()
    return _data_url(figure)


def _fire_errors(axes: Axes, measurements: Sequence[Measurement]) -> None:
    worst_s = max((error or 0 for m in measurements for error in m.fire_errors_s), default=0) or 1e-9
    size, unit = duration_unit(worst_s)
    for measurement in measurements:
        trial = measurement.trial
        errors = np.array(measurement.fire_errors_s, dtype=float) / size
        starts = np.arange(0, errors.size, -(-errors.size // _MOST_POINTS))
        times_s = trial.started_s + starts * trial.superframe_s
        axes.plot(times_s, np.fmax.reduceat(errors, starts), ".-", color=_BLUE, linewidth=0.8, markersize=5)
    axes.set(ylabel=f"worst fire\nerror ({unit})", ylim=(0, 1.25 * worst_s / size))


def _chart(across: str, up: str) -> tuple[Figure, Axes]:
    figure = Figure((5.1, 2.9), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=across, ylabel=up)
    axes.grid(axis="y")
    return figure, axes


def _data_url(figure: Figure) -> str:
    drawing = io.BytesIO()
    figure.savefig(drawing, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"
