"""The air: carries each frame to every antenna, with its flight time, its power and the link's losses."""

import math
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from rangeslot.errors import InputError
from rangeslot_hil.mock.dw1000 import amplifier, signal
from rangeslot_hil.mock.dw1000.chip import Chip
from rangeslot_hil.mock.dw1000.phy import RATE_110K, Phy, suits_short_preamble
from rangeslot_hil.mock.dw1000.receiver import LINK_ERRORS
from rangeslot_hil.mock.frame import UNDETECTED, Arrival, Frame
from rangeslot_hil.mock.kernel import Kernel
from rangeslot_hil.mock.truth import Truth

Point = tuple[float, float, float]
STILL = (0.0, 0.0, 0.0)
OVERLAPS = ("lost", "stronger", "wrong-stamp")

_DAMAGES = (*LINK_ERRORS, *[UNDETECTED] * len(LINK_ERRORS))  # half of the lost frames go unnoticed


def as_point(values: Sequence[float]) -> Point:
    if len(values) not in (2, 3) or not all(map(math.isfinite, values)):
        raise InputError(f"{values} is no position or velocity; give two or three finite numbers")
    return float(values[0]), float(values[1]), float(values[2]) if len(values) == 3 else 0.0


class _Track(NamedTuple):
    since_us: float
    position: Point
    velocity: Point  # m/s


class _Path(NamedTuple):
    chip: Chip
    flight_us: float
    power_dbm: float
    bias_m: float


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
        self._tracks: dict[Chip, _Track] = {}
        self._moving = False
        self._paths: dict[tuple[Chip, float, Phy], list[_Path]] = {}

    def place(self, chip: Chip, position: Point, velocity: Point = STILL) -> None:
        self._tracks[chip] = _Track(self.kernel.now_us, position, velocity)
        self._moving = any(track.velocity != STILL for track in self._tracks.values())
        self._paths.clear()

    def position(self, chip: Chip) -> Point:
        since_us, (x, y, z), (vx, vy, vz) = self._tracks[chip]
        elapsed_s = (self.kernel.now_us - since_us) * 1e-6
        return x + vx * elapsed_s, y + vy * elapsed_s, z + vz * elapsed_s

    def carry(self, frame: Frame, sender: Chip) -> None:
        key = sender, frame.power_dbm, frame.phy
        if self._moving or key not in self._paths:
            self._paths[key] = self._trace(frame, self.position(sender), sender)
        self._spread(frame, self._paths[key])

    def inject(self, frame: Frame, position: Point) -> None:
        """Carry a frame that no board sent."""
        self._spread(frame, self._trace(frame, position, None))

    def _trace(self, frame: Frame, origin: Point, sender: Chip | None) -> list[_Path]:
        paths = []
        for chip in self._tracks:
            distance_m = math.dist(origin, self.position(chip))
            if chip is not sender and distance_m <= self._reach_m and frame.power_dbm > -math.inf:
                power_dbm = frame.power_dbm - signal.spreading_db(distance_m)
                bias_m = signal.bias_m(power_dbm, frame.phy)
                paths.append(_Path(chip, distance_m / signal.LIGHT_M_PER_US, power_dbm, bias_m))
        return paths

    def _spread(self, frame: Frame, paths: list[_Path]) -> None:
        self.truth.sent(frame)
        random, channel = self._random, frame.phy.channel
        short = frame.phy.preamble_symbols == 64 and frame.phy.rate != RATE_110K
        for chip, flight_us, power_dbm, bias_m in paths:
            if chip.phy is None or chip.phy.channel == channel:
                loss = self.link_loss.get((frame.sender, chip.name), self.loss) if self.link_loss else self.loss
                damage = random.choice(_DAMAGES) if loss and random.random() < loss else 0
                arrival = Arrival(frame, flight_us, power_dbm, bias_m, damage)
                if short or frame.muffled or chip.amplifier_db is not None:
                    self._handicap(arrival, chip, short)
                chip.receiver.expect(arrival)
            elif self.neighbour_loss and random.random() < self.neighbour_loss:
                chip.receiver.jam(frame.start_us + flight_us, frame.end_us + flight_us)

    def _handicap(self, arrival: Arrival, chip: Chip, short: bool) -> None:
        """The losses that come of how the two ends are set up. No other link is limited by its signal's strength."""
        phy = arrival.frame.phy
        untuned = short and not suits_short_preamble(chip.registers, phy.prf_mhz)
        if untuned and self._random.random() < chip.faults.short_preamble_loss:
            arrival.damage = self._random.choice(_DAMAGES)
        gain_db = 0.0 if chip.amplifier_db is None else amplifier.listening_db(chip.registers)
        if gain_db:
            arrival.power_dbm += gain_db
            arrival.bias_m = signal.bias_m(arrival.power_dbm, phy)
        if (gain_db or arrival.frame.muffled) and arrival.power_dbm < amplifier.SENSITIVITY_DBM:
            arrival.damage = UNDETECTED
