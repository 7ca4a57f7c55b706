"""The network as the events so far describe it. It never changes in place, so any thread may read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from rangeslot.coordinator.events import Event

RECURRING = ("stats", "ranges", "positions", "payload")
_RECENT = 40


@dataclass(frozen=True)
class Status:
    """`names` holds the boards that the user expects, by id. The other tables hold the keys of their last event."""

    names: Mapping[str, str]
    time_s: float = 0.0
    link: Mapping[str, Any] = field(default_factory=dict)
    schedule: Mapping[str, Any] = field(default_factory=dict)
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
    def boards(self) -> Mapping[str, Mapping[str, Any]]:
        boards: Mapping[str, Mapping[str, Any]] = self.stats.get("boards", {})
        return boards

    @property
    def absent(self) -> dict[str, str]:
        """The ids of the named boards that have not joined, by name."""
        return {name: identifier for identifier, name in self.names.items() if name not in self.boards}

    def after(self, event: Event) -> "Status":
        kind, data = event.kind, event.data
        changes: dict[str, Any] = {"counts": {**self.counts, kind: self.counts.get(kind, 0) + 1}}
        if kind in ("schedule", "stats"):
            changes[kind] = data
        elif kind == "ranges":
            changes |= {key: data.get(key, {}) for key in ("ranges_m", "quality", "blocked")}
        elif kind == "positions":
            changes["positions"] = event
        elif kind == "warning":
            changes["warnings"] = (*self.warnings[-_RECENT:], event)
        elif kind == "left":
            changes["ranges_m"] = _without(data["board"], self.ranges_m)
        elif kind == "link" and data["state"] != "text":
            changes["link"] = {**self.link, **data}
            if data["state"] == "restarted":
                changes["schedule"] = {}
        if kind not in RECURRING:
            changes["recent"] = (*self.recent[-_RECENT:], event)
        return replace(self, time_s=max(self.time_s, event.time_s), **changes)


def _without(board: str, ranges_m: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
    others = {name: row for name, row in ranges_m.items() if name != board}
    return {name: {peer: metres for peer, metres in row.items() if peer != board} for name, row in others.items()}
