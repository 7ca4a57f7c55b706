"""Refuses a given schedule before any board is touched, where its fault is already certain."""

from collections.abc import Mapping

import numpy as np

from rangeslot import scheduling, timing
from rangeslot.coordinator import planning
from rangeslot.coordinator.options import Options
from rangeslot.errors import InputError
from rangeslot.radio import RadioSettings
from rangeslot.units import format_duration
from rangeslot_hil.harness.rigfile import Rig
from rangeslot_protocol.fields import MAX_BOARDS

_FASTEST_RADIO = RadioSettings(prf_mhz=16, preamble=64)


def precheck(rig: Rig, options: Options, delays_s: Mapping[str, float], period_s: float | None, collide: bool) -> None:
    """With `collide`, collisions are allowed.

    How long a board needs for a packet is known only once it has run. This goes by the airtime alone, which is less,
    and the harness checks again with the measured time.
    """
    names = list(rig.boards or delays_s)
    if not 2 <= len(names) <= MAX_BOARDS:
        raise InputError(f"the schedule has {len(names)} delays: give one for each of 2 to {MAX_BOARDS} boards.")
    radio = options.radio or _FASTEST_RADIO
    kinds = (timing.Report.for_span(radio, len(names), options.echoes, ranges=ranges) for ranges in (0, 1))
    report = min(kinds, key=lambda kind: kind.airtime_ps)
    flights_ps = np.zeros((len(names), len(names)), dtype=np.int64)
    snapshot = planning.Snapshot(range(len(names)), names, [], flights_ps, flights_ps, report, 0)
    delays_s = planning.match_names(snapshot, delays_s)
    delays_ps = [round(delays_s[name] * 1e12) for name in names]
    period_ps, packet_ps = round((period_s or 0) * 1e12), report.airtime_ps
    timing.superframe(packet_ps, timing.SETTLED_SLOTS, max(*delays_ps, period_ps))  # raises if it cannot fit
    if collide and max(delays_ps) + timing.US < period_ps < packet_ps:
        raise InputError("the schedule repeats before a report has been sent: raise its period_s, or leave that out.")
    if all(name in rig.surveyed for name in names):
        places = np.array([rig.positions[name] for name in names])
        flights_ps = np.vectorize(timing.flight_ps)(np.linalg.norm(places[:, None] - places, axis=2))
    else:
        packet_ps -= 2 * timing.flight_ps(options.radius_m)  # what overlaps wherever the boards stand
    if collide or packet_ps <= 0:
        return
    if clashes := scheduling.check(scheduling.Problem(flights_ps, packet_ps, half_duplex=True), delays_ps):
        needed = format_duration(float(f"{timing.default_packet_ps(len(names)) / 1e12:.2g}"))
        raise InputError(
            f"the schedule is refused: {planning.clearest_collision(clashes, names)}. Keep the delays "
            f"a packet apart (about {needed} at the default radio settings), as `rangeslot plan` does, "
            "or pass --allow-collisions to run it as it is."
        )
