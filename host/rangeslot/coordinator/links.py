"""The loss of each link and direction, from the counts in the boards' telemetry."""

from dataclasses import dataclass
from typing import Any

from rangeslot.coordinator.network import Network

_LEAST_CYCLES, _LEAST_S = 30, 0.9  # that a figure covers
_WRAP = 65536


@dataclass(slots=True)
class _Link:
    """`loss` is the share of the sender's reports that the receiver missed, in the last stretch that was measured."""

    version: int  # of the schedule that `due` and `heard` were counted under
    due: int
    heard: int
    loss: float | None = None
    open_due: int = 0  # since then
    open_missed: int = 0

    def count(self, due: int, missed: int, least_due: float) -> None:
        self.open_due += due
        self.open_missed += missed
        if self.open_due >= least_due:
            self.loss = self.open_missed / self.open_due
            self.open_due = self.open_missed = 0


class Links:
    def __init__(self, network: Network) -> None:
        self._table: dict[tuple[int, int], _Link] = {}  # by the addresses of the sender and the receiver
        self._network = network

    def note_start(self) -> None:
        """The boards count from zero under a new schedule. Knowing that saves a round of the polls."""
        running = self._network.running
        assert running
        slots = running.delays if running.cycles else {}
        before = self._table
        self._table = {(a, b): before.get((a, b)) or _Link(0, 0, 0) for a in slots for b in slots if a != b}
        for link in self._table.values():
            link.version, link.due, link.heard = running.version, 0, 0

    def forget(self, address: int | None = None) -> None:
        """One board's links, or all."""
        kept = () if address is None else self._table.items()
        self._table = {pair: link for pair, link in kept if address not in pair}

    def note_telemetry(self, receiver: int, telemetry: Any) -> tuple[int, int]:
        """Returns the receptions due and missed since the board last told of these links, under this schedule."""
        running = self._network.running
        if not running or telemetry.counted != running.version:
            return 0, 0
        least = max(_LEAST_CYCLES, _LEAST_S * running.cycles / running.seconds("period"))
        total_due = total_missed = 0
        for sender, told in enumerate(telemetry.links, telemetry.first):
            if sender == receiver or sender not in running.delays:
                continue
            link = self._table.setdefault((sender, receiver), _Link(0, 0, 0))
            due = telemetry.due - link.due
            if link.version == running.version and 0 < due < _WRAP:
                missed = max(0, due - (told.heard - link.heard) % _WRAP)
                link.count(due, missed, least)
                if link.due:
                    total_due, total_missed = total_due + due, total_missed + missed
            link.version, link.due, link.heard = running.version, telemetry.due, told.heard
        return total_due, total_missed

    def missed_each_cycle(self, receiver: int) -> float:
        """How many reports the board misses, on its links that have been measured."""
        links = (self._table.get((sender, receiver)) for sender in self._network.members)
        return sum(link.loss for link in links if link and link.loss)

    def to_json(self) -> dict[str, dict[str, float]]:
        """By sender and then receiver. A link that has yet to be measured is left out."""
        members = self._network.members
        rows: dict[str, dict[str, float]] = {members[address].name: {} for address in sorted(members)}
        for (sender, receiver), link in sorted(self._table.items()):
            if link.loss is not None and sender in members and receiver in members:
                rows[members[sender].name][members[receiver].name] = round(link.loss, 3)
        return rows
