"""The frame of a survey with no anchors: how it is chosen, and how it is kept."""

import numpy as np

from rangeslot.positioning._arrays import Flags, Floats, Ints

_CLEAR = 0.1  # of the greatest such distance: a board nearer than this to an origin or an axis does not define the next
_STILL_M = 0.2
_STILL_S = 0.1, 30.0  # the least and the most that time at rest counts for


class Stillness:
    """How long each board has kept its distance from two others, which tells who is at rest whatever the frame."""

    def __init__(self, count: int) -> None:
        self._distances, self._since = np.full((2, count, count), np.nan)
        self.weight = np.ones(count)

    def watch(self, time_s: float, points: Floats, boards: Flags) -> None:
        count = len(points)
        now = np.linalg.norm(points[:, None] - points, axis=2)
        now[~np.outer(boards, boards)] = np.nan
        distances, since = self._distances[:count, :count], self._since[:count, :count]
        changed = ~(np.abs(now - distances) < 1.5 * _STILL_M)
        distances[changed], since[changed] = now[changed], time_s
        self.weight[:count] = np.clip(time_s - np.sort(since, axis=1)[:, 2], *_STILL_S) ** 4


def by_convention(points: Floats, solid: bool) -> Floats:
    """The first board is the origin, the next lies along +x, and the next has y > 0.

    In three dimensions the plane that fits the boards best is level, and the board farthest from it is above it.
    """
    points = points - points.mean(axis=0)
    if solid:
        points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
        points[:, 2] *= np.copysign(1, points[np.abs(points[:, 2]).argmax(), 2])
    points -= points[0]
    plan = points[:, 0] + 1j * points[:, 1]
    plan *= np.exp(-1j * np.angle(plan[_first_clear(np.abs(plan))]))
    side = np.copysign(1, plan.imag[_first_clear(np.abs(plan.imag))])
    return np.stack([plan.real, side * plan.imag, points[:, 2]], axis=1)


def aligned(points: Floats, reference: Floats, weight: Floats, axes: int, rounds: int = 3) -> Floats:
    """Shift, turn and mirror the points on to the reference. Those that do not fit, having moved, count for little."""
    points, trust = points.copy(), weight
    own, reference = points[:, :axes], reference[:, :axes]
    for _ in range(rounds):
        share = trust / trust.sum()
        own -= share @ own
        centre = share @ reference
        # Where the reference is a line or a plane and so has no say, the points stay on their side of it.
        left, _, right = np.linalg.svd((own.T * share) @ (reference - centre) + 1e-6 * np.eye(axes))
        own[:] = own @ left @ right + centre
        trust = weight / (1 + ((own - reference) ** 2).sum(axis=1) / _STILL_M**2)
    return points


def without_drift(covariance: Floats, places: Ints, points: Floats) -> Floats:
    """The covariance of the points, N×axes×axes, less the shifts and turns of the whole that no range can show."""
    count, axes = places.shape
    centred = points[:, :axes] - points[:, :axes].mean(axis=0)
    motions = [np.tile(axis, count) for axis in np.eye(axes)]
    for one, other in ((0, 1), (0, 2), (1, 2))[: 2 * axes - 3]:
        turn = np.zeros((count, axes))
        turn[:, one], turn[:, other] = -centred[:, other], centred[:, one]
        motions.append(turn.ravel())
    rigid = np.array(motions)
    share = np.linalg.solve(rigid @ rigid.T + 1e-12 * np.eye(len(rigid)), rigid)
    own = covariance[np.ix_(places.ravel(), places.ravel())]
    own -= rigid.T @ (share @ own)
    own -= own @ share.T @ rigid
    return own.reshape(count, axes, count, axes)[np.arange(count), :, np.arange(count)]


def _first_clear(distances: Floats) -> int:
    return int(np.argmax(distances >= _CLEAR * distances.max()))
