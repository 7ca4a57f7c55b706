"""Where the boards are at one time."""

from dataclasses import dataclass
from typing import Any

RADIUS_95 = 2.4477
"""The radius, in sigmas, that holds 95 % of a round Gaussian."""


@dataclass(frozen=True)
class Fix:
    positions_m: dict[str, tuple[float, float, float] | None]
    """Every board and anchor. None for a board that cannot be placed."""
    sigma_m: dict[str, float | None]
    """Horizontal: a circle of 2.45 times this radius holds the board 95 % of the time. An anchor has 0."""
    reasons: dict[str, str]
    """Why a board is not placed, or what is in doubt about one that is."""

    def to_json(self) -> dict[str, Any]:
        """The keys of a `positions` event other than `event` and `time_s`, to a tenth of a millimetre."""
        return {
            "positions_m": {
                name: point and [round(value, 4) + 0.0 for value in point] for name, point in self.positions_m.items()
            },
            "sigma_m": {name: sigma and round(sigma, 4) for name, sigma in self.sigma_m.items()},
            "reasons": dict(self.reasons),
        }
