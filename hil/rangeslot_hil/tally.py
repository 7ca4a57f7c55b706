"""Adds up what the boards report about one schedule."""

from dataclasses import dataclass, field
from typing import Any

from rangeslot.coordinator.stats import FireError, cycle_s
from rangeslot_protocol import air
from rangeslot_protocol.message import Message, ProtocolError

_WRAP = 1 << 16


@dataclass
class Run:
    """One schedule's counts. `final` holds the links that were reported after it ended."""

    superframes: int = 0
    cycles_s: list[float] = field(default_factory=list)
    fire: FireError = field(default_factory=FireError)
    due: dict[int, int] = field(default_factory=dict)
    sent: dict[int, int] = field(default_factory=dict)
    heard: dict[tuple[int, int], int] = field(default_factory=dict)  # by (sender, receiver)
    final: set[tuple[int, int]] = field(default_factory=set)
    tokens: dict[int, int] = field(default_factory=dict)


class Tally:
    """An observer of the coordinator's messages. Counts are by schedule version and address."""

    def __init__(self) -> None:
        self._runs: dict[int, Run] = {}
        self._version = 0

    def run(self, version: int) -> Run:
        return self._runs.setdefault(version, Run())

    def clear(self) -> None:
        self._runs.clear()

    def __call__(self, message: Message) -> None:
        body = message.body
        if message.kind == "tick":
            self._version = body.version
            self.run(body.version).superframes += 1
            self.run(body.version).fire.add(body)
        elif message.kind == "cycles":
            self.run(body.version).cycles_s += [cycle_s(body.base + cycle.excess) for cycle in body.cycles]
        elif message.kind == "frame":
            try:
                frame = air.decode(body.frame)
            except ProtocolError:
                return
            if frame.kind == "telemetry":
                self._count(frame.header.source, frame.body)

    def _count(self, board: int, telemetry: Any) -> None:
        run = self.run(telemetry.counted)
        if run.tokens.setdefault(board, telemetry.token) != telemetry.token:
            return  # it has restarted, and its counts with it
        run.due[board] = telemetry.due
        run.sent[board] = _unwrapped(run.sent.get(board, 0), telemetry.sent)
        for peer, link in enumerate(telemetry.links, telemetry.first):
            run.heard[peer, board] = _unwrapped(run.heard.get((peer, board), 0), link.heard)
            if self._version != telemetry.counted:  # the schedule has ended, so the count cannot grow
                run.final.add((peer, board))


def _unwrapped(total: int, low_bits: int) -> int:
    return total + (low_bits - total) % _WRAP
