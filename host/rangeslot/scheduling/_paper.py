"""The paper's deterministic methods: orthogonal slots, grid search, Park's greedy, the convex algorithm and IPA."""

from bisect import bisect_left, insort
from collections.abc import Iterable

import numpy as np

from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._model import NEVER, Model
from rangeslot.scheduling._problem import Ints

GRID_MAX_NODES = 6
_GRID_CELLS = 2_000_000
_GRID_STEPS_A_PACKET = 100  # the paper's example is solved to 1 ns with a 100 ns packet


def orthogonal(model: Model) -> Ints:
    """Section II-A: one slot each, long enough for the longest flight."""
    slots = model.slots()
    return np.cumsum(slots) - slots


def convex(model: Model, order: Iterable[int]) -> Ints:
    """Section III-A: every receiver hears the nodes in `order`, each as early as it can be.

    The paper keeps each node behind the one before it. This keeps it behind all before it, at the same cost. The
    two agree on a complete symmetric matrix, and only this one is valid on any other.
    """
    delays = np.zeros(model.n, dtype=np.int64)
    busy_until = np.full(model.n, -NEVER)
    for node in order:
        delays[node] = model.round_up(int((busy_until - model.begin[node]).max(initial=0)))
        np.maximum(busy_until, model.end[node] + delays[node], out=busy_until)
    return delays


def first_fit(model: Model, order: Iterable[int], budget: Budget, beat: int = NEVER) -> Ints | None:
    """Park et al.: each node in turn takes its earliest valid time. None if that cannot beat a cycle in time."""
    nodes = np.fromiter(order, dtype=np.int64)
    delays = np.zeros(model.n, dtype=np.int64)
    for count, node in enumerate(nodes.tolist()):
        delays[node] = earliest(model, node, nodes[:count], delays[nodes[:count]], budget)
        if delays[node] + model.tail[node] >= beat or budget.spent:
            return None
    return delays


def earliest(model: Model, node: int, others: Ints, delays: Ints, budget: Budget) -> int:
    """The first time from zero at which `node` collides with none of `others`.

    In a large network a few receivers rule out most of the time line. So receivers are taken in growing batches,
    and each batch looks only at the senders near a gap that is still open.
    """
    low, high = np.array([-NEVER]), np.array([0])
    first, batch = 0, max(8, 4096 // max(len(others), 1))
    while True:
        more_low, more_high = model.forbidden(node, others, delays, slice(first, first + batch))
        budget.charge(25 + len(more_low) / 50)
        low, high = np.sort(np.concatenate([low, more_low])), np.sort(np.concatenate([high, more_high]))
        opens, closes = model.round_up(high), np.append(low[1:], NEVER)
        free = opens <= closes
        opens, closes = opens[free], closes[free]
        first += batch
        if first >= model.n:
            return int(opens[0])
        low, high = np.append(-NEVER, closes[:-1]), opens
        next_gap = np.searchsorted(closes, delays - model.tail[node] - model.guard)
        near = opens[next_gap] < delays + model.tail[others] + model.guard
        others, delays, batch = others[near], delays[near], batch * 2


def path_adjusting(model: Model, budget: Budget, beat: int = NEVER) -> Ints | None:
    """Section III-C: for each receiver, then each i < j that collide there, delay j; until nothing changes.

    Delays only grow, so it gives up with None as soon as the cycle is no shorter than `beat`.
    """
    delays = np.zeros(model.n, dtype=np.int64)
    receiver = quiet = 0
    while quiet < model.n:
        senders = np.flatnonzero(model.heard[:, receiver])
        begin, end = (delays[senders] + edge[senders, receiver] for edge in (model.begin, model.end))
        budget.charge(12 + model.n / 30)
        if (np.sort(begin)[1:] < np.sort(end)[:-1]).any():
            delays[senders] += np.array(_push_apart(begin.tolist(), end.tolist(), model.grid, budget)) - begin
            quiet = 0
        else:
            quiet += 1
        if model.cycle(delays) >= beat or budget.spent:
            return None
        receiver = (receiver + 1) % model.n
    return delays


def _push_apart(begins: list[int], ends: list[int], grid: int, budget: Budget) -> list[int]:
    """One receiver's pass of IPA. Packet j meets the packets before it in order, and is put behind each it hits."""
    longest = max(end - begin for begin, end in zip(begins, ends, strict=True))
    passed: list[tuple[int, int, int]] = []  # (begin, index, end), in order of time
    steps = 0
    for j, (begin, end) in enumerate(zip(begins, ends, strict=True)):
        met = -1
        while True:
            steps += 1
            hit, behind = j, 0
            for place in range(bisect_left(passed, (begin - longest + 1,)), j):
                other_begin, i, other_end = passed[place]
                if other_begin >= end:
                    break
                if met < i < hit and other_end > begin:
                    hit, behind = i, other_end
            if hit == j:
                break
            push = -((begin - behind) // grid) * grid
            begin, end, met = begin + push, end + push, hit
        insort(passed, (begin, j, end))
        begins[j] = begin
    budget.charge(steps * 0.8)
    return begins


def grid_search(model: Model) -> Ints:
    """Section II-A: the first node sends at zero, and every combination of the others on a grid over [0, T_D].

    Where no combination is valid, the range grows by one T_D at a time.
    """
    slot = int(model.slots().max())
    points = int(_GRID_CELLS ** (1 / max(model.n - 1, 1)))
    slots = 1
    while True:
        step = max(int(model.packet.min()) // _GRID_STEPS_A_PACKET, -(-slot // ((points - 1) // slots)))
        step = model.round_up(step)
        times = np.arange(slots * -(-slot // step) + 1) * step
        axes = np.meshgrid(times[:1], *[times] * (model.n - 1), indexing="ij", sparse=True)
        cycle = np.zeros((1,) * model.n, dtype=np.int64)
        for j in range(model.n):
            cycle = np.maximum(cycle, axes[j] + model.tail[j])
            for i in range(j):
                apart = axes[j] - axes[i]
                collides = np.zeros(apart.shape, dtype=bool)
                for low, high in zip(model.begin[i] - model.end[j], model.end[i] - model.begin[j], strict=True):
                    collides |= (low < apart) & (apart < high)
                np.copyto(cycle, NEVER, where=collides)
        if cycle.min() < NEVER:
            return times[list(np.unravel_index(cycle.argmin(), cycle.shape))]
        slots += 1
