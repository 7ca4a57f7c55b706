"""Tells why the user sees fewer boards, links or ranges than they powered, and when that is over."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from rangeslot.coordinator.core import Coordinator
from rangeslot.coordinator.events import Event
from rangeslot.daemon._pairs import Pairs
from rangeslot.daemon._roll import ROLL_CAUSES, Roll
from rangeslot.daemon._troubles import CAUSES, Item, complaint, relief
from rangeslot_protocol.message import Message

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 2.0, 60.0  # between two warnings of one cause; it doubles
_CALM_S = 120.0  # without a warning, after which the pause is short again


@dataclass
class _Told:
    """What the events so far have said of one cause."""

    items: set[Item] = field(default_factory=set)
    warned_s: float = -math.inf
    pause_s: float = 0.0


class Watch:
    """`expected` are the ids of boards to look for besides those that have a name."""

    def __init__(self, coordinator: Coordinator, expected: Iterable[str] = ()) -> None:
        self._network = coordinator.network
        self.roll = Roll(self._network, expected)
        self._pairs = Pairs(self._network, self.roll)
        self._told = {cause: _Told() for cause in CAUSES}
        coordinator.observers.append(self._observe)

    def follow(self, event: Event) -> Iterator[Event]:
        """The event, and ours after it. `stats` gains the key `troubles`."""
        if event.kind == "stats":
            yield from self._review(event)
            return
        if event.kind == "ranges":
            self._pairs.ranges_m = event.data["ranges_m"]
        elif event.kind == "left":
            self.roll.note_left(event.data["id"])
        elif event.kind == "joined":
            self.roll.note_joined(event.data["id"], event.data["board"], event.data["address"])
        yield event

    def _observe(self, message: Message) -> None:
        if message.kind == "tick":
            self.roll.superframes += 1
        elif message.forwarded and message.forwarded.kind == "telemetry":
            self.roll.note_answer(message.forwarded.header.source)

    def _review(self, stats: Event) -> Iterator[Event]:
        if not stats.data["nodes"]:  # nothing can be said of a network that we do not see
            yield replace(stats, data={**stats.data, "troubles": []})
            return
        found: dict[str, list[Item]] = {cause: [] for cause in CAUSES}
        for cause, item in (*self.roll.findings(), *self._pairs.findings(stats.data)):
            found[cause].append(item)
        troubles = [self._trouble(cause, items) for cause, items in found.items() if items]
        yield replace(stats, data={**stats.data, "troubles": troubles})
        for cause, items in found.items():
            yield from self._tell(cause, items, stats.time_s)

    def _tell(self, cause: str, items: list[Item], now_s: float) -> Iterator[Event]:
        told = self._told[cause]
        if over := sorted(item for item in told.items.difference(items) if self._is_well(cause, item)):
            told.items.difference_update(over)
            yield Event("cleared", now_s, _keys(cause, over, relief(cause, over)))
        if (new := [item for item in items if item not in told.items]) and now_s >= told.warned_s + told.pause_s:
            calm = now_s > told.warned_s + _CALM_S
            told.pause_s = _FIRST_PAUSE_S if calm else min(2 * told.pause_s, _LONGEST_PAUSE_S)
            told.warned_s = now_s
            names = self.roll.names
            told.items = {item for item in told.items if names.issuperset(item)}.union(new)
            yield Event("warning", now_s, self._trouble(cause, new))

    def _is_well(self, cause: str, item: Item) -> bool:
        return self.roll.is_well(cause, item[0]) if cause in ROLL_CAUSES else self._pairs.is_well(cause, item)

    def _trouble(self, cause: str, items: Sequence[Item]) -> dict[str, Any]:
        names = self._network.options.names
        mistyped = cause == "missing" and any(item[0] in names.values() for item in items)
        strangers = [member.id for member in self._network.members.values() if mistyped and member.id not in names]
        return _keys(cause, items, complaint(cause, items, strangers))


def _keys(cause: str, items: Sequence[Item], message: str) -> dict[str, Any]:
    boards = list(dict.fromkeys(name for item in items for name in item))
    return {"board": boards[0] if len(boards) == 1 else None, "boards": boards, "cause": cause, "message": message}
