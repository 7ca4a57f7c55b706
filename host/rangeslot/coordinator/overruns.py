"""Widens the slots when boards keep missing theirs, in case they are slower than they measure."""

from dataclasses import dataclass

from rangeslot.coordinator.network import Network

_WINDOW_S = 1.0
_SHARE = 0.02  # of a board's cycles; a collection of 2 ms twice a second stays under it
_WINDOWS = 3  # in a row, which one long pause cannot cause
_STEP = 1.1
_MOST = 2.0  # interference also makes boards late, and no width cures that


@dataclass
class _Watch:
    missed: int
    since_s: float
    windows: int = 0


class OverrunMonitor:
    def __init__(self, network: Network) -> None:
        self._network = network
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
        elif self._overrunning(running.seconds("cycle")):
            self._floor_ps = round(min(running.picoseconds("packet") * _STEP, measured_ps * _MOST))
        return self._floor_ps

    def _overrunning(self, cycle_s: float) -> bool:
        now_s = self._network.time_s
        for address, member in self._network.members.items():
            missed = member.counters["late"] + member.counters["overruns"]
            watch = self._watches.setdefault(address, _Watch(missed, now_s))
            if missed != watch.missed and now_s >= watch.since_s + _WINDOW_S:
                often = missed - watch.missed > _SHARE * (now_s - watch.since_s) / cycle_s
                self._watches[address] = _Watch(missed, now_s, watch.windows + 1 if often else 0)
        return any(watch.windows >= _WINDOWS for watch in self._watches.values())
