"""What a file holds: a network's nodes and their ranges, a log of readings, or a track."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Track = dict[str, list[tuple[float, float, float, float]]]

RADIO_REACH_M = 300.0
_SMALLEST_SITE_M = 0.3


@dataclass(frozen=True, eq=False)
class Network:
    names: tuple[str, ...]
    """In the order in which the file first names them."""
    ranges_m: Floats
    """Symmetric, N×N, with NaN for a pair that has no range. Repeated readings are merged into their median."""
    positions_m: Floats | None = None
    """N×3, if the file gave positions."""
    packets_s: dict[str, float] = field(default_factory=dict)
    """For the nodes that the file gives a packet length."""
    notes: tuple[str, ...] = ()
    """What the reader assumed or left out, for the user to see."""
    unit_assumed: bool = False
    """The file states no unit, and was read in metres."""


@dataclass(frozen=True, eq=False)
class Log:
    """Readings in time order, without the failed ones. Each array has one entry for each reading."""

    names: list[str]
    time_s: Floats | None
    """None for a file with no times."""
    a: Indices
    b: Indices
    """The two nodes, as indices into `names`."""
    range_m: Floats
    quality: Floats | None = None
    """From 0 to 1, and 1 for a reading that has none. None for a file that gives none at all."""
    notes: tuple[str, ...] = ()


def size_notes(ranges_m: Floats, reach_m: float = RADIO_REACH_M) -> tuple[str, ...]:
    """For a file that states no unit: a note if its size is unlikely in metres."""
    size_m = float(np.fmax.reduce(ranges_m, axis=None, initial=0.0))
    if not size_m or _SMALLEST_SITE_M <= size_m <= reach_m:
        return ()
    size, unit = (f"{size_m:,.0f}", "mm") if size_m > 1 else (f"{size_m:.2g}", "km")
    return (
        f"no unit is stated, so the numbers were read as metres, and the site is {size} m across; if they are in"
        f" another unit, say so in the headings or keys, as in x_{unit} or range_{unit}",
    )


def distances(positions_m: Floats) -> Floats:
    return np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in positions_m.T))
