"""Widens the slots when boards keep missing theirs, in case they are slower than they measure."""

from dataclasses import dataclass

from rangeslot.coordinator.links import Links
from rangeslot.coordinator.network import Network

_WINDOW_S = 1.0
_SHARE = 0.02  # of a board's cycles; a collection of 2 ms twice a second stays under it
_WINDOWS = 3  # in a row, which one long pause cannot cause
_STEP = 0.1  # of τ, for late sends or for a report missed in every cycle
_LEAST_STEP = 0.01
_MOST = 2.0  # interference also makes boards late, and no width cures that


@dataclass
class _Watch:
    late: int
    overruns: int
    since_s: float
    windows: int = 0
    step: float = 0.0


class OverrunMonitor:
    def __init__(self, network: Network, links: Links) -> None:
        self._network = network
        self._links = links
        self._watches: dict[int, _Watch] = {}
        self._version = self._floor_ps = 0
        self._members: set[str] = set()

    def floor_ps(self, measured_ps: int) -> int:
        """The least τ to plan with. It holds until the members change."""
        network = self._network
        running = network.running
        members = {member.id for member in network.members.values()}
        if members != self._members:
            self._members, self._floor_ps = members, 0
        if not running or running.purpose != "planned" or running.version != self._version:
            self._version = running.version if running else 0
            self._watches = {}
        elif step := self._step(running.seconds("cycle")):
            self._floor_ps = round(min(running.picoseconds("packet") * (1 + step), measured_ps * _MOST))
        return self._floor_ps

    def _step(self, cycle_s: float) -> float:
        """The share to widen τ by, or 0."""
        now_s = self._network.time_s
        for address, member in self._network.members.items():
            late, overruns = member.counters["late"], member.counters["overruns"]
            watch = self._watches.setdefault(address, _Watch(late, overruns, now_s))
            if (late, overruns) != (watch.late, watch.overruns) and now_s >= watch.since_s + _WINDOW_S:
                cycles = (now_s - watch.since_s) / cycle_s
                skipped = (late - watch.late) / cycles
                # A report that is taken late does no harm unless the next is missed for it.
                missed = min((overruns - watch.overruns) / cycles, self._links.missed_each_cycle(address))
                windows = watch.windows + 1 if skipped + missed > _SHARE else 0
                step = _STEP if skipped > _SHARE else max(_LEAST_STEP, _STEP * min(1, missed))
                self._watches[address] = _Watch(late, overruns, now_s, windows, step)
        return max((watch.step for watch in self._watches.values() if watch.windows >= _WINDOWS), default=0.0)
