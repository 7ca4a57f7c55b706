"""A coordinator running boards on the mock, with the ground truth that only tests may see."""

import math
from collections import Counter
from contextlib import contextmanager

from rangeslot.coordinator.core import Coordinator
from rangeslot.coordinator.options import Options
from rangeslot.link import Link
from rangeslot.session import Session
from rangeslot_hil.bench import MockBench
from rangeslot_hil.mock import Counts, World
from rangeslot_protocol import air

KINDS = {code: kind for kind, (code, _, _) in air.MESSAGES.kinds.items()}
KINDS[air.MESSAGES.kinds["ranged_report"][0]] = "report"  # either kind fills a board's slot


def ring(count, radius_m=5.0):
    turn = 2 * math.pi / count
    return {f"b{i}": (radius_m * math.cos(i * turn), radius_m * math.sin(i * turn), 0.0) for i in range(count)}


def kind_of(frame, sender=None):
    return KINDS.get(frame[9] | air.SEALED) if len(frame) > 9 else None


class LiveNetwork:
    """The first board is the gateway. Keywords go to `World`, or to `Options` through `options`."""

    def __init__(self, positions, *, options=None, world=None, **mock):
        self.world = world or World(positions, **mock)
        self.boards = self.world.boards
        self.world.truth.classify = kind_of
        self.bench = MockBench(self.world, positions)
        self.options = Options(names=self.bench.names, **(options or {}))
        self.events = []
        self.link = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.world.close()

    def connect(self, gateway=None):
        """Start a host, or another in place of the last."""
        if self.link:
            self.link.close()
        self.coordinator = Coordinator(self.options, effort=self.bench.effort)
        self.network = self.coordinator.network
        self.link = Link(self.bench, self.world.url(gateway or next(iter(self.bench.ports))))
        self.session = Session(self.bench, self.link, self.coordinator)
        self.events += self.session.claim()
        return self

    def run(self, seconds):
        end_s = self.world.now_s + seconds
        while self.world.now_s < end_s:
            self.events += self.session.step()

    def until(self, done, within_s):
        end_s = self.world.now_s + within_s
        while not done():
            assert self.world.now_s < end_s, f"not within {within_s} s; last events: {self.story()[-12:]}"
            self.events += self.session.step()

    def settle(self, count=None, within_s=15):
        """Until a planned schedule runs with all the boards."""
        if not self.link:
            self.connect()
        count = count or len(self.bench.ports)

        def settled():
            running = self.network.running
            return self.coordinator.ready and running and running.purpose == "planned" and len(running.delays) == count

        self.until(settled, within_s)
        return self

    def add(self, name, position, **options):
        board = self.world.add(name, position, **options)
        self.bench.names[board.unique_id.hex()] = name
        return board

    def of(self, kind):
        """Without the warning that every board gets in a test that has not asked for `registers`."""
        return [event.data for event in self.events if event.kind == kind and event.data.get("cause") != "slow_spi"]

    def story(self):
        told = [event for event in self.events if event.kind not in ("stats", "ranges", "payload")]
        keys = ("board", "purpose", "report_cycle_s", "message")
        return [(round(e.time_s, 2), e.kind, *(e.data[key] for key in keys if key in e.data)) for e in told]

    def member(self, name):
        return next(member for member in self.network.members.values() if member.name == name)

    def total(self, counter):
        return sum(member.counters[counter] for member in self.network.members.values())

    @property
    def cycle_s(self):
        return self.network.running.seconds("cycle")

    @property
    def reports(self):
        """What truly became of every report since the truth was last cleared."""
        return self.world.truth.counts.get("report", Counts())

    @property
    def collisions(self):
        return self.reports.collided + self.reports.sending

    def delivery(self, seconds):
        """Run on, and give the share of the receptions due that the boards' firmware took in, by its own counts."""
        first, last = {}, {}

        def watch(message):
            frame = air.decode(message.body.frame) if message.kind == "frame" else None
            if frame and frame.kind == "telemetry" and frame.body.counted == self.network.running.version:
                for peer, link in enumerate(frame.body.links, frame.body.first):
                    if peer != frame.header.source and peer in self.network.running.delays:
                        key = (frame.header.source, frame.body.token, frame.body.counted, peer)
                        last[key] = (frame.body.due, link.heard)
                        first.setdefault(key, last[key])

        self.coordinator.observers.append(watch)
        self.run(seconds)
        self.coordinator.observers.remove(watch)
        due = sum(last[key][0] - first[key][0] for key in last)
        return sum((last[key][1] - first[key][1]) % 65536 for key in last) / due

    def range_errors_m(self):
        return [
            metres - math.dist(self.boards[a].position, self.boards[b].position)
            for a, row in self.network.ranges_m().items()
            for b, metres in row.items()
            if a < b
        ]

    def restarts(self):
        return Counter({name: board.boots - 1 for name, board in self.boards.items() if board.boots > 1})


@contextmanager
def full_network_on_a_small_heap(chip="dw1000"):
    """64 boards under a schedule. The gateway has the 32-bit MicroPython and a heap of 112 kB."""
    positions = ring(64, 20)
    world = World({}, chip=chip)
    real = {"engine": "micropython32", "precompiled": True, "heap_bytes": 112_000}
    for name, position in positions.items():
        world.add(name, position, **(real if name == "b0" else {}))
    with LiveNetwork(positions, world=world) as net:
        net.connect().until(lambda: net.network.running and len(net.network.running.delays) == 64, 15)
        yield net
