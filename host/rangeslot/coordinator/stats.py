"""The figures of a running network, gathered between two `stats` events."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

from rangeslot import timing
from rangeslot.coordinator.links import Links
from rangeslot.coordinator.network import Network

_CYCLE_UNIT_TICKS = 64
_TICKLESS = 4  # events since the last tick, when the longest superframe and a lost tick explain three
_FIRE_UNIT_S = timing.ticks_to_ps(16 * 10**6) / 1e18


def cycle_s(units: int) -> float:
    """A measured report cycle, from the gateway's units."""
    return timing.ticks_to_ps(_CYCLE_UNIT_TICKS * units) / 1e12


@dataclass
class FireError:
    """How far from their Δ the reports left, as the gateway's stamps show."""

    count: int = 0
    squares: int = 0
    worst: int = 0

    def add(self, tick: Any) -> None:
        self.count += tick.fire_count
        self.squares += tick.fire_squares
        self.worst = max(self.worst, tick.fire_max)

    def to_json(self) -> dict[str, float | None]:
        if not self.count:
            return {"rms": None, "max": None}
        return {"rms": sqrt(self.squares / self.count) * _FIRE_UNIT_S, "max": self.worst * _FIRE_UNIT_S}


class Stats:
    def __init__(self, network: Network) -> None:
        self.damaged = 0  # stretches of bytes on the port that were no message
        self.links = Links(network)
        self._network = network
        self._tickless = 0
        self._dropped = self._due = self._missed = 0
        self._cycle_s: float | None = None
        self._loss_rate: float | None = None
        self._last_dropped = 0
        self._fire = FireError()

    def note_restart(self) -> None:
        self._last_dropped = 0

    def note_tick(self, tick: Any) -> None:
        self._dropped += (tick.dropped - self._last_dropped) % 65536
        self._last_dropped = tick.dropped
        self._cycle_s = cycle_s(tick.cycle) if tick.cycle else None
        self._fire.add(tick)
        self._tickless = 0

    def note_telemetry(self, address: int, telemetry: Any) -> None:
        due, missed = self.links.note_telemetry(address, telemetry)
        self._due += due
        self._missed += missed

    def take(self, live: bool) -> dict[str, Any]:
        """Unless the gateway is `live` and tells of its superframes, the figures are those of no network."""
        self._tickless = self._tickless + 1 if live else _TICKLESS
        seen = self._tickless < _TICKLESS
        members = list(self._network.members.values()) if seen else []
        if not seen:
            self._cycle_s = self._loss_rate = None
            self._due, self._fire = 0, FireError()
            self.links.forget()
        elif self._due:
            self._loss_rate = self._missed / self._due
        data = {
            "nodes": len(members),
            "report_cycle_s": self._cycle_s,
            "loss_rate": self._loss_rate if self._cycle_s or self._due else None,
            "fire_error_s": self._fire.to_json(),
            "dropped": self._dropped,
            "damaged": self.damaged,
            "boards": {
                member.name: {
                    "id": member.id,
                    "address": member.address,
                    "calibrated": None if member.antenna_delay is None else bool(member.antenna_delay),
                    "service_s": member.pace.service_us / 1e6 or None,
                    **member.counters,
                }
                for member in members
            },
            "link_loss": self.links.to_json() if seen else {},
        }
        self._due = self._missed = 0
        self._fire = FireError()
        return data
