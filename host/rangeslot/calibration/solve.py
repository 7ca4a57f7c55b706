"""The arithmetic: a pair's range error is the sum of its two boards' offsets, so least squares gives each offset."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from rangeslot.errors import InputError
from rangeslot.networkfile import Network
from rangeslot.text import quoted
from rangeslot_protocol.fields import MAX_BOARDS

Pair = tuple[str, str]

NEAREST_M = 0.3  # closer than this, antennas couple and the receiver saturates
LARGEST_OFFSET_M = 3.0  # ten nanoseconds: more than any module's antenna delay is off by
_TAPE_SLACK_M = 0.1
_TRIANGLE = 3
_EPSILON = 1e-6


@dataclass(frozen=True)
class Fit:
    """An offset is how much too long a board makes every range read. `doubt` says why the fit is not to be used."""

    offsets_m: dict[str, float]
    residuals_m: dict[Pair, float]
    outliers: tuple[Pair, ...]
    spare_pairs: int
    doubt: str | None


def pair_name(pair: Pair) -> str:
    return f"{quoted(pair[0])} to {quoted(pair[1])}"


def listed(names: Collection[str]) -> str:
    return ", ".join(map(quoted, names))


def known_distances(network: Network) -> dict[Pair, float]:
    """The file's distances, once they are known to be possible and to fix every board's offset."""
    names, metres = network.names, network.ranges_m
    if not _TRIANGLE <= len(names) <= MAX_BOARDS:
        raise InputError(f"calibration needs {_TRIANGLE} to {MAX_BOARDS} boards, and this names {len(names)}.")
    places = [(i, j) for i, j in combinations(range(len(names)), 2) if np.isfinite(metres[i, j])]
    for i, j in places:
        pair = pair_name((names[i], names[j]))
        if metres[i, j] < NEAREST_M:
            raise InputError(f"{pair} is {metres[i, j]:g} m, under the least of {NEAREST_M} m: move them apart.")
        detours = np.nan_to_num(metres[i] + metres[j], nan=np.inf)
        if metres[i, j] > detours.min() + _TAPE_SLACK_M:
            raise InputError(
                f"{pair} cannot be {metres[i, j]:g} m, as the way through {quoted(names[detours.argmin()])} is only "
                f"{detours.min():g} m: measure those three distances again."
            )
    distances = {(names[i], names[j]): float(metres[i, j]) for i, j in places}
    if loose := undetermined(names, distances):
        raise InputError(
            f"the distances cannot tell the delays of {listed(loose)} apart: add distances, so that three of the "
            "boards that they link form a triangle."
        )
    return distances


def undetermined(names: Sequence[str], pairs: Collection[Pair]) -> list[str]:
    """Boards whose offset the pairs leave open: those that no chain of pairs links to a ring of odd length."""
    design = _design(names, pairs)
    seen = np.diag(np.linalg.pinv(design) @ design) if pairs else np.zeros(len(names))
    return [name for name, share in zip(names, seen, strict=True) if share < 1 - _EPSILON]


def fit(names: Sequence[str], errors_m: Mapping[Pair, float], tolerance_m: float) -> Fit:
    """Leave out pairs that disagree with the rest, for as long as the rest can tell which those are."""
    kept = list(errors_m)
    outliers: list[Pair] = []
    while True:
        design = _design(names, kept)
        inverse = np.linalg.pinv(design)
        offsets = dict(zip(names, (inverse @ np.array([errors_m[pair] for pair in kept])).tolist(), strict=True))
        residuals = {pair: error - offsets[pair[0]] - offsets[pair[1]] for pair, error in errors_m.items()}
        misfits = np.abs([residuals[pair] for pair in kept])
        doubt = None
        if misfits.max() <= tolerance_m:
            doubt = _implausible(offsets)
            break
        freedom = 1 - np.einsum("ij,ji->i", design, inverse)  # the share of a pair's own error that shows in it
        scores = misfits / np.sqrt(np.maximum(freedom, _EPSILON))
        worst = [pair for pair, score in zip(kept, scores, strict=True) if score > scores.max() * (1 - _EPSILON)]
        if doubt := _cannot_drop(worst, outliers, errors_m, float(misfits.max())):
            break
        outliers.append(worst[0])
        kept.remove(worst[0])
    return Fit(offsets, residuals, tuple(outliers), len(kept) - len(names), doubt)


def _design(names: Sequence[str], pairs: Collection[Pair]) -> NDArray[np.float64]:
    return np.array([[name in pair for name in names] for pair in pairs], dtype=float).reshape(len(pairs), len(names))


def _cannot_drop(worst: list[Pair], outliers: list[Pair], pairs: Collection[Pair], misfit_m: float) -> str | None:
    if len(worst) > 1 and not outliers:
        return (
            f"the ranges miss the distances by {misfit_m * 100:.0f} cm whatever the delays, and the fault may lie in "
            f"any of {'; '.join(map(pair_name, worst))}: check their distances and line of sight, or add a board."
        )
    links = Counter(name for pair in pairs for name in pair)
    dropped = Counter(name for pair in (*outliers, worst[0]) for name in pair)
    if len(worst) == 1 and all(links[name] - count >= max(_TRIANGLE, count + 1) for name, count in dropped.items()):
        return None
    suspects = [name for name, count in dropped.items() if count == max(dropped.values())]
    return (
        f"the ranges miss the distances by {misfit_m * 100:.0f} cm whatever the delays, most of all around "
        f"{listed(suspects)}: check the positions, the line of sight, and that each name is on the right board."
    )


def _implausible(offsets_m: Mapping[str, float]) -> str | None:
    name = max(offsets_m, key=lambda name: abs(offsets_m[name]))
    if abs(offsets_m[name]) <= LARGEST_OFFSET_M:
        return None
    return (
        f"{quoted(name)} would need a correction of {abs(offsets_m[name]):.1f} m, and no antenna delay is off by more "
        f"than {LARGEST_OFFSET_M:g} m: check the distances, their unit, and that each name is on the right board."
    )
