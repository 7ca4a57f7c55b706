"""Telling collisions from loss. A board sees only that a frame is missing, so a collision-free baseline decides."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from math import hypot, sqrt
from statistics import NormalDist
from typing import TypeVar

CONFIDENCE = 0.999
_ROUNDING = 1e-12

_Link = TypeVar("_Link")


@dataclass(frozen=True)
class Receptions:
    """Of `due` receptions, `possible` had their frame sent while the receiver was counting, and `heard` succeeded.

    Another `doubtful` ones may have been possible.
    """

    due: int
    possible: float
    heard: int
    doubtful: float = 0.0

    @classmethod
    def pooled(cls, links: Collection["Receptions"]) -> "Receptions":
        return cls(*(sum(getattr(link, field.name) for link in links) for field in fields(cls)))

    @property
    def missed(self) -> float:
        """The share of those due that never came, for whatever reason."""
        return max(0, self.due - self.heard) / self.due

    @property
    def lost_on_air(self) -> float:
        return max(0.0, 1 - self.heard / self.possible) if self.possible else 0.0

    def interval(self, z: float) -> tuple[float, float]:
        """Wilson's score interval for `lost_on_air`."""
        if not self.possible:
            return 0.0, 1.0
        share, pull = self.lost_on_air, z**2 / self.possible
        spread = sqrt(pull * share * (1 - share) + pull**2 / 4)
        return max(0.0, (share + pull / 2 - spread) / (1 + pull)), min(1.0, (share + pull / 2 + spread) / (1 + pull))


@dataclass(frozen=True)
class Rates:
    """Shares of the receptions due. `collision` is 0 when its interval includes 0."""

    collision: float
    collision_interval: tuple[float, float]
    loss: float


def split(test: Mapping[_Link, Receptions], baseline: Mapping[_Link, Receptions]) -> Rates:
    """Charge the loss above the baseline's to collisions.

    In a large network, a collision on a few links drowns in the chance loss of the rest. So when the total shows
    nothing, each link is judged alone, at a confidence raised by their number (Bonferroni).
    """
    total = Receptions.pooled(test.values())
    low, collided, high = _excess(total, Receptions.pooled(baseline.values()), _z(1))
    if not low:
        z = _z(len(test))
        hit = [excess for link in test if (excess := _excess(test[link], baseline[link], z))[0]]
        low, collided = sum(excess[0] for excess in hit), sum(excess[1] for excess in hit)
    interval = (low / total.due, max(high + total.doubtful, collided) / total.due)
    return Rates(collided / total.due, interval, max(0.0, total.missed - collided / total.due))


def _z(comparisons: int) -> float:
    return NormalDist().inv_cdf(1 - (1 - CONFIDENCE) / 2 / comparisons)


def _excess(test: Receptions, baseline: Receptions, z: float) -> tuple[float, float, float]:
    """The receptions that collided: at least, probably and at most, by Newcombe's interval for a difference."""
    lost, usual = test.lost_on_air, baseline.lost_on_air
    (test_low, test_high), (usual_low, usual_high) = test.interval(z), baseline.interval(z)
    excess = lost - usual
    low = excess - hypot(lost - test_low, usual_high - usual)
    high = excess + hypot(test_high - lost, usual - usual_low)

    def receptions(share: float) -> float:
        """A collision also takes frames that the link would have lost anyway."""
        return min(1.0, share / max(1 - usual, _ROUNDING)) * test.possible if share > _ROUNDING else 0.0

    return receptions(low), receptions(excess), receptions(high)
