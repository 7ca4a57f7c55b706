"""What the harness found for one schedule."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import dist, sqrt
from typing import Any

import numpy as np

from rangeslot.coordinator.stats import FireError
from rangeslot_hil.rates import CONFIDENCE, Rates


@dataclass(frozen=True)
class Measurement:
    """`link_loss` is by receiver, then sender. `positions` may cover only some boards."""

    source: str
    scheduler: str | None
    cycles: int
    delays_s: dict[str, float]
    airtime_s: float
    packet_s: float
    planned_cycle_s: float
    control_share: float
    cycles_s: list[float]
    rates: Rates
    link_loss: dict[str, dict[str, float]]
    fire: FireError
    ranges_m: dict[str, dict[str, float]]
    positions: Mapping[str, tuple[float, float, float]]

    def range_errors_m(self) -> dict[tuple[str, str], float]:
        """Measured minus surveyed, for each pair that has both."""
        placed = self.positions
        return {
            (a, b): metres - dist(placed[a], placed[b])
            for a, row in self.ranges_m.items()
            for b, metres in row.items()
            if a < b and a in placed and b in placed
        }

    def to_json(self) -> dict[str, Any]:
        cycles_s = self.cycles_s
        data = {
            "source": self.source,
            "nodes": len(self.delays_s),
            "cycles": self.cycles,
            "scheduler": self.scheduler,
            "delays_s": self.delays_s,
            "airtime_s": self.airtime_s,
            "packet_s": self.packet_s,
            "control_share": self.control_share,
            "report_cycle_s": {
                "planned": self.planned_cycle_s,
                "mean": float(np.mean(cycles_s)) if cycles_s else None,
                "p99": float(np.quantile(cycles_s, 0.99)) if cycles_s else None,
                "max": max(cycles_s, default=None),
            },
            "collision_rate": self.rates.collision,
            "collision_interval": dict(zip(("low", "high"), self.rates.collision_interval, strict=True))
            | {"confidence": CONFIDENCE},
            "loss_rate": self.rates.loss,
            "fire_error_s": self.fire.to_json(),
            "ranges_m": self.ranges_m,
        }
        if errors := list(self.range_errors_m().values()):
            rms = sqrt(sum(error**2 for error in errors) / len(errors))
            data["range_error_m"] = {"rms": rms, "max": max(map(abs, errors))}
        return data
