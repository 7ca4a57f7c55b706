"""Draws a plan: the layout beside each receiver's time line of arrivals."""

import io
import os
import warnings
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rangeslot.errors import InputError
from rangeslot.networkfile import Network
from rangeslot.scheduling import Problem, Schedule, triangle_bounds
from rangeslot.text import printable
from rangeslot.units import duration_unit, format_duration

__all__: list[str] = []

_FORMATS = ("png", "svg", "pdf")
_MOST_LABELS = 60
_MOST_LINKS = 5000
_LONGEST_LABEL = 24
_Floats = NDArray[np.floating]


def check_target(path: str | os.PathLike[str]) -> None:
    """Refuse a picture's file name before any time is spent on its content."""
    target = Path(path)
    if target.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"{target}: the kind of picture is not known; end the name in .png, .svg or .pdf.")
    if not target.parent.is_dir():
        raise InputError(f"{target}: there is no folder {target.parent}; make it, or choose another.")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Draw first and write after, so that a failure leaves no half picture."""
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=130)
    Path(path).write_bytes(picture.getvalue())


def plot_plan(
    path: str | os.PathLike[str], network: Network, problem: Problem, result: Schedule, *, periodic: bool
) -> None:
    count = problem.nodes
    by_time = np.argsort(result.delays_ps, kind="stable")
    turn = np.argsort(by_time)
    colours = (
        matplotlib.colormaps["tab10"](turn) if count <= 10 else matplotlib.colormaps["turbo"](0.05 + 0.9 * turn / count)
    )
    labels = [
        printable(name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…") for name in network.names
    ]
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False}):
        figure = Figure(figsize=(14, 4.5 + 0.09 * min(count, _MOST_LABELS)), layout="constrained")
        layout, timeline = figure.subplots(1, 2, width_ratios=(1, 2))
        _draw_layout(layout, network, labels, colours)
        receivers = by_time[np.linspace(0, count - 1, min(count, _MOST_LABELS)).astype(int)]
        _draw_arrivals(timeline, problem, result, receivers, colours, periodic)
        timeline.set_yticks(
            range(len(receivers)), [labels[node] for node in receivers], fontsize=9 if count < 30 else 7
        )
        timeline.set_ylabel("Receiver" if len(receivers) == count else f"Receiver ({len(receivers)} of {count:,})")
        cycle, period, slots = (
            format_duration(ps / 1e12) for ps in (result.report_cycle_ps, result.period_ps, result.orthogonal_ps)
        )
        figure.suptitle(f"Report cycle {cycle}, period {period}; orthogonal slots take {slots}")
        save(figure, path)


def _draw_layout(axes: Axes, network: Network, labels: list[str], colours: _Floats) -> None:
    points = _embed(network.ranges_m) if network.positions_m is None else network.positions_m[:, :2]
    links = np.argwhere(np.triu(~np.isnan(network.ranges_m), 1))
    if np.isnan(network.ranges_m).any() and len(links) <= _MOST_LINKS:
        axes.add_collection(LineCollection(list(points[links]), colors="0.85", linewidths=0.7, zorder=1))
    few = len(labels) <= _MOST_LABELS
    axes.scatter(points[:, 0], points[:, 1], c=colours, s=60 if few else 10, edgecolors="0.2", linewidths=0.4, zorder=2)
    for label, (x, y) in zip(labels, points, strict=True) if few else ():
        axes.annotate(label, (x, y), xytext=(4, 4), textcoords="offset points", fontsize=8, in_layout=False)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    title = "Layout, estimated from the ranges" if network.positions_m is None else "Layout, from above"
    axes.set(title=title, xlabel="x (m)", ylabel="y (m)")


def _embed(ranges_m: NDArray[np.float64]) -> _Floats:
    """Classical multidimensional scaling, with the shortest chain of links standing in for a missing range."""
    _, ranges = triangle_bounds(ranges_m)
    squares = np.where(np.isinf(ranges), 1.5 * ranges[np.isfinite(ranges)].max(), ranges) ** 2
    squares -= squares.mean(axis=0)
    values, vectors = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    points = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :2]
    return np.pad(points, ((0, 0), (0, 2 - points.shape[1])))[:, ::-1]  # the long side upright, like the panel


def _draw_arrivals(
    axes: Axes, problem: Problem, result: Schedule, receivers: NDArray[np.intp], colours: _Floats, periodic: bool
) -> None:
    span_ps = result.period_ps if periodic else result.report_cycle_ps
    size_s, unit = duration_unit(span_ps / 1e12)
    scale = 1e-12 / size_s
    rows, senders = np.nonzero(problem.reaches[receivers])
    earliest = result.delays_ps[senders] + problem.delay_ps[receivers[rows], senders]
    doubt = (problem.delay_max_ps - problem.delay_ps)[receivers[rows], senders]
    faces = colours[senders]
    faces[doubt > 0, 3] = 0.4

    def bars(begin: NDArray[np.int64], length: NDArray[np.int64], top: _Floats, height: float, fill: _Floats) -> None:
        begin = begin % span_ps if periodic else begin
        for shift in (0, span_ps) if periodic else (0,):  # what runs past the period comes in again at its start
            left, right = (begin - shift) * scale, (begin + length - shift) * scale
            corners = np.array([[left, top], [right, top], [right, top + height], [left, top + height]])
            # A short packet needs an outline of its own colour to show at all; a long one, white to stand apart.
            wide = np.median(problem.packet_ps) > span_ps / 150
            edges = "white" if wide else fill
            polygons = list(corners.transpose(2, 0, 1)[right > 0])
            axes.add_collection(
                PolyCollection(
                    polygons,
                    facecolors=fill[right > 0],
                    edgecolors=edges if isinstance(edges, str) else edges[right > 0],
                    linewidths=0.5,
                    rasterized=problem.nodes > 200,
                )
            )

    bars(earliest, doubt + problem.packet_ps[senders], rows - 0.35, 0.55, faces)
    black = np.tile([0.0, 0.0, 0.0, 1.0], (len(receivers), 1))
    bars(result.delays_ps[receivers], problem.packet_ps[receivers], np.arange(len(receivers)) + 0.2, 0.2, black)
    pale = "; pale: flight known only within bounds" if doubt.any() else ""
    axes.set(
        title=f"Arrivals in the sender's colour; black: own packet{pale}",
        xlabel=f"Time{' within the period' if periodic else ''} ({unit})",
        xlim=(0, span_ps * scale),
        ylim=(len(receivers) - 0.4, -0.6),
    )
