"""The paper's deterministic methods: orthogonal slots, grid search, Park's greedy, the convex algorithm and IPA."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from heapq import heappop, heappush
from itertools import cycle as repeated

import numpy as np

from rangeslot.scheduling._budget import Budget
from rangeslot.scheduling._model import NEVER, Model
from rangeslot.scheduling._problem import Ints

GRID_MAX_NODES = 6
_INTERVALS_IN_CACHE = 2**15
_MAP_CELLS = 2**14
_STEP_US = 0.15
_GRID_CELLS = 2_000_000
_GRID_STEPS_A_PACKET = 100  # the paper's example is solved to 1 ns with a 100 ns packet


def orthogonal(model: Model) -> Ints:
    """Section II-A: one slot each, long enough for the longest flight."""
    slots = model.slots()
    return np.cumsum(slots) - slots


def convex(model: Model, order: Iterable[int], lead: int = 0) -> Ints:
    """Section III-A: every receiver hears the nodes in `order`, each as early as it can be.

    The paper keeps each node behind the one before it. This keeps it behind all before it, at the same cost. The
    two agree on a complete symmetric matrix, and only this one is valid on any other. The first node waits `lead`.
    """
    delays = np.zeros(model.n, dtype=np.int64)
    busy_until = np.full(model.n, -NEVER)
    for node in order:
        delays[node] = model.round_up(int((busy_until - model.begin[node]).max(initial=lead)))
        lead = 0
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
        if len(more_low) > 4096 + 4 * len(low) and first:
            more_low, more_high = _near_gaps(more_low, more_high, low, high)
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
        others, delays = others[near], delays[near]
        batch = min(2 * batch, max(8, _INTERVALS_IN_CACHE // max(len(others), 1)))


def _near_gaps(low: Ints, high: Ints, blocked_low: Ints, blocked_high: Ints) -> tuple[Ints, Ints]:
    """Drop most intervals that lie in time already blocked, by a coarse map of it: that is cheaper than sorting."""
    shift = max(int(high.max()) // _MAP_CELLS, 1).bit_length()
    cells = (int(high.max()) >> shift) + 1
    first = np.minimum(np.maximum(blocked_high - (high - low).max(), 0) >> shift, cells).astype(np.intp)
    last = np.minimum(np.append(blocked_low[1:], NEVER) >> shift, cells - 1).astype(np.intp)
    near = (np.bincount(first, minlength=cells + 1) - np.bincount(last + 1, minlength=cells + 1)).cumsum() > 0
    kept = near[np.maximum(low, 0) >> shift]
    return low[kept], high[kept]


def path_adjusting(model: Model, budget: Budget, beat: int = NEVER) -> Ints | None:
    """Section III-C: for each receiver, then each i < j that collide there, delay j; until nothing changes.

    Delays only grow, so it gives up with None as soon as the cycle is no shorter than `beat`.
    """
    delays = np.zeros(model.n, dtype=np.int64)
    receivers = []
    for receiver in range(model.n):
        senders = np.flatnonzero(model.heard[:, receiver])
        begin = model.begin[senders, receiver]
        length = model.end[senders, receiver] - begin
        receivers.append((senders, begin, length, length.tolist()))
    quiet = 0
    for senders, begin, length, lengths in repeated(receivers):
        begin = begin + delays[senders]
        order = begin.argsort()
        overlaps = begin[order[1:]] < np.maximum.accumulate((begin + length)[order[:-1]])
        budget.charge(10 + model.n / 20)
        quiet += 1
        if overlaps.any():
            suspects = {*order[1:][overlaps].tolist(), *order[:-1][overlaps].tolist()}
            pushed = _push_apart(begin.tolist(), lengths, order.tolist(), suspects, model.grid, budget)
            delays[senders] += np.array(pushed) - begin
            quiet = 0
        if model.cycle(delays) >= beat or budget.spent:
            return None
        if quiet == model.n:
            break
    return delays


def _push_apart(
    begins: list[int], lengths: list[int], order: list[int], suspects: set[int], grid: int, budget: Budget
) -> list[int]:
    """One receiver's pass of IPA. Packet j meets the packets before it in turn, and is put behind each that it hits.

    `order` sorts the packets by time. Only `suspects` overlap another, so only they and those they run into can move.
    """
    longest, times, queue = max(lengths), [begins[j] for j in order], sorted(suspects)
    steps = 0
    while queue:
        j = heappop(queue)
        begin, met = begins[j], -1
        while True:
            near = order[bisect_right(times, begin - longest) : bisect_left(times, begin + lengths[j])]
            steps += 6 + len(near)
            hit = j
            for i in near:
                if met < i < hit and begins[i] + lengths[i] > begin:
                    hit = i
            if hit == j:
                break
            begin -= (begin - begins[hit] - lengths[hit]) // grid * grid
            met = hit
        if steps > 100_000:  # in a large network one pass can outlast the budget
            budget.charge(steps * _STEP_US)
            if budget.spent:
                return begins
            steps = 0
        if begin != begins[j]:
            place = order.index(j, bisect_left(times, begins[j]))
            del order[place], times[place]
            place = bisect_left(times, begin)
            order.insert(place, j)
            times.insert(place, begin)
            begins[j] = begin
            for later in near:
                if later > j and later not in suspects:
                    suspects.add(later)
                    heappush(queue, later)
    budget.charge(steps * _STEP_US)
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
        times = np.arange(slots * -(-slot // step) + 1, dtype=np.int64) * step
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
