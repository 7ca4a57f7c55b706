"""Looks beyond the nearest minimum: a layout from nothing, and other layouts that fit the same ranges."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import shortest_path

from rangeslot.positioning._arrays import Flags, Floats, Ints
from rangeslot.positioning._frame import aligned
from rangeslot.positioning._model import Fit, Model, loss

CLEARLY = 3.0
"""A difference in cost that decides between two layouts: odds of 20 to 1."""
_WORTH_A_TRY = 25.0  # with the others held still. They may give way, which makes the difference less
_APART_M = 0.3
_MOST_TRIES = 12
_SPARSE_STARTS = 8
_DENSE = 12  # links a board


def layouts(model: Model, state: Floats, anchors: Flags) -> list[Fit]:
    """Layouts from classical scaling of the shortest paths, best first. A sparse network gets several starts."""
    i, j, range_m, _ = model.ranges
    free = model.shape.free[:, :3]
    boards = np.union1d(i, j)
    axes, random, fits = 2 + int(free[:, 2].any()), np.random.default_rng(0), []
    links = np.bincount(np.append(i, j), minlength=len(state))[free[:, 0]]
    leaning = (~anchors[i] & ~anchors[j]).any() and links.min() < min(_DENSE, len(boards) - 1)
    for attempt in range(_SPARSE_STARTS if leaning else 1):
        graph = np.zeros((len(state),) * 2)
        graph[i, j] = graph[j, i] = np.maximum(range_m, 0.01) * np.exp(random.normal(0, 0.2 * bool(attempt), len(i)))
        graph[np.ix_(anchors, anchors)] = np.linalg.norm(state[anchors, None, :3] - state[anchors, :3], axis=2) + 0.01
        squares = shortest_path(graph[np.ix_(boards, boards)], directed=False) ** 2
        squares -= squares.mean(axis=0)
        values, vectors = np.linalg.eigh((squares.mean(axis=1)[:, None] - squares) / 2)
        points: Floats = np.zeros((len(state), 3))
        points[boards, :axes] = (vectors * np.sqrt(np.maximum(values, 1e-4)))[:, : -axes - 1 : -1]
        if anchors.any():
            points = aligned(points, state, np.isin(np.arange(len(state)), boards) * anchors * 1.0, axes, rounds=1)
            if on_a_level(state[anchors]):
                points[:, 2] = model.prior.mean[model.shape.places[free[:, 2], 2]].mean() if axes == 3 else 0
        start = state.copy()
        start[:, :3][free] = points[free]
        fits.append(unfolded(model, model.settle(start)))
    return sorted(fits, key=lambda fit: fit.cost)


def on_a_level(points: Floats) -> bool:
    return bool(np.ptp(points[:, 2]) < 0.5)


def unfolded(model: Model, fit: Fit) -> Fit:
    """Move boards to wherever else they fit better, until none does."""
    for _ in range(_MOST_TRIES):
        boards, points, extra = elsewhere(model, fit.state)
        if not len(boards) or extra[0] > -1:
            break
        state, moved = fit.state.copy(), np.zeros(len(fit.state), dtype=bool)
        i, j = model.ranges[:2]
        for board, point in zip(boards[extra < -1], points[extra < -1], strict=True):
            if not (moved[board] or moved[j[i == board]].any() or moved[i[j == board]].any()):
                state[board, :3], moved[board] = point, True
        fit = model.solve(state)
    return fit


def elsewhere(model: Model, state: Floats) -> tuple[Ints, Floats, Floats]:
    """Other minima of single boards with the rest held still: the board, the point and the added cost, least first.

    The starts are a board's mirror images in the line and the plane of its neighbours, and linear trilateration.
    """
    i, j, range_m, variance = model.ranges
    boards = np.flatnonzero(model.shape.free[:, 0])
    free = model.shape.free[boards, :3]
    ranges, variances = np.zeros((len(state),) * 2), np.full((len(state),) * 2, 1e30)
    ranges[i, j] = ranges[j, i] = range_m - state[i, 3] - state[j, 3]
    variances[i, j] = variances[j, i] = variance + model.scale_m**2
    ranges, variances, others, here = ranges[boards], variances[boards], state[:, :3], state[boards, :3]
    linked = variances < 1e30
    centre = linked @ others / linked.sum(axis=1)[:, None]
    around = (others - centre[:, None]) * linked[:, :, None]
    scatter = around.transpose(0, 2, 1) @ around

    starts = np.tile(here, (3 if free[:, 2].any() else 2, 1, 1))
    level = (around[:, :, :2] ** 2).sum(axis=2) - ranges**2 + (others[:, 2] - here[:, 2:]) ** 2
    pull = around[:, :, :2].transpose(0, 2, 1) @ level[:, :, None] / 2
    starts[0, :, :2] = centre[:, :2] + np.linalg.solve(scatter[:, :2, :2] + 1e-3 * np.eye(2), pull)[:, :, 0]
    for axes, start in enumerate(starts[1:], 2):
        normal = np.linalg.eigh(scatter[:, :axes, :axes])[1][:, :, 0]
        start[:, :axes] -= 2 * ((here - centre)[:, :axes] * normal).sum(axis=1)[:, None] * normal

    points = np.concatenate([starts, here[None]])
    for widening in (0.25, 0.05, 0, 0, 0, None):
        along = points[:, :, None] - others
        distance = np.sqrt(np.einsum("sbok,sbok->sbo", along, along) + 1e-12)
        miss, spread = ranges - distance, variances + (widening or 0)
        costs, weight = loss(miss, spread)
        if widening is not None:
            slopes, weight = along / distance[..., None] * free[:, None], weight / spread
            weighted = (slopes * weight[..., None]).swapaxes(2, 3)
            matrix = weighted @ slopes + (0.01 * weight.sum(axis=2) + 1e-9)[..., None, None] * np.eye(3)
            points[:-1] += np.linalg.solve(matrix, weighted @ miss[..., None])[:-1, :, :, 0]
    extra = costs[:-1].sum(axis=2) - costs[-1].sum(axis=1)
    start, board = np.nonzero((np.linalg.norm(points[:-1] - here, axis=2) > _APART_M) & (extra < _WORTH_A_TRY))
    order = extra[start, board].argsort()
    start, board = start[order], board[order]
    return boards[board], points[start, board], extra[start, board]


def rivals(model: Model, state: Floats, anchors: Flags, near: tuple[Ints, Floats, Floats]) -> Iterator[Floats]:
    """Starts for layouts that may fit as well: single boards folded over, and all boards mirrored in the anchors."""
    boards, points, _ = near
    sideways = np.linalg.norm(points[:, :2] - state[boards, :2], axis=1) > _APART_M
    first = np.sort(np.unique(boards[sideways], return_index=True)[1])[:_MOST_TRIES]
    for board, point in zip(boards[sideways][first], points[sideways][first], strict=True):
        start = state.copy()
        start[board, :3] = point
        yield start
    free = model.shape.free
    if anchors.any():
        for axes in range(2, 3 + int(free[:, 2].any())):
            centre = state[anchors, :axes].mean(axis=0)
            spread, directions = np.linalg.eigh(np.cov(state[anchors, :axes].T))
            if spread[0] < max(0.5, 5 * model.scale_m) ** 2:
                start, normal = state.copy(), directions[:, 0]
                start[free[:, 0], :axes] -= 2 * np.outer((state[free[:, 0], :axes] - centre) @ normal, normal)
                yield start
