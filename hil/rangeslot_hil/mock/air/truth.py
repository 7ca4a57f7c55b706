"""What really happened on the air. It is for tests: the product never sees it."""

from collections.abc import Callable, Hashable
from dataclasses import astuple, dataclass

from rangeslot_hil.mock.air.frame import Frame


@dataclass
class Counts:
    """Receptions by outcome. Each frame counts once at every powered board that it reaches on its channel."""

    delivered: int = 0
    lost: int = 0  # to the link, or to an injected error
    collided: int = 0  # another frame overlapped it here, whatever else was wrong
    sending: int = 0  # the receiver's own frame overlapped it
    not_listening: int = 0

    @property
    def total(self) -> int:
        return sum(astuple(self))


class Truth:
    """Frames are given to the observers as they were sent, with the two FCS bytes at the end."""

    def __init__(self) -> None:
        self.classify: Callable[[bytes, str], Hashable] | None = None  # (frame, sender), as the frame leaves
        self.on_send: Callable[[str, bytes, float], object] | None = None  # (sender, frame, RMARKER at the antenna, s)
        self.on_reception: Callable[[str, str, bytes, str], object] | None = None  # (sender, receiver, frame, outcome)
        self.counts: dict[Hashable, Counts] = {}  # by the result of `classify`, or under None

    @property
    def total(self) -> Counts:
        """The sum over every key."""
        return Counts(*map(sum, zip(*map(astuple, self.counts.values()), strict=True)))

    def clear(self) -> None:
        self.counts.clear()

    def sent(self, frame: Frame) -> None:
        if self.classify:
            frame.key = self.classify(frame.data, frame.sender)
        if self.on_send:
            self.on_send(frame.sender, frame.data, frame.rmarker_us * 1e-6)

    def record(self, frame: Frame, receiver: str, outcome: str) -> None:
        counts = self.counts.get(frame.key)
        if counts is None:
            counts = self.counts[frame.key] = Counts()
        setattr(counts, outcome, getattr(counts, outcome) + 1)
        if self.on_reception:
            self.on_reception(frame.sender, receiver, frame.data, outcome)
