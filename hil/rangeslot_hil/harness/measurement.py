"""What the harness found for one schedule."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import dist, isnan
from typing import Any

import numpy as np

from rangeslot.coordinator.ranges import RangeMatrix
from rangeslot.coordinator.stats import cycle_s
from rangeslot_hil.harness.counters import Run
from rangeslot_hil.harness.rates import CONFIDENCE, Receptions, split

Point = tuple[float, float, float]


@dataclass(frozen=True)
class Slot:
    address: int
    name: str
    id: str
    delay_s: float


@dataclass(frozen=True)
class Trial:
    """What the host asked the boards to run. `scheduler` is None for a schedule that the user gave."""

    version: int
    scheduler: str | None
    cycles: int
    slots: list[Slot]
    airtime_s: float
    packet_s: float
    cycle_s: float
    started_s: float
    superframe_s: float
    superframe_cycles: int

    @property
    def control_share(self) -> float:
        return 1 - self.superframe_cycles * self.cycle_s / self.superframe_s

    @property
    def addresses(self) -> list[int]:
        return [slot.address for slot in self.slots]


@dataclass(frozen=True)
class Baseline:
    """What the boards reported under a schedule in which nothing collides."""

    receptions: Mapping[tuple[int, int], Receptions]
    ranges: RangeMatrix


class Measurement:
    """A link is (sender, receiver), by name. `positions` may cover only some boards."""

    def __init__(
        self,
        trial: Trial,
        run: Run,
        doubtful: Mapping[int, int],
        baseline: Baseline,
        positions: Mapping[str, Point],
    ) -> None:
        names = {slot.address: slot.name for slot in trial.slots}
        receptions = run.receptions(trial.cycles, doubtful)
        self.trial = trial
        self.label = trial.scheduler or "given"
        self.names = list(names.values())
        self.rates = split(run.excusing_pauses(receptions), baseline.receptions)
        self.links = {(names[by], names[to]): link for (by, to), link in receptions.items()}
        self.baseline = {(names[by], names[to]): link for (by, to), link in baseline.receptions.items()}
        self.cycles_s = np.array([cycle_s(units) for units in run.cycles[: trial.cycles]])
        self.fire_errors_s = [superframe.to_json()["max"] for superframe in run.superframes]
        fresh, earlier = run.ranges.metres(trial.addresses), baseline.ranges.metres(trial.addresses)
        ranges = np.where(np.isnan(fresh), earlier, fresh)  # boards whose reports collide cannot range
        self.ranges_m = {
            name: {peer: round(metres, 3) for peer, metres in zip(self.names, row, strict=True) if not isnan(metres)}
            for name, row in zip(self.names, ranges.tolist(), strict=True)
        }
        self.surveyed_m = {(a, b): dist(positions[a], positions[b]) for a, b in self.links if {a, b} <= set(positions)}
        self._fire = run.fire.to_json()
        self._boards = {
            slot.name: {
                "id": slot.id,
                "sent": run.sent[slot.address],
                "calibrated": bool(run.telemetry[slot.address].antenna_delay),
            }
            for slot in trial.slots
        }

    @property
    def range_errors_m(self) -> dict[tuple[str, str], float]:
        """Measured minus surveyed, for each pair that has both."""
        return {
            (a, b): self.ranges_m[a][b] - metres
            for (a, b), metres in self.surveyed_m.items()
            if a < b and b in self.ranges_m[a]
        }

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The JSON keys that need no limits. A figure that could not be measured is None."""
        trial, cycles_s = self.trial, self.cycles_s
        low, high = self.rates.collision_interval
        data = {
            "nodes": len(self.names),
            "cycles": trial.cycles,
            "scheduler": trial.scheduler,
            "airtime_s": trial.airtime_s,
            "packet_s": trial.packet_s,
            "control_share": trial.control_share,
            "report_cycle_s": {
                "planned": trial.cycle_s,
                "mean": float(cycles_s.mean()) if cycles_s.size else None,
                "p99": float(np.quantile(cycles_s, 0.99)) if cycles_s.size else None,
                "max": float(cycles_s.max()) if cycles_s.size else None,
            },
            "collision_rate": self.rates.collision,
            "collision_interval": {"low": low, "high": high, "confidence": CONFIDENCE},
            "loss_rate": self.rates.loss,
            "fire_error_s": self._fire,
        }
        if self.surveyed_m:
            errors = np.array(list(self.range_errors_m.values()))
            data["range_error_m"] = {
                "rms": float(np.sqrt(np.mean(errors**2))) if errors.size else None,
                "max": float(abs(errors).max()) if errors.size else None,
            }
        delays_s = {slot.name: slot.delay_s for slot in trial.slots}
        return data | {"boards": self._boards, "delays_s": delays_s, "ranges_m": self.ranges_m}
