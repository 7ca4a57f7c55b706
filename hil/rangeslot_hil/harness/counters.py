"""Adds up what the boards report about each schedule."""

from array import array
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Any

from rangeslot.coordinator.network import unwrapped
from rangeslot.coordinator.ranges import RangeMatrix
from rangeslot.coordinator.stats import FireError
from rangeslot_hil.harness.rates import Receptions
from rangeslot_protocol.fields import MAX_BOARDS, NO_RANGE
from rangeslot_protocol.message import Message

_WRAP = 1 << 16


@dataclass
class Run:
    """One schedule's counts, by address. A link is (sender, receiver)."""

    superframes: list[FireError] = field(default_factory=list)
    fire: FireError = field(default_factory=FireError)
    cycles: "array[int]" = field(default_factory=lambda: array("q"))  # measured, in the gateway's units
    telemetry: dict[int, Any] = field(default_factory=dict)  # each board's newest
    sent: dict[int, int] = field(default_factory=dict)
    paused: dict[int, int] = field(default_factory=dict)
    heard: dict[tuple[int, int], int] = field(default_factory=dict)
    final: set[tuple[int, int]] = field(default_factory=set)  # links whose count can no longer grow
    ranges: RangeMatrix = field(default_factory=lambda: RangeMatrix(MAX_BOARDS))

    def receptions(self, cycles: int, doubtful: Mapping[int, int]) -> dict[tuple[int, int], Receptions]:
        """Between the boards in `doubtful`, which gives how many of each one's reports nobody may have counted."""
        links = {}
        for by, to in permutations(doubtful, 2):
            heard = self.heard[by, to]
            most = max(heard, self.sent[by] * self.telemetry[to].due / cycles)
            possible = max(heard, most - doubtful[by])
            links[by, to] = Receptions(cycles, possible, heard, most - possible)
        return links

    def excusing_pauses(self, links: Mapping[tuple[int, int], Receptions]) -> dict[tuple[int, int], Receptions]:
        """What a receiver may have missed in a pause is doubtful. A wide schedule would have left time for it."""
        missing: dict[int, float] = defaultdict(float)
        for (_, to), link in links.items():
            missing[to] += link.possible - link.heard
        excused = {}
        for (by, to), link in links.items():
            count = (link.possible - link.heard) * min(1.0, self.paused[to] / missing[to]) if missing[to] else 0.0
            excused[by, to] = replace(link, possible=link.possible - count, doubtful=link.doubtful + count)
        return excused

    def out_of_step(self, board: int, before: "Run", superframe_cycles: int) -> int:
        """By how many cycles a board's count may be shifted against the others'.

        One that misses the switch starts its window late, and sends all its reports, though the first are missing
        from the others' windows. It shows as superframes sat out beyond what its own count explains.
        """
        now = self.telemetry[board]
        silences = (now.counters.silences - before.telemetry[board].counters.silences) % _WRAP
        return int(max(0, silences * superframe_cycles - (now.due - self.sent[board])))


class Counters:
    """Takes the gateway's messages. The boards count for a window of `cycles` cycles, and then stop."""

    def __init__(self, cycles: int) -> None:
        self._cycles = cycles
        self._runs: dict[int, Run] = {}
        self._version = 0

    def run(self, version: int) -> Run:
        if version not in self._runs:
            self._runs[version] = Run()
        return self._runs[version]

    def take(self, message: Message) -> None:
        body = message.body
        if message.kind == "tick":
            self._version = body.version
            run = self.run(body.version)
            run.superframes.append(FireError())
            run.superframes[-1].add(body)
            run.fire.add(body)
        elif message.kind == "cycles":
            self.run(body.version).cycles.extend(body.base + cycle.excess for cycle in body.cycles)
        elif (frame := message.forwarded) and frame.kind == "telemetry" and frame.header.source < MAX_BOARDS:
            self._count(frame.header.source, frame.body)

    def _count(self, board: int, telemetry: Any) -> None:
        run = self.run(telemetry.counted)
        if not run.superframes:
            return  # it has not run yet: these are the counts of an earlier gateway's schedule of the same number
        before = run.telemetry.get(board, telemetry)
        if before.token != telemetry.token:
            return  # the board has restarted, and its counts with it
        if before.due > telemetry.due:  # it lost the schedule for a while, and counts afresh
            del run.sent[board], run.paused[board]
            run.heard = {link: count for link, count in run.heard.items() if link[1] != board}
            run.final = {link for link in run.final if link[1] != board}
        run.telemetry[board] = telemetry
        run.sent[board] = unwrapped(run.sent.get(board, 0), telemetry.sent)
        run.paused[board] = unwrapped(run.paused.get(board, 0), telemetry.paused or 0)
        for peer, link in zip(range(telemetry.first, MAX_BOARDS), telemetry.links, strict=False):
            run.heard[peer, board] = unwrapped(run.heard.get((peer, board), 0), link.heard)
            if peer != board:
                run.ranges.note(board, peer, None if link.range_mm == NO_RANGE else link.range_mm / 1000, 0.0)
            if telemetry.due >= self._cycles or self._version != telemetry.counted:
                run.final.add((peer, board))
