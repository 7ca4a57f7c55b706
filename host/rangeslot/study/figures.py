"""One figure for each experiment's table."""

from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from rangeslot.study.experiments import BIT_RATE_BPS, ERROR_METHODS, ERROR_NODES, FAMILIES, SPREAD_NODES, Row

_STYLES = {
    "orthogonal": ("0.3", "x"),
    "cdma": ("0.3", "x"),
    "ca": ("C0", "s"),
    "ipa": ("C1", "^"),
    "greedy": ("C4", "v"),
    "tsp": ("C2", "D"),
    "best": ("C3", "o"),
}


def draw(experiment: str, rows: list[Row]) -> Figure:
    return {"size": _size, "spread": _spread, "errors": _errors, "rate": _rate}[experiment](rows)


def _curves(
    axes: Axes, rows: list[Row], name: Callable[[Row], str], x: str, y: str, scales: tuple[float, float]
) -> None:
    curves: dict[str, list[tuple[float, float]]] = {}
    for row in rows:
        curves.setdefault(name(row), []).append((float(row[x]) * scales[0], float(row[y]) * scales[1]))
    for label, points in curves.items():
        colour, marker = _STYLES.get(label, (None, "o"))
        axes.plot(*zip(*points, strict=True), label=label, color=colour, marker=marker, markersize=4)
    axes.grid(alpha=0.3, which="both")


def _by_scheduler(axes: Axes, rows: list[Row], x: str, y: str, scale: float) -> None:
    _curves(axes, rows, lambda row: str(row["scheduler"]), x, y, (1, scale))
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    if x == "nodes":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlabel("Nodes")


def _size(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(14, 4.8), layout="constrained")
    for axes, (family, (sigma_m, outlier_m)) in zip(figure.subplots(1, 3), FAMILIES.items(), strict=True):
        _by_scheduler(axes, [row for row in rows if row["family"] == family], "nodes", "report_cycle_s", 1e6)
        outliers = f", a third at {outlier_m:g} m" if outlier_m != sigma_m else ""
        axes.set(title=f"{family}: σ = {sigma_m:g} m{outliers}", ylabel="Mean report cycle (µs)")
    figure.axes[0].legend()
    return figure


def _spread(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes = figure.subplots()
    _by_scheduler(axes, rows, "spread_m", "report_cycle_s", 1e6)
    axes.set(title=f"{SPREAD_NODES} nodes", xscale="log", xlabel="Spread σ (m)", ylabel="Mean report cycle (µs)")
    axes.legend()
    return figure


def _rate(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes = figure.subplots()
    _by_scheduler(axes, rows, "nodes", "rate_bps", 1e-6)
    axes.set(title=f"Dense layouts on a {BIT_RATE_BPS / 1e9:g} Gbit/s channel", ylabel="Mean rate per node (Mbit/s)")
    axes.legend()
    return figure


def _errors(rows: list[Row]) -> Figure:
    def guard(row: Row) -> str:
        return "no guard" if row["guard_form"] == "none" else f"{row['guard_form']} guard, P = {row['probability']}"

    figure = Figure(figsize=(14, 7), layout="constrained")
    top, bottom = figure.subplots(2, len(ERROR_METHODS), sharex=True, sharey="row")
    for method, free, cycle in zip(ERROR_METHODS, top, bottom, strict=True):
        own = [row for row in rows if row["scheduler"] == method]
        _curves(free, own, guard, "sigma_s", "interference_free", (1e9, 100))
        _curves(cycle, own, guard, "sigma_s", "report_cycle_s", (1e9, 1e6))
        free.set_title(f"{method}, {ERROR_NODES} nodes")
        cycle.set_xlabel("Error of an arrival, σ (ns)")
    top[0].set_ylabel("Interference-free fraction F (%)")
    bottom[0].set_ylabel("Mean report cycle (µs)")
    top[0].legend()
    return figure
