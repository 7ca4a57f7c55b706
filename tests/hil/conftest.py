import json
import math
from collections import defaultdict
from dataclasses import dataclass

import pytest

from live_network import kind_of
from rangeslot.cli import main
from rangeslot_hil.harness import testbed
from rangeslot_hil.mock import World
from rangeslot_protocol import air

_REST_S = 0.3  # between two schedules no report is sent for at least this long


class Witness:
    """The ground truth about the reports of the last schedule that ran in a world."""

    def __init__(self, world):
        self.world = world
        self._schedule = self._beacons = 0
        self._last_s = -math.inf
        self._sends = []
        world.truth.classify = self._classify
        world.truth.on_send = self._on_send

    def _classify(self, frame, sender):
        if kind_of(frame) != "report":
            return None
        if self.world.now_s > self._last_s + _REST_S:
            self._schedule += 1
            self._sends = []
        self._last_s = self.world.now_s
        return self._schedule

    def _on_send(self, sender, frame, time_s):
        self._beacons += kind_of(frame) == "beacon"
        if kind_of(frame) == "report":
            self._sends.append((sender, self._beacons, frame, time_s))

    @property
    def reports(self):
        return self.world.truth.counts[self._schedule]

    @property
    def collision_rate(self):
        return (self.reports.collided + self.reports.sending) / self.reports.total

    @property
    def loss_rate(self):
        return self.reports.lost / self.reports.total

    def timing(self, delays_s, planned_s):
        """The true mean cycle and each true fire error, against the gateway, whose clock is the network's."""
        gateway = next(iter(self.world.boards))
        cycles = defaultdict(dict)
        for sender, superframe, frame, time_s in self._sends:
            cycles[superframe, air.decode(frame[:-2]).body.cycle][sender] = time_s
        gaps = [sent[gateway] - cycles[s, c - 1][gateway] for (s, c), sent in list(cycles.items()) if c]
        cycle_s = sum(gaps) / len(gaps)
        return cycle_s, [
            abs(time_s - sent[gateway] - (delays_s[name] - delays_s[gateway]) * cycle_s / planned_s)
            for sent in cycles.values()
            for name, time_s in sent.items()
            if name != gateway
        ]


@dataclass
class Finished:
    code: int
    out: str
    err: str
    witness: Witness | None

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def witness():
    return Witness


@pytest.fixture
def hil(capsys, monkeypatch, tmp_path):
    """Run `rangeslot hil` in this process, in an empty folder. `prepare` gets the mock's world, if one is made."""
    monkeypatch.chdir(tmp_path)

    def run(*words, prepare=lambda world: None):
        witnesses = [None]

        def watched(*args, **options):
            world = World(*args, **options)
            witnesses.append(Witness(world))
            prepare(world)
            return world

        monkeypatch.setattr(testbed, "World", watched)
        code = main(["hil", *map(str, words)])
        return Finished(code, *capsys.readouterr(), witnesses[-1])

    return run


@pytest.fixture
def layout(tmp_path):
    """Write the first few of four boards as a CSV."""

    def write(count=3):
        rows = ["name,x,y", "gate,0,0", "door,6,0", "lathe,6,8", "store,0,8"][: count + 1]
        (tmp_path / "layout.csv").write_text("\n".join(rows))
        return tmp_path / "layout.csv"

    return write
