"""The figures that the reports show side by side, and that a rig file may set limits on."""

from collections.abc import Callable
from dataclasses import dataclass

from rangeslot.units import format_duration
from rangeslot_hil.harness.measurement import Measurement

NOT_MEASURED = "not measured"


def percent(share: float) -> str:
    """A share above zero never reads as zero."""
    if 0 < share < 1e-7:
        return "< 0.00001 %"
    return f"{100 * share:.{5 if 0 < share < 1e-4 else 2}f} %"


def _centimetres(metres: float) -> str:
    return f"{100 * metres:.1f} cm"


def _brief(seconds: float) -> str:
    return format_duration(float(f"{seconds:.3g}"))


@dataclass(frozen=True)
class Figure:
    """`limit` is its key under a rig file's [limits], if it has one. `surveyed` figures need known positions."""

    title: str
    read: Callable[[Measurement], float | None]
    spell: Callable[[float], str]
    limit: str = ""
    surveyed: bool = False

    def text(self, measurement: Measurement) -> str:
        value = self.read(measurement)
        return NOT_MEASURED if value is None else self.spell(value)


def _key(name: str, part: str) -> Callable[[Measurement], float | None]:
    return lambda measurement: measurement.figures.get(name, {}).get(part)


def _cycle_deviation(measurement: Measurement) -> float | None:
    cycle = measurement.figures["report_cycle_s"]
    return None if cycle["mean"] is None else abs(cycle["mean"] / cycle["planned"] - 1)


_QUALITY = (
    Figure("Collision rate", lambda m: m.rates.collision, percent, "collision_rate"),
    Figure("Collision rate, upper bound", lambda m: m.rates.collision_interval[1], percent),
    Figure("Loss rate", lambda m: m.rates.loss, percent, "loss_rate"),
    Figure("Missed on the worst link", lambda m: max(r.missed for r in m.links.values()), percent, "link_loss_rate"),
    Figure("Fire error, rms", _key("fire_error_s", "rms"), _brief),
    Figure("Fire error, max", _key("fire_error_s", "max"), _brief, "fire_error_max_s"),
    Figure("Range error, rms", _key("range_error_m", "rms"), _centimetres, "range_error_rms_m", surveyed=True),
    Figure("Range error, max", _key("range_error_m", "max"), _centimetres, "range_error_max_m", surveyed=True),
)
_TIMING = (
    Figure("Report cycle, planned", _key("report_cycle_s", "planned"), format_duration),
    Figure("Report cycle, mean", _key("report_cycle_s", "mean"), format_duration),
    Figure("Report cycle, p99", _key("report_cycle_s", "p99"), format_duration),
    Figure("Report cycle, max", _key("report_cycle_s", "max"), format_duration, "report_cycle_max_s"),
    Figure("Mean cycle off the plan", _cycle_deviation, percent, "cycle_deviation"),
    Figure("Airtime of a report", lambda m: m.trial.airtime_s, format_duration),
    Figure("Packet length τ", lambda m: m.trial.packet_s, format_duration),
    Figure("Time spent on control", lambda m: m.trial.control_share, percent),
)
GROUPS = (_QUALITY, _TIMING)
FIGURES = _QUALITY + _TIMING
