"""Sets a rig up on its own ports or on the mock. Past this file, nothing knows which it is."""

import argparse
from collections.abc import Mapping
from dataclasses import replace
from math import ceil, dist
from typing import Any, Self

from rangeslot.bench import Bench
from rangeslot.commands._network_flags import network_options
from rangeslot.coordinator.options import DEFAULT_RADIUS_M
from rangeslot_hil.bench import MockBench, world_options
from rangeslot_hil.harness.recording import Recorder
from rangeslot_hil.harness.results import Results
from rangeslot_hil.harness.rigfile import Rig
from rangeslot_hil.harness.runner import Harness, Progress
from rangeslot_hil.mock import World

_RADIUS_MARGIN = 1.05  # for a rough survey


class Testbed:
    """`mock` holds the keywords of `World`, or is None for the rig's ports. `flags` go over the rig's settings."""

    def __init__(self, rig: Rig, mock: Mapping[str, Any] | None, flags: argparse.Namespace | None = None) -> None:
        self.rig = rig
        self.options = network_options(
            flags or argparse.Namespace(), {"radius_m": _radius_m(rig), **rig.network}, rig.ids
        )
        self.world: World | None = None
        self._bench, self._ports = Bench(), rig.ports
        if mock is not None:
            keywords: dict[str, Any] = {"seed": self.options.seed, "key_file": self.options.key_file}
            keywords |= {"chips": {} if "chip" in mock else rig.chips, **mock}
            self.world = World(rig.positions, tracks=rig.tracks, **world_options(**keywords))
            self._bench = MockBench(self.world, dict(rig.positions))
            self._ports = {name: self._bench.ports[name] for name in rig.ports}
            self.options = replace(self.options, names=self._bench.names)
        sources = {self._bench.source(port) for port in self._ports.values()}
        self.results = Results(rig.title, "mock" if "mock" in sources else "hardware", rig.limits, rig.surveyed)
        if self.world:
            self.results.engines = self.world.engines | self.world.chips

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bench.close()

    @property
    def now_s(self) -> float:
        return round(self._bench.now_s(), 6)

    def harness(self, recorder: Recorder | None = None, progress: Progress | None = None) -> Harness:
        bench, expected = self._bench, self.rig.boards
        return Harness(
            bench, self._ports, self.options, self.results, expected=expected, recorder=recorder, progress=progress
        )


def _radius_m(rig: Rig) -> float:
    """One that covers the known positions, seen from the gateway or, if its own is unknown, from any of them."""
    places = [*rig.positions.values(), *(row[1:] for rows in rig.tracks.values() for row in rows)]
    gateway = next(iter(rig.ports))
    centres = [rig.positions[gateway]] if gateway in rig.positions else places
    farthest_m = max((dist(centre, place) for centre in centres for place in places), default=0.0)
    farthest_m += max((dist(centres[0], row[1:]) for row in rig.tracks.get(gateway, ())), default=0.0)
    return max(DEFAULT_RADIUS_M, ceil(_RADIUS_MARGIN * farthest_m))
