"""From a snapshot of the network to a schedule that boards can run. Nothing here leaves without the checker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rangeslot import scheduling, timing
from rangeslot.errors import InputError
from rangeslot.timing import Pace, Report

MOTION_PS = 100_000  # a plan stays valid while each flight moves by this much: 30 m
_TIME_LIMIT_S = 1.0
_GRID_SHRINK = 40_000  # the schedulers' grid is 22 ppm longer than the chip's


@dataclass(frozen=True)
class Snapshot:
    """The members at one moment, by rising address. Flights are indexed like `addresses`."""

    addresses: Sequence[int]
    names: Sequence[str]
    paces: Sequence[Pace]
    low_ps: NDArray[np.int64]
    high_ps: NDArray[np.int64]
    report: Report
    slot_ps: int
    floor_ps: int = 0  # a τ that has proved necessary, whatever the boards measure

    def packet_ps(self) -> int:
        return max(self.floor_ps, *(self.report.packet_ps(pace) for pace in self.paces))

    def wide_packet_ps(self) -> int:
        return max(self.report.wide_packet_ps(pace) for pace in self.paces)

    def least_packet_ps(self) -> int:
        return max((self.report.least_packet_ps(pace) for pace in self.paces if pace.measured), default=0)

    def guard_ps(self, packet_ps: int, cycle_ps: int = 0) -> int:
        """Enough for the orthogonal cycle, which no scheduler exceeds, and for a given one."""
        orthogonal_ps = len(self.addresses) * (packet_ps + int(self.high_ps.max()))
        return timing.guard_ps(self.slot_ps, max(orthogonal_ps, cycle_ps))


@dataclass(frozen=True)
class Plan:
    """`timetable` is the protocol's record, and `delays` gives Δ in grid steps by address."""

    timetable: Mapping[str, Any]
    delays: dict[int, int] = field(default_factory=dict)
    scheduler: str | None = None
    version: int = 0
    boards: int = 0  # that it was made for; `delays` loses those that leave
    ranges: int = 0  # in each report
    sealed: bool = False  # its reports

    @property
    def purpose(self) -> str:
        return str(self.timetable["purpose"])

    @property
    def cycles(self) -> int:
        return int(self.timetable["cycles"])

    def seconds(self, name: str) -> float:
        """One of the timetable's times."""
        return timing.grid_to_s(self.timetable[name])

    def picoseconds(self, name: str) -> int:
        return timing.grid_to_ps(self.timetable[name])

    def for_test(self, cycles: int) -> "Plan":
        """The same, with boards counting their receptions over exactly this many cycles."""
        return replace(self, timetable={**self.timetable, "purpose": "test", "window": cycles})


def rest(slot_ps: int, span: int = 1) -> Plan:
    """No cycles: all the time goes to joining and telemetry."""
    unused = dict.fromkeys(("packet", "guard", "echoes", "payload_bytes", "window"), 0)
    return Plan({"purpose": "rest", "span": span, **timing.superframe(slot_ps, 0, 0), **unused})


def survey(snapshot: Snapshot, slots: int = timing.SURVEY_SLOTS) -> Plan:
    """A wide orthogonal schedule, under which boards measure their ranges and their own pace."""
    return _schedule(snapshot, "survey", slots, snapshot.wide_packet_ps(), "orthogonal", 0, None)


def plan(snapshot: Snapshot, scheduler: str, seed: int = 0, effort: float | None = None) -> Plan:
    """The tightest schedule that the boards can hold. `effort` makes the search repeatable; see `schedule`."""
    return _schedule(snapshot, "planned", timing.SETTLED_SLOTS, snapshot.packet_ps(), scheduler, seed, effort)


def match_names(snapshot: Snapshot, delays_s: Mapping[str, float]) -> dict[str, float]:
    """The delays by the boards' own names, as case does not tell names apart. Refuses a schedule for other boards."""
    boards = {name.casefold(): name for name in snapshot.names if name not in delays_s}
    names = [name if name in snapshot.names else boards.pop(name.casefold(), name) for name in delays_s]
    missing = [name for name in snapshot.names if name not in names]
    unknown = [name for name in names if name not in snapshot.names]
    if missing or unknown:
        wrong = f"has no delay for {', '.join(missing)}" if missing else f"names {', '.join(unknown)}"
        raise InputError(f"the schedule {wrong}, and the boards are {', '.join(snapshot.names)}: give each one delay.")
    return dict(zip(names, delays_s.values(), strict=True))


def impose(snapshot: Snapshot, delays_s: Mapping[str, float], period_s: float | None, allow_collisions: bool) -> Plan:
    """A schedule from outside. Without `period_s` it repeats as soon as its last packet has been dealt with."""
    delays_s = match_names(snapshot, delays_s)
    delays_ps = [round(delays_s[name] * 1e12) for name in snapshot.names]
    packet_ps = max(snapshot.least_packet_ps(), snapshot.report.airtime_ps)
    landed_ps = max(delays_ps) + int(snapshot.high_ps.max()) + snapshot.packet_ps()
    shortest_ps = landed_ps + snapshot.guard_ps(packet_ps, landed_ps) + timing.US
    cycle_ps = round(period_s * 1e12) if period_s and period_s * 1e12 > max(delays_ps) + timing.US else shortest_ps
    delays = [round(delay / timing.grid_to_ps(10**6) * 10**6) for delay in delays_ps]
    guard_ps = snapshot.guard_ps(packet_ps, cycle_ps)
    made = _assemble(snapshot, "test", timing.SETTLED_SLOTS, packet_ps, guard_ps, delays, cycle_ps, None)
    clash = None if allow_collisions else first_collision(made, snapshot)
    if clash:
        raise InputError(
            f"the schedule is refused: {clash}. Plan it again with --packet {packet_ps // timing.US + 2}us or more, "
            "or pass --allow-collisions to run it as it is."
        )
    return made


def first_collision(made: Plan, snapshot: Snapshot, motion_ps: int = 0) -> str | None:
    """The checker's verdict on the very times that the boards would use, in words."""
    problem = _problem(snapshot, made.picoseconds("packet"), made.picoseconds("guard"), motion_ps, 1)
    delays_ps = np.array([timing.grid_to_ps(made.delays[address]) for address in snapshot.addresses])
    clashes = scheduling.check(problem, delays_ps, made.picoseconds("cycle"))
    return clearest_collision(clashes, snapshot.names) if clashes else None


def clearest_collision(clashes: Sequence[scheduling.Collision], names: Sequence[str]) -> str:
    """One of them in words: if possible, one whose receiver is a third board."""
    first, second, receiver = (names[node] for node in max(clashes, key=lambda clash: len(set(clash))))
    return f"the packets of {first} and {second} collide at {receiver}"


def _problem(snapshot: Snapshot, packet_ps: int, guard_ps: int, motion_ps: int, grid_ps: int) -> scheduling.Problem:
    """Motion lengthens one flight and shortens another, so it counts twice in the gap between two packets."""
    known = bool((snapshot.low_ps == snapshot.high_ps).all())
    return scheduling.Problem(
        snapshot.low_ps,
        packet_ps,
        delay_max_ps=None if known else snapshot.high_ps,
        guard_ps=guard_ps + 2 * motion_ps,
        half_duplex=True,
        grid_ps=grid_ps,
    )


def _schedule(
    snapshot: Snapshot, purpose: str, slots: int, packet_ps: int, scheduler: str, seed: int, effort: float | None
) -> Plan:
    rounding_ps = 2 * timing.GRID_PS + (packet_ps + 2 * int(snapshot.high_ps.max())) // _GRID_SHRINK
    guard_ps = snapshot.guard_ps(packet_ps)
    problem = _problem(snapshot, packet_ps, guard_ps + rounding_ps, MOTION_PS, timing.GRID_PS)
    found = scheduling.schedule(problem, scheduler, time_limit_s=_TIME_LIMIT_S, effort=effort, seed=seed)
    delays = [int(delay) // timing.GRID_PS for delay in found.delays_ps]
    cycle_ps = timing.grid_to_ps(found.period_ps // timing.GRID_PS)
    made = _assemble(snapshot, purpose, slots, packet_ps, guard_ps, delays, cycle_ps, scheduler)
    clash = first_collision(made, snapshot)
    if clash:
        raise InputError(f"the checker refused the schedule from {scheduler}, as {clash}: use another scheduler.")
    return made


def _assemble(
    snapshot: Snapshot,
    purpose: str,
    slots: int,
    packet_ps: int,
    guard_ps: int,
    delays: Sequence[int],
    cycle_ps: int,
    scheduler: str | None,
) -> Plan:
    timetable = {
        "purpose": purpose,
        **timing.superframe(snapshot.slot_ps, slots, cycle_ps),
        "packet": timing.ps_to_grid(packet_ps),
        "guard": timing.ps_to_grid(guard_ps),
        "span": snapshot.addresses[-1] + 1,
        "echoes": snapshot.report.echoes,
        "payload_bytes": snapshot.report.payload_bytes,
        "window": 0,
    }
    by_address = dict(zip(snapshot.addresses, delays, strict=True))
    report = snapshot.report
    return Plan(timetable, by_address, scheduler, boards=len(delays), ranges=report.ranges, sealed=report.sealed)
