"""The network as the events so far describe it. It never changes in place, so any thread may read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from rangeslot.coordinator.events import Event

RECURRING = ("stats", "ranges", "positions", "payload")
NOTICES = ("warning", "cleared")
_RECENT = 40
_OF_THE_PORT = ("dropped", "damaged")  # the keys of `stats` that an outage leaves true
_NO_RANGES: dict[str, Any] = {"ranges_m": {}, "quality": {}, "blocked": {}}


@dataclass(frozen=True)
class Status:
    """`names` holds the boards that the user expects, by id. The other tables hold the keys of their last event."""

    names: Mapping[str, str]
    time_s: float = 0.0
    link: Mapping[str, Any] = field(default_factory=dict)
    last_schedule: Mapping[str, Any] = field(default_factory=dict)
    stats: Mapping[str, Any] = field(default_factory=dict)
    ranges_m: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    quality: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict)
    blocked: Mapping[str, Mapping[str, bool | None]] = field(default_factory=dict)
    positions: Event | None = None
    counts: Mapping[str, int] = field(default_factory=dict)  # of events, by kind
    recent: tuple[Event, ...] = ()
    warnings: tuple[Event, ...] = ()

    @property
    def up(self) -> bool:
        return self.link.get("state") == "up"

    @property
    def seen(self) -> bool:
        """Whether the host can see the network. While it cannot, nothing here describes one."""
        return bool(self.stats.get("nodes"))

    @property
    def schedule(self) -> Mapping[str, Any]:
        return self.last_schedule if self.seen else {}

    @property
    def troubles(self) -> Sequence[Mapping[str, Any]]:
        troubles: Sequence[Mapping[str, Any]] = self.stats.get("troubles", ())
        return troubles

    @property
    def link_loss(self) -> Mapping[str, Mapping[str, float]]:
        link_loss: Mapping[str, Mapping[str, float]] = self.stats.get("link_loss", {})
        return link_loss

    @property
    def boards(self) -> Mapping[str, Mapping[str, Any]]:
        boards: Mapping[str, Mapping[str, Any]] = self.stats.get("boards", {})
        return boards

    @property
    def absent(self) -> dict[str, str]:
        """The ids of the named boards that have not joined, by name."""
        return {name: identifier for identifier, name in self.names.items() if self.seen and name not in self.boards}

    def after(self, event: Event) -> "Status":
        kind, data = event.kind, event.data
        changes: dict[str, Any] = {"counts": {**self.counts, kind: self.counts.get(kind, 0) + 1}}
        if kind == "schedule":
            changes["last_schedule"] = data
        elif kind == "stats":
            changes |= {"stats": data} | ({} if data["nodes"] else _NO_RANGES)
        elif kind == "ranges":
            changes |= {key: data.get(key, {}) for key in ("ranges_m", "quality", "blocked")}
        elif kind == "positions":
            changes["positions"] = event
        elif kind in NOTICES:
            changes["warnings"] = (*self.warnings[-_RECENT:], event)
        elif kind == "left":
            changes["ranges_m"] = _without(data["board"], self.ranges_m)
            if data["board"] == self.link.get("board"):  # a gateway takes its schedule with it
                changes["last_schedule"] = {}
        elif kind == "link" and data["state"] != "text":
            changes["link"] = {**self.link, **data}
            if data["state"] != "up":
                changes |= _NO_RANGES | {"stats": {key: self.stats[key] for key in _OF_THE_PORT if key in self.stats}}
        if kind not in RECURRING:
            changes["recent"] = (*self.recent[-_RECENT:], event)
        return replace(self, time_s=max(self.time_s, event.time_s), **changes)


def _without(board: str, ranges_m: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
    others = {name: row for name, row in ranges_m.items() if name != board}
    return {name: {peer: metres for peer, metres in row.items() if peer != board} for name, row in others.items()}
