"""The figures of a running network, gathered between two `stats` events."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

from rangeslot import timing
from rangeslot.coordinator.network import Network

_CYCLE_UNIT_TICKS = 64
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
        self._network = network
        self._links: dict[tuple[int, int], tuple[tuple[int, int], int, int]] = {}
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

    def note_telemetry(self, address: int, telemetry: Any) -> None:
        running = self._network.running
        if not running or telemetry.counted != running.version:
            return
        series = (telemetry.token, telemetry.counted)
        for peer, link in enumerate(telemetry.links, telemetry.first):
            if peer == address or peer not in running.delays:
                continue
            before, due, heard = self._links.get((address, peer), (None, 0, 0))
            self._links[address, peer] = (series, telemetry.due, link.heard)
            due = telemetry.due - due
            if before == series and 0 < due < 65536:
                self._due += due
                self._missed += max(0, due - (link.heard - heard) % 65536)

    def take(self, live: bool) -> dict[str, Any]:
        """Unless the gateway is `live`, the cycle and the loss are unknown: the last ones may be long out of date."""
        members = self._network.members.values()
        if not live:
            self._cycle_s = self._loss_rate = None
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
        }
        self._due = self._missed = 0
        self._fire = FireError()
        return data
