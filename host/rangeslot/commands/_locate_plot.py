"""Draws located boards from above: anchors, trails, and the last fix with its 95 % circles."""

import os

import matplotlib
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from rangeslot.plotting import save
from rangeslot.positioning import Fix
from rangeslot.positioning._fix import RADIUS_95
from rangeslot.positioning._history import History
from rangeslot.text import printable

_MOST_LABELS = 80
_LONGEST_LABEL = 24


def plot_positions(path: str | os.PathLike[str], history: History, last: Fix, anchors: set[str]) -> None:
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False}):
        figure = Figure(figsize=(8, 7), layout="constrained")
        axes = figure.subplots()
        trails = history.trails()
        for place, name in enumerate(sorted(trails | last.positions_m, key=anchors.__contains__)):
            colour = "0.2" if name in anchors else f"C{place % 10}"
            if name in trails and name not in anchors:
                axes.plot(*trails[name][:, :2].T, color=colour, linewidth=0.9, alpha=0.7)
            if point := last.positions_m.get(name):
                spot = point[:2]
                axes.plot(*spot, "^" if name in anchors else "o", color=colour, markersize=7 if name in anchors else 4)
                axes.add_patch(Circle(spot, RADIUS_95 * (last.sigma_m[name] or 0), color=colour, alpha=0.2, lw=0))
                if len(trails) <= _MOST_LABELS:
                    axes.annotate(_label(name), spot, xytext=(5, 5), textcoords="offset points", fontsize=9)
        lost = [_label(name) for name, point in last.positions_m.items() if point is None]
        title = "▲ anchors    " * bool(anchors) + "● boards at the last fix, in their 95 % circles"
        if lost:
            title += f"\nNot placed: {', '.join(lost[:4])}" + f" and {len(lost) - 4} more" * (len(lost) > 4)
        axes.set_title(title, fontsize=10)
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.08)
        axes.grid(alpha=0.3)
        save(figure, path)


def _label(name: str) -> str:
    return printable(name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…")
