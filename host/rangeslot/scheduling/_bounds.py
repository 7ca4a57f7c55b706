"""Lower bounds on the report cycle and on the period."""

import numpy as np

from rangeslot.scheduling._model import Model


def cycle_bound(model: Model) -> int:
    """The longest flight, or the busiest receiver taking its packets back to back as soon as each can arrive."""
    bound = int(model.tail.max(initial=0))
    for receiver in range(model.n):
        heard = model.heard[:, receiver]
        begin, end = model.begin[heard, receiver], model.end[heard, receiver]
        order = np.argsort(begin)
        work_from = np.cumsum((end - begin)[order][::-1])[::-1]
        bound = max(bound, int((begin[order] + work_from).max(initial=0)) - model.guard)
    return bound


def period_bound(model: Model) -> int:
    """Every packet has to fit into a period at the busiest receiver, and its sender has to finish it."""
    shared = model.heard & (model.heard.sum(axis=0) > 1)
    load = np.where(shared, model.end - model.begin, 0).sum(axis=0)
    return model.round_up(max(int(load.max(initial=0)), int(model.packet.max(initial=0)) + model.guard))


def is_negligible(model: Model, found: int, bound: int) -> bool:
    """Whether searching on could win no more than a thousandth, and no more than a fifth of a packet."""
    return found - bound <= min(bound // 1000, int(model.packet.min()) // 5)
