"""Which boards should be in the network and are not, or are in it only in name."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from rangeslot.coordinator.network import Network
from rangeslot.daemon._troubles import Item

ROLL_CAUSES = ("missing", "lost", "unsteady", "mute", "no_slot")

_ABSENT_S = 6.0  # with the gateway's 2 s to give a board up, or to start, the user knows within 10 s
_LULL_S, _LULL_SUPERFRAMES = 2.0, 5  # since the last newcomer, and one superframe more for every two boards
_SLOT_S, _SLOT_SUPERFRAMES = 7.0, 50  # since the last newcomer: one schedule may have to start before the next
_MUTE_S, _MUTE_SUPERFRAMES, _MUTE_ROUNDS = 7.0, 30, 8
_RETURNS, _RETURNS_S, _STEADY_S = 3, 300.0, 60.0
_REMEMBERED = 256  # absent boards: anyone in reach can join under ever new ids


class Moment(NamedTuple):
    """A wait is counted both ways, so that a slow network gets the time that it needs."""

    time_s: float
    superframes: int

    def past(self, then: "Moment", seconds: float, superframes: int) -> bool:
        return self.time_s - then.time_s >= seconds and self.superframes - then.superframes >= superframes


_START = Moment(0.0, 0)


@dataclass
class _Board:
    name: str
    since: Moment  # it joined or left then
    token: int | None = None  # of its last boot, once it has joined in this run
    overdue: bool = False
    answers: int = 0  # to the gateway's polls
    answered: tuple[Moment, int] = (_START, 0)  # when it last did, and how many all boards had given
    slotted: Moment = _START  # the last time that it had a slot, or needed none
    returns_s: deque[float] = field(default_factory=lambda: deque(maxlen=_RETURNS))


class Roll:
    """`expected` are ids besides those that have a name."""

    def __init__(self, network: Network, expected: Iterable[str]) -> None:
        self.superframes = 0
        self._network = network
        self._answers = 0
        self._newcomer = self.now
        names = network.options.names
        self._boards = {board: _Board(names.get(board, board), self.now) for board in (*names, *expected)}
        self._seen: set[str] = set()  # under this gateway

    @property
    def now(self) -> Moment:
        return Moment(self._network.time_s, self.superframes)

    @property
    def names(self) -> set[str]:
        return {board.name for board in self._boards.values()}

    @property
    def awaited(self) -> tuple[str, ...]:
        """The ids that a later run should look for: the members', and those that have yet to be missed."""
        return tuple(sorted(identifier for identifier, board in self._boards.items() if not board.overdue))

    def note_joined(self, identifier: str, name: str, address: int) -> None:
        member, now = self._network.members.get(address), self.now
        token = member.profile.token if member else -1  # it may have left again in the same step
        board = self._boards.setdefault(identifier, _Board(name, now))
        if not address:  # the gateway starts anew, and all must join again
            self._seen.clear()
        if identifier not in self._seen:
            self._seen.add(identifier)
            self._newcomer = now
        elif board.token == token:  # restarts have a warning of their own
            board.returns_s.append(now.time_s)
        board.token, board.overdue = token, False
        board.since = board.slotted = now
        board.answered = now, self._answers

    def note_left(self, identifier: str) -> None:
        if board := self._boards.get(identifier):
            board.since = self.now
        names = self._network.options.names
        unnamed = [other for other, board in self._boards.items() if board.overdue and other not in names]
        for other in unnamed[:-_REMEMBERED]:
            del self._boards[other]
            self._seen.discard(other)

    def note_answer(self, address: int) -> None:
        self._answers += 1
        if (member := self._network.members.get(address)) and (board := self._boards.get(member.id)):
            board.answers += 1
            board.answered = self.now, self._answers

    def answers_of(self, identifier: str) -> int:
        return self._boards[identifier].answers if identifier in self._boards else 0

    def is_well(self, cause: str, name: str) -> bool:
        """Of a board that `findings` no longer gives: it may have left, or have only just joined again."""
        member = next((member for member in self._network.members.values() if member.name == name), None)
        if not member or member.id not in self._boards:
            return False
        board = self._boards[member.id]
        return {"no_slot": board.slotted, "mute": board.answered[0]}.get(cause) != board.since

    def findings(self) -> Iterator[tuple[str, Item]]:
        """Each cause and board. Call it about once a second."""
        now, running = self.now, self._network.running
        members = {member.id: address for address, member in self._network.members.items()}
        lull = now.past(self._newcomer, _LULL_S, _LULL_SUPERFRAMES + min(len(self._boards), 64) // 2)
        for identifier, board in self._boards.items():
            if identifier not in members:
                board.overdue |= lull and now.past(board.since, _ABSENT_S, _LULL_SUPERFRAMES)
                if board.overdue:
                    yield "missing" if board.token is None else "lost", (board.name,)
            else:
                if len(members) == 1 or (running and running.cycles and members[identifier] in running.delays):
                    board.slotted = now
                if now.past(max(board.slotted, self._newcomer), _SLOT_S, _SLOT_SUPERFRAMES):
                    yield "no_slot", (board.name,)
                then, answers = board.answered
                if now.past(then, _MUTE_S, _MUTE_SUPERFRAMES) and self._answers - answers > _MUTE_ROUNDS * len(members):
                    yield "mute", (board.name,)
            returns_s = board.returns_s
            often = len(returns_s) == _RETURNS and returns_s[-1] - returns_s[0] < _RETURNS_S
            if often and now.time_s < returns_s[-1] + _STEADY_S and not board.overdue:
                yield "unsteady", (board.name,)
