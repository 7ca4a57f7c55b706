"""Whether a measurement passes."""

from collections.abc import Mapping

from rangeslot_hil.harness.figures import FIGURES, percent
from rangeslot_hil.harness.measurement import Measurement

DEFAULT_LIMITS = {"collision_rate": 0.0}


def judge(measurement: Measurement, limits: Mapping[str, float]) -> dict[str, str | None]:
    """Each check, with the sentence that says why it failed or None. A figure that is missing fails its limit."""
    checks = {"measured": _too_little(measurement)}
    for figure in FIGURES:
        if figure.limit in limits:
            value, limit = figure.read(measurement), limits[figure.limit]
            if value is None:
                checks[figure.limit] = f"{figure.title}: not measured, so its limit cannot be met."
            elif value > limit:
                checks[figure.limit] = (
                    f"{figure.title}: {figure.spell(value)}, over the limit of {figure.spell(limit)}."
                )
            else:
                checks[figure.limit] = None
    return checks


def _too_little(measurement: Measurement) -> str | None:
    """Finding no collision means nothing when there was nothing to collide, or too little to tell."""
    if mute := [name for name, board in measurement.figures["boards"].items() if not board["sent"]]:
        return (
            f"No report was sent by {', '.join(mute)}: check its reach to the gateway, and that its slot is not late."
        )
    if not any(link.heard for link in measurement.links.values()):
        return "No report was received: check the schedule and the reach between the boards."
    rates = measurement.rates
    possible = sum(link.possible for link in measurement.links.values())
    shared_delay = 2 / len(measurement.names) * possible / sum(link.due for link in measurement.links.values())
    if rates.collision:
        return None
    if rates.collision_interval[1] >= shared_delay - 1e-9:
        bound = percent(rates.collision_interval[1])
        return f"Too few receptions to tell: a collision rate of up to {bound} could have been missed. Run more cycles."
    if not measurement.cycles_s.size and measurement.trial.superframe_cycles > 1:  # timed within a superframe
        return "No report cycle was timed: the gateway never heard a board in two successive cycles."
    return None
