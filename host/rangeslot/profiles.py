"""Profiles: the medium and the modem that turn a network's ranges into a scheduling problem."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rangeslot.errors import InputError
from rangeslot.networkfile import Network
from rangeslot.scheduling import Problem, triangle_bounds
from rangeslot.text import quoted

__all__: list[str] = []

PROFILES = ("dw1000", "paper", "acoustic")


@dataclass(frozen=True)
class Profile:
    speed_m_s: float
    packet_ps: int
    half_duplex: bool = False
    guard_ps: int = 0
    grid_ps: int = 1


PAPER = Profile(speed_m_s=3e8, packet_ps=100_000)
ACOUSTIC = Profile(speed_m_s=1500, packet_ps=10**11, half_duplex=True)


def named_profile(name: str, nodes: int) -> Profile:
    """A report carries stamps of the other nodes, so its length depends on their number. A DW3000's is the same."""
    if name != "dw1000":
        return {"paper": PAPER, "acoustic": ACOUSTIC}[name]
    from rangeslot import timing

    return Profile(timing.LIGHT_IN_AIR_M_S, timing.default_packet_ps(nodes), True, timing.GUARD_PS, timing.GRID_PS)


def to_problem(
    network: Network, profile: Profile, packets_ps: Sequence[int] | None = None, *, reuse: bool = False
) -> Problem:
    """A pair with no range gets an interval of flight times or, with `reuse`, is out of each other's reach."""
    measured = ~np.isnan(network.ranges_m)
    if reuse:
        least_m = most_m = np.where(measured, network.ranges_m, 0)
    else:
        least_m, most_m = triangle_bounds(network.ranges_m)
    for one, other in np.argwhere(np.isinf(most_m))[:1]:
        raise InputError(
            f"no chain of ranges joins {quoted(network.names[one])} and {quoted(network.names[other])}, so their"
            " flight time has no bound; add a range, or pass --reuse if nodes with no range cannot hear each other."
        )
    ps_a_metre = 1e12 / profile.speed_m_s
    if not float(most_m.max(initial=0)) * ps_a_metre < 1e17:
        raise InputError("the longest flight would take over a day; check the speed and the unit of the distances.")
    least, most = least_m * ps_a_metre, most_m * ps_a_metre
    return Problem(
        np.where(measured, np.rint(least), np.floor(least)),
        profile.packet_ps if packets_ps is None else packets_ps,
        delay_max_ps=np.where(measured, np.rint(most), np.ceil(most)),
        guard_ps=profile.guard_ps,
        half_duplex=profile.half_duplex,
        grid_ps=profile.grid_ps,
        reaches=measured if reuse else None,
    )
