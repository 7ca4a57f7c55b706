"""Rings of boards for the benchmarks."""

import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from live_network import LiveNetwork, ring
from rangeslot_hil.mock import World

GATEWAY, NODE = "b0", "b1"
ALLOWED = {"dw1000": 1.0, "dw3000": 1.1, "mixed": 1.1}  # by --chip: its cycle, as a share of a DW1000's
SETTLING_S = 15  # under the first plan, in which the host trims it, or widens it for a board that misses reports
_FREE = {"board": "ideal", "count_statements": False}


def network(count: int, real: Collection[str] | None = None, **mock: Any) -> LiveNetwork:
    """Only the boards in `real` get the options, or all if it is None. The processors of the rest cost nothing.

    The slowest board sets the cycle, and those others are many times quicker to simulate.
    """
    positions, options = ring(count, 5 if count <= 8 else 20), mock.pop("options", None)
    world = World({}, chip=mock.pop("chip", "dw1000"), key_file=(options or {}).get("key_file"))
    for name, position in positions.items():
        world.add(name, position, **(mock if real is None or name in real else _FREE))
    return LiveNetwork(positions, world=world, options=options)
