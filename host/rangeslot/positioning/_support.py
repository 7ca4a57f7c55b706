"""Which boards have links enough to be placed, going by who hears whom."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, maximum_flow

from rangeslot.positioning._arrays import Flags, Floats
from rangeslot.positioning._links import Ranges

_LINE_M = 0.05
_MISPLACED_M = 1.0


def adjacency(ranges: Ranges, count: int) -> Flags:
    linked = np.zeros((count, count), dtype=bool)
    linked[ranges.i, ranges.j] = linked[ranges.j, ranges.i] = True
    return linked


def held_by(linked: Flags, seeds: Flags) -> Flags:
    """The seeds, and the boards with three separate chains of links to them. With two, a board could be folded over."""
    held, hopeful = seeds.copy(), ~seeds
    while hopeful.any():
        if (easy := hopeful & (linked[:, held].sum(axis=1) >= 3)).any():
            held |= easy
        elif (weak := hopeful & (linked[:, held | hopeful].sum(axis=1) < 3)).any():
            hopeful &= ~weak
        else:
            board = int(np.argmax(np.where(hopeful, linked[:, held].sum(axis=1), -1)))
            held[board] = _chains(linked & (held | hopeful), held, board) >= 3
            hopeful[board] = False
        hopeful &= ~held
    return held


def largest_rigid_group(linked: Flags, favoured: Flags) -> Flags:
    """With no anchors, three boards that all hear each other stand in for them."""
    best, untried = np.zeros(len(linked), dtype=bool), linked.copy()
    shared = linked.astype(float) @ linked
    while (shared * untried).any() and untried.any(axis=1).sum() >= best.sum():
        one, other = np.unravel_index(np.argmax(shared * untried), shared.shape)
        seeds = np.zeros_like(best)
        seeds[[one, other, np.argmax((linked[one] & linked[other]) * linked.sum(axis=1))]] = True
        group = held_by(linked, seeds)
        best = max(best, group, key=lambda boards: (boards.sum(), (boards & favoured).sum()))
        untried &= ~np.outer(group, group)
    return best


def on_one_line(points: Floats) -> bool:
    """As seen from above."""
    plan = points[:, :2] - points[:, :2].mean(axis=0)
    return bool(np.abs(plan @ np.linalg.eigh(plan.T @ plan)[1][:, 0]).max() < _LINE_M)


def usable_anchors(linked: Flags, anchors: Flags, points: Floats) -> tuple[Flags, dict[int, str]]:
    """The boards that the anchors hold, and the reason for each one whose anchors are too few or in a row."""
    held = held_by(linked, anchors)
    reasons: dict[int, str] = {}
    groups = connected_components(csr_matrix(linked & np.outer(~anchors, ~anchors)), directed=False)[1]
    for group in np.unique(groups[~anchors & linked.any(axis=1)]):
        members = groups == group
        reached = anchors & linked[members & held if (members & held).any() else members].any(axis=0)
        if reached.sum() < 3:
            reason = f"too few links: it reaches {reached.sum()} of the 3 anchors that it needs, even through others"
        elif on_one_line(points[reached]):
            reason = "its anchors are on one line, so it could be on either side; add an anchor off that line"
        else:
            continue
        held &= ~members
        reasons |= dict.fromkeys(np.flatnonzero(members).tolist(), reason)
    return held, reasons


def misplaced_m(ranges: Ranges, anchors: Flags, points: Floats) -> Floats:
    """How far each anchor is from where its ranges to the other anchors put it, if that is plainly too far, or 0."""
    i, j, range_m, _ = ranges.only(anchors[ranges.i] & anchors[ranges.j])
    miss, errors = range_m - np.linalg.norm(points[i, :3] - points[j, :3], axis=1), np.zeros(len(anchors))
    if len(miss) and np.abs(miss).max() > _MISPLACED_M:
        miss = np.abs(miss - miss[np.abs(miss).argmin()])  # less an offset that all may have
        for anchor in np.flatnonzero(np.bincount(np.append(i, j)) >= 3):
            errors[anchor] = np.median(miss[(i == anchor) | (j == anchor)])
    return errors * (errors > _MISPLACED_M)


def _chains(linked: Flags, ends: Flags, board: int) -> int:
    """How many chains with no board in common lead to the ends. Each board is a way in and a way out, of capacity 1."""
    count = len(linked)
    capacity = np.zeros((2 * count + 1,) * 2, dtype=np.int32)
    capacity[count:-1, :count] = linked
    capacity[np.arange(count), np.where(ends, 2 * count, np.arange(count) + count)] = 1
    return int(maximum_flow(csr_matrix(capacity), count + board, 2 * count).flow_value)
