"""Follows each link's range with a small Kalman filter, so that all ranges can be had for one instant.

A link learns its own noise and how briskly its range changes. So a still link is averaged for long, and a moving one
is followed with no lag.
"""

from typing import NamedTuple

import numpy as np

from rangeslot.positioning._arrays import Flags, Floats, Ints

MAX_BOARDS = 256

_NOISE = 0.03**2, 0.01**2  # m²: at first, least
_CLEAR_NOISE = 0.05**2
_NOISE_HEED = 0.04
_AGILITY = 2.0, 1e-5, 50.0  # m²/s³ of white acceleration: at first, least, most
_FIRST_RATE, _JUMP_RATE = 2.0, 1.0  # m/s: the doubt in the rate of a link that is new, or has jumped
_LOG_CHI2 = 1.27  # less the mean logarithm of a squared standard Gaussian
_GATE = 4.0**2
_STRIKES = 3  # readings in a row off the gate are a jump
_PATIENCE_S = 0.25  # and so is one, on a link that is slower than this
_LIFE_S = 2.0, 60.0  # a silent link counts for three of its intervals, within these bounds
_FIRST_S = 4.0  # stands for the interval of a link that has been heard once
_BLOCKED_M = 0.5  # the error that goes with a quality of 0


class Ranges(NamedTuple):
    """One entry for each link."""

    i: Ints
    j: Ints
    range_m: Floats
    variance: Floats

    def only(self, keep: Flags) -> "Ranges":
        return Ranges(self.i[keep], self.j[keep], self.range_m[keep], self.variance[keep])


class Links:
    def __init__(self) -> None:
        self._state = np.zeros((MAX_BOARDS**2, 17))
        self._known = np.zeros(MAX_BOARDS**2, dtype=bool)
        self._ids = np.flatnonzero(self._known)
        self._queue = np.empty((0, 4))
        self._arrived: list[Floats] = []

    def add(self, time_s: Floats, i: Ints, j: Ints, range_m: Floats, quality: Floats) -> None:
        link = np.minimum(i, j) * MAX_BOARDS + np.maximum(i, j)
        self._arrived.append(np.stack([time_s, link, range_m, (_BLOCKED_M * (1 - quality) ** 2) ** 2], axis=1))

    def forget(self, board: int) -> None:
        self._sort()
        self._queue = self._queue[(np.array(np.divmod(self._queue[:, 1], MAX_BOARDS)) != board).all(axis=0)]
        self._drop((np.array(np.divmod(self._ids, MAX_BOARDS)) == board).any(axis=0))

    def heard(self) -> Ints:
        """The boards that have had a range, up to the last call of `at`."""
        return np.unique(np.divmod(self._ids, MAX_BOARDS))

    def silent_since(self, time_s: float) -> Ints:
        self._sort()
        recent = np.append(self._ids[self._state[self._ids, 0] >= time_s], self._queue[:, 1].astype(np.intp))
        return np.setdiff1d(self.heard(), np.divmod(recent, MAX_BOARDS))

    def at(self, time_s: float) -> Ranges:
        """What each living link's range is at this time, from the readings up to it."""
        self._sort()
        due = int(self._queue[:, 0].searchsorted(time_s, side="right"))
        if due:
            self._take(self._queue[:due])
            self._queue = self._queue[due:]
        time, value, rate, p00, p01, p11, agility, doubt, interval, blocked, noise = self._state[self._ids, :11].T
        age = time_s - time
        variance = p00 + age * (2 * p01 + age * (p11 + age * agility / 3)) + doubt + blocked
        variance += np.maximum(noise - _CLEAR_NOISE, 0) / 3  # echoes that make a link noisy also make it long
        ranges = Ranges(*np.divmod(self._ids, MAX_BOARDS), value + rate * age, variance)
        living = (age >= 0) & (age <= np.minimum(np.maximum(3 * interval, _LIFE_S[0]), _LIFE_S[1]))
        if living.all():
            return ranges
        self._drop(age < 0)  # the clock went back
        return ranges.only(living)

    def _drop(self, gone: Flags) -> None:
        self._known[self._ids[gone]] = False
        self._ids = self._ids[~gone]

    def _sort(self) -> None:
        if self._arrived:
            queue = np.concatenate([self._queue, *self._arrived])
            self._queue, self._arrived = np.asfortranarray(queue[queue[:, 0].argsort(kind="stable")]), []

    def _take(self, readings: Floats) -> None:
        """In rounds, each with at most one reading of a link."""
        ids = readings[:, 1].astype(np.intp)
        order = ids.argsort(kind="stable")
        ids, readings = ids[order], readings[order]
        turn = np.arange(len(ids)) - ids.searchsorted(ids)
        new = (turn == 0) & ~self._known[ids]
        if new.any():
            self._state[ids[new]] = _first(readings[new])
            self._known[ids[new]] = True
            self._ids = np.flatnonzero(self._known)
            ids, readings, turn = ids[~new], readings[~new], turn[~new]
        order, start = turn.argsort(kind="stable"), 0
        for end in np.bincount(turn).cumsum().tolist():
            rows, start = order[start:end], end
            self._state[ids[rows]] = _step(self._state[ids[rows]], readings[rows])


def _first(readings: Floats) -> Floats:
    time, _, value, blocked = readings.T
    track = time, value, 0, _NOISE[0], 0, _FIRST_RATE**2, _AGILITY[0], 0, _FIRST_S, blocked
    return np.stack(np.broadcast_arrays(*track, _NOISE[0], value, 0, 0, 0, 0, 0), axis=1)


def _step(state: Floats, readings: Floats) -> Floats:
    time, value, rate, p00, p01, p11, agility, _, interval, _, noise, previous, rise, gap, count, last, strikes = (
        state.T
    )
    when, _, reading, blocked = readings.T
    late = np.maximum(time - when, 0)
    dt = when - time + late
    reading = reading + rate * late

    # The noise shows in how far three readings in a row are from a line, if they come too fast for motion to bend it.
    span = dt + gap
    bend = ((reading - previous) * gap - rise * dt) ** 2 / (gap * gap + span * span + dt * dt + 1e-12)
    # It is clipped against wild readings, and 1.09 makes up for that.
    heed = np.maximum(1 / (count + 3), _NOISE_HEED) * (gap > 0) / (1 + (span / (2 * _PATIENCE_S)) ** 4)
    noise = np.maximum(noise + heed * (1.09 * np.minimum(bend, 4 * noise) - noise), _NOISE[1])

    push = agility * dt
    value = value + rate * dt
    p00 = p00 + dt * (2 * p01 + dt * (p11 + push / 3))
    p01 = p01 + dt * (p11 + push / 2)
    p11 = p11 + push
    miss = reading - value
    spread = p00 + noise + late * late * (p11 + agility * late)
    square = miss * miss / spread
    sane = square <= _GATE

    # Misses of one sign in a row mean lag. Their size tells too, where the prediction is the larger part of them.
    surprise = miss / np.sqrt(spread) * sane
    size = (np.log(square + 1e-3) + _LOG_CHI2) * sane
    agility = agility * np.exp(0.15 * surprise * last + 0.3 * (p00 / spread) ** 2 * size)
    agility = np.minimum(np.maximum(agility, _AGILITY[1]), _AGILITY[2])

    trust = sane / spread
    gain, rate_gain = p00 * trust, p01 * trust
    value, rate = value + gain * miss, rate + rate_gain * miss
    p00, p01, p11 = p00 - gain * p00, p01 - gain * p01, p11 - rate_gain * p01
    strikes = (strikes + 1) * ~sane
    if not sane.all():
        jumped = ~sane & ((strikes >= _STRIKES) | (dt > _PATIENCE_S))
        value[jumped], p00[jumped], p01[jumped] = reading[jumped], noise[jumped], 0
        p11[jumped] = _JUMP_RATE**2 + rate[jumped] ** 2  # the rate may be what was wrong
        agility[jumped], strikes[jumped] = np.maximum(agility[jumped], _AGILITY[0]), 0
    doubt, interval = (strikes > 0) * miss * miss, np.maximum(0.7 * interval, dt)
    track = time + dt, value, rate, p00, p01, p11, agility, doubt, interval, blocked
    return np.array([*track, noise, reading, reading - previous, dt, count + 1, surprise, strikes]).T
