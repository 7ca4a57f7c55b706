"""Telling collisions from loss. A board sees only that a frame is missing, so a collision-free baseline decides."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt

CONFIDENCE = 0.999
_Z = 3.29


@dataclass(frozen=True)
class Receptions:
    """Of `due` receptions, `possible` had their frame sent while the receiver was counting, and `heard` succeeded."""

    due: int
    possible: float
    heard: int

    @classmethod
    def count(
        cls, cycles: int, listened: Mapping[int, int], sent: Mapping[int, int], heard: Mapping[tuple[int, int], int]
    ) -> "Receptions":
        links = [(sender, receiver) for sender in sent for receiver in sent if sender != receiver]
        possible = sum(sent[sender] * listened[receiver] / cycles for sender, receiver in links)
        return cls(cycles * len(links), possible, sum(heard[link] for link in links))

    @property
    def lost_on_air(self) -> float:
        return max(0.0, 1 - self.heard / self.possible) if self.possible else 0.0

    def interval(self) -> tuple[float, float]:
        """Wilson's score interval for `lost_on_air`."""
        if not self.possible:
            return 0.0, 1.0
        share, pull = self.lost_on_air, _Z**2 / self.possible
        spread = sqrt(pull * share * (1 - share) + pull**2 / 4)
        return max(0.0, (share + pull / 2 - spread) / (1 + pull)), min(1.0, (share + pull / 2 + spread) / (1 + pull))


@dataclass(frozen=True)
class Rates:
    """Shares of the receptions due. `collision` is 0 when its interval includes 0."""

    collision: float
    collision_interval: tuple[float, float]
    loss: float


def split(test: Receptions, baseline: Receptions) -> Rates:
    """Charge the loss above the baseline's to collisions, with Newcombe's interval for a difference of shares."""
    lost, usual = test.lost_on_air, baseline.lost_on_air
    (test_low, test_high), (usual_low, usual_high) = test.interval(), baseline.interval()
    excess = lost - usual
    low = excess - sqrt((lost - test_low) ** 2 + (usual_high - usual) ** 2)
    high = excess + sqrt((test_high - lost) ** 2 + (usual - usual_low) ** 2)

    def of_due(share: float) -> float:
        """A collision also takes frames that the link would have lost anyway."""
        return min(1.0, max(0.0, share) / max(1 - usual, 1e-9)) * test.possible / test.due

    low = low if low > 1e-12 else 0.0
    collision = of_due(excess) if low else 0.0
    return Rates(collision, (of_due(low), of_due(high)), max(0.0, 1 - test.heard / test.due - collision))
