"""The boards under calibration, reached through their gateway: their ranges, and their stored delays."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from rangeslot.bench import Bench
from rangeslot.calibration.solve import Pair, listed
from rangeslot.coordinator.bias import unbiased_m
from rangeslot.coordinator.core import Coordinator
from rangeslot.coordinator.network import Member
from rangeslot.errors import BoardError
from rangeslot.radio import chip_of
from rangeslot.session import Session
from rangeslot.text import quoted
from rangeslot_protocol.fields import NO_RANGE
from rangeslot_protocol.message import Message

_JOIN_S = 20.0
_SENDS = 10
_REPEAT_S = 2.0
_SETTLE_S = 1.0  # boards smooth their ranges, so older samples linger
_IDLE_S = 10.0  # with no new reading for this long, the pairs that are short of readings do not hear each other
_USUAL_SUPERFRAME_S, _USUAL_BOARDS = 0.125, 8  # the times above are for these, and grow with either
_TRIMMED = 0.1  # of the readings, at each end


@dataclass(frozen=True)
class Reading:
    range_m: float
    count: int


class Site:
    def __init__(self, bench: Bench, session: Session, coordinator: Coordinator, names: Sequence[str]) -> None:
        self.names = names
        self._bench = bench
        self._session = session
        self._coordinator = coordinator
        self._network = coordinator.network
        self._readings_mm: dict[frozenset[str], list[float]] = defaultdict(list)
        coordinator.observers.append(self._note)

    def member(self, name: str) -> Member | None:
        """By its name or its id, in any letter case."""
        members = list(self._network.members.values())
        exact = (member for member in members if member.name == name)
        alike = (
            member
            for member in members
            if name.casefold() in (member.name.casefold(), member.id) and member.name not in self.names
        )
        return next(exact, None) or next(alike, None)

    def gather(self) -> dict[str, Member]:
        """Wait until every board has joined, told its delay and got a slot."""

        def absent() -> list[str]:
            slots = self._network.running.delays if self._network.running else {}
            members = ((name, self.member(name)) for name in self.names)
            return [name for name, m in members if not m or m.antenna_delay is None or m.address not in slots]

        if not self._until(lambda: not absent() and self._coordinator.ready, _JOIN_S):
            missing = [name for name in self.names if not self.member(name)] or absent() or self.names
            present = ", ".join(member.id for member in self._network.members.values()) or "none"
            raise BoardError(
                f"{listed(missing)} did not join (the boards that did: {present}): power each "
                "board on the gateway's network, and write its id in the file or give it its name with --name ID=NAME."
            )
        return {name: member for name in self.names if (member := self.member(name))}

    def measure(self, pairs: Collection[Pair], samples: int) -> dict[Pair, Reading]:
        """The trimmed mean of each pair's ranges, from both of its ends. A pair with too few is left out."""
        members = self.gather()
        self._until(lambda: False, _SETTLE_S)
        self._readings_mm.clear()
        readings = {pair: self._readings_mm[frozenset(members[name].id for name in pair)] for pair in pairs}

        def progress() -> int:
            return sum(min(len(values), samples) for values in readings.values())

        while (before := progress()) < samples * len(pairs):
            if not self._until(lambda: progress() > before, _IDLE_S):
                self.gather()
                break
        return {pair: _averaged(values) for pair, values in readings.items() if len(values) >= samples}

    def store(self, name: str, ticks: int) -> None:
        """Send a board its delay until it reports that it has it."""

        def stored() -> bool:
            return bool((member := self.member(name)) and member.antenna_delay == ticks)

        for _ in range(_SENDS):
            if (member := self.member(name)) and self._coordinator.ready and not stored():
                self._coordinator.calibrate(member.address, ticks)
            if self._until(stored, _REPEAT_S):
                return
        raise BoardError(f"{quoted(name)} does not confirm its antenna delay: check that it hears the gateway.")

    def _until(self, done: Callable[[], bool], timeout_s: float) -> bool:
        started_s = self._bench.now_s()
        while not done():
            running = self._network.running
            slowness = max(1, running.seconds("period") / _USUAL_SUPERFRAME_S) if running else 1
            if self._bench.now_s() > started_s + timeout_s * slowness * max(1, len(self.names) / _USUAL_BOARDS):
                return False
            self._session.step()
            self._session.check_gateway()
        return True

    def _note(self, message: Message) -> None:
        frame, members = message.forwarded, self._network.members
        if frame and frame.kind == "telemetry" and frame.header.source in members:
            for peer, link in enumerate(frame.body.links, frame.body.first):
                if peer in members and link.range_mm != NO_RANGE:
                    ends = members[frame.header.source], members[peer]
                    teller, other = (chip_of(end.abilities).biased for end in ends)
                    metres = unbiased_m(link.range_mm / 1000, teller, other, self._network.radio)
                    self._readings_mm[frozenset(end.id for end in ends)].append(1000 * float(metres))


def _averaged(readings_mm: list[float]) -> Reading:
    cut = int(len(readings_mm) * _TRIMMED)
    return Reading(float(np.sort(readings_mm)[cut : len(readings_mm) - cut].mean()) / 1000, len(readings_mm))
