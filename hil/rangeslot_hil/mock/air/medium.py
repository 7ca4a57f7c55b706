"""The air: carries each frame to every antenna, with its flight time, its power and the link's losses."""

import math
from collections.abc import Sequence
from random import Random
from typing import NamedTuple, Protocol

from rangeslot.errors import InputError
from rangeslot_hil.mock.air import signal
from rangeslot_hil.mock.air.frame import Arrival, Frame
from rangeslot_hil.mock.air.phy import Phy
from rangeslot_hil.mock.air.truth import Truth
from rangeslot_hil.mock.kernel import Kernel

Point = tuple[float, float, float]
STILL = (0.0, 0.0, 0.0)
OVERLAPS = ("lost", "stronger", "wrong-stamp")
_CLEAR = (0.0, 0.0)


def as_point(values: Sequence[float]) -> Point:
    if len(values) not in (2, 3) or not all(map(math.isfinite, values)):
        raise InputError(f"{values} is no position or velocity; give two or three finite numbers")
    return float(values[0]), float(values[1]), float(values[2]) if len(values) == 3 else 0.0


class Radio(Protocol):
    """What the air asks of a chip."""

    name: str
    phy: Phy | None  # the settings last used
    damages: Sequence[int]  # what a lossy link may do to a frame, as `Arrival.damage`

    def bias_m(self, power_dbm: float, phy: Phy) -> float:
        """How much too long a range reads at this received power."""

    def expect(self, arrival: Arrival, random: Random) -> None:
        """Learn of a frame as it leaves its sender. `random` is the air's, for any further loss on the link."""

    def jam(self, start_us: float, end_us: float) -> None:
        """Lose whatever arrives during a burst of interference."""


class _Track(NamedTuple):
    since_us: float
    position: Point
    velocity: Point  # m/s


class _Path(NamedTuple):
    chip: Radio
    flight_us: float
    power_dbm: float
    bias_m: float
    shadow_db: float


class Air:
    def __init__(self, kernel: Kernel, random: Random, loss: float, reach_m: float, overlap: str) -> None:
        self.kernel = kernel
        self.truth = Truth()
        self.loss = loss
        self.link_loss: dict[tuple[str, str], float] = {}  # (sender, receiver), in place of `loss`
        self.neighbour_loss = 0.0  # the chance that a frame on another channel destroys one that it overlaps
        self.overlap = overlap
        self._reach_m = reach_m
        self._random = random
        self._radios: dict[str, Radio] = {}
        self._tracks: dict[Radio, _Track] = {}
        self._moving = False
        self._obstacles: dict[frozenset[str], tuple[float, float]] = {}
        self._paths: dict[tuple[Radio, float, Phy], list[_Path]] = {}

    def place(self, chip: Radio, position: Point, velocity: Point = STILL) -> None:
        self._radios[chip.name] = chip
        self._tracks[chip] = _Track(self.kernel.now_us, position, velocity)
        self._moving = any(track.velocity != STILL for track in self._tracks.values())
        self._paths.clear()

    def obstruct(self, a: str, b: str, extra_m: float, shadow_db: float) -> None:
        self._obstacles[frozenset((a, b))] = extra_m, shadow_db
        self._paths.clear()

    def position(self, chip: Radio) -> Point:
        since_us, (x, y, z), (vx, vy, vz) = self._tracks[chip]
        elapsed_s = (self.kernel.now_us - since_us) * 1e-6
        return x + vx * elapsed_s, y + vy * elapsed_s, z + vz * elapsed_s

    def carry(self, frame: Frame) -> None:
        sender = self._radios[frame.sender]
        key = sender, frame.power_dbm, frame.phy
        if self._moving or key not in self._paths:
            self._paths[key] = self._trace(frame, self.position(sender), sender)
        self._spread(frame, self._paths[key])

    def inject(self, frame: Frame, position: Point) -> None:
        """Carry a frame that no board sent."""
        self._spread(frame, self._trace(frame, position, None))

    def _trace(self, frame: Frame, origin: Point, sender: Radio | None) -> list[_Path]:
        paths = []
        for chip in self._tracks:
            distance_m = math.dist(origin, self.position(chip))
            if chip is not sender and distance_m <= self._reach_m and frame.power_dbm > -math.inf:
                extra_m, shadow_db = self._obstacles.get(frozenset((frame.sender, chip.name)), _CLEAR)
                distance_m += extra_m
                power_dbm = frame.power_dbm - signal.spreading_db(distance_m)
                bias_m = chip.bias_m(power_dbm, frame.phy)
                paths.append(_Path(chip, distance_m / signal.LIGHT_M_PER_US, power_dbm, bias_m, shadow_db))
        return paths

    def _spread(self, frame: Frame, paths: list[_Path]) -> None:
        self.truth.sent(frame)
        random, channel = self._random, frame.phy.channel
        for chip, flight_us, power_dbm, bias_m, shadow_db in paths:
            if chip.phy is None or chip.phy.channel == channel:
                loss = self.link_loss.get((frame.sender, chip.name), self.loss) if self.link_loss else self.loss
                damage = random.choice(chip.damages) if loss and random.random() < loss else 0
                chip.expect(Arrival(frame, flight_us, power_dbm, bias_m, damage, shadow_db), random)
            elif self.neighbour_loss and random.random() < self.neighbour_loss:
                chip.jam(frame.start_us + flight_us, frame.end_us + flight_us)
