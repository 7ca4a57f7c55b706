"""A network's nodes and what is known of the ranges between them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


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


def distances(positions_m: Floats) -> Floats:
    return np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in positions_m.T))
