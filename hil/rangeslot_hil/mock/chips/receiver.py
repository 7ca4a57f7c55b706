"""Receiving, as far as the chips do it alike: who hears what, what becomes of each arrival, and its true stamp."""

import math
from abc import ABC, abstractmethod

from rangeslot_hil.mock.air.frame import UNDETECTED, Arrival
from rangeslot_hil.mock.air.phy import TICKS_PER_US
from rangeslot_hil.mock.air.signal import LIGHT_M_PER_US
from rangeslot_hil.mock.chips import events as e
from rangeslot_hil.mock.chips.clock import GRID, WRAP
from rangeslot_hil.mock.chips.core import Core
from rangeslot_hil.mock.chips.faults import ERROR_FLAGS

TIMEOUT_UNIT_US = 65_536 / TICKS_PER_US  # of W4R_TIM and RX_FWTO
CARRIER_NOISE_PPM = 0.15

_TICKS_PER_M = TICKS_PER_US / LIGHT_M_PER_US
_LONGEST_FRAME_US = 15_000.0


class Receiver(ABC):
    start_up_us: float  # for which it is deaf

    def __init__(self, chip: Core) -> None:
        self.on = False
        self.latched = False  # deaf until it is reset
        self.late_until_us = -math.inf  # a delayed receive is over half a wrap away
        self.stamp_trails = False  # RXFCG does not wait for the leading-edge search
        self._searching: Arrival | None = None  # it has ended, and its stamp is not ready
        self._chip = chip
        self._ready_us = math.inf
        self._epoch = 0  # the timeouts of an earlier listening carry an older one
        self._arrivals: list[Arrival] = []  # on their way here, or under way
        self._bursts: list[tuple[float, float]] = []  # of interference

    @abstractmethod
    def enable(self, *, at_ticks: int | None = None, after_us: float = 0.0) -> None:
        """Listen after a while, or be ready at a time of the chip's clock."""

    def stop(self) -> None:
        if self.on:
            self.on, self._searching = False, None
            self._epoch += 1
            self._ready_us, self.late_until_us = math.inf, -math.inf
            self._chip.clock.set_listening(False)

    def expect(self, arrival: Arrival) -> None:
        """Learn of a frame as it leaves its sender."""
        chip, frame, arrivals = self._chip, arrival.frame, self._arrivals
        if arrivals:
            arrival.rivals = tuple(arrivals)
            for other in arrivals:
                other.rivals += (arrival,)
        arrivals.append(arrival)
        chip.kernel.at(frame.end_us + arrival.flight_us, self._arrive, arrival)
        if arrival.damage in (e.RXPHE, e.RXSFDTO):
            chip.kernel.at(frame.rmarker_us + frame.phy.phr_us + arrival.flight_us, self._fail_early, arrival)
        if chip.mask & e.RX_PROGRESS:
            for time_us in (self._detected_us(arrival), *self._header_us(arrival)):
                chip.kernel.at(max(time_us, chip.kernel.now_us), lambda _: self.show_progress())

    def jam(self, start_us: float, end_us: float) -> None:
        """Destroy whatever arrives during a burst of interference."""
        self._bursts = [burst for burst in self._bursts if burst[1] > start_us - _LONGEST_FRAME_US]
        self._bursts.append((start_us, end_us))

    def show_progress(self) -> None:
        """Raise the flags of a frame that is under way. They are worked out only when someone can see them."""
        arrival = self._following()
        if arrival:
            now_us, (sfd_us, phr_us) = self._chip.kernel.now_us, self._header_us(arrival)
            bits = e.RX_PROGRESS if now_us >= phr_us else e.RXPRD | e.RXSFDD if now_us >= sfd_us else e.RXPRD
            bits &= e.FLAGS_BEFORE.get(arrival.damage, bits)
            self._chip.flag(bits & ~arrival.shown)
            arrival.shown |= bits

    @abstractmethod
    def _found_us(self, arrival: Arrival) -> float:
        """When the leading-edge search of a frame ends."""

    @abstractmethod
    def _accept(self, arrival: Arrival, stamped: Arrival) -> str:
        """Hand an intact frame to the host, with the stamp of `stamped`, and return the outcome."""

    @abstractmethod
    def _spoil(self, arrival: Arrival) -> None:
        """Leave a frame with a bad checksum in the buffer."""

    @abstractmethod
    def _fail(self, error: int) -> None: ...

    def _wait_us(self, at_ticks: int) -> float:
        """How long until the receiver must start, to be ready at a time. If that has passed, it is a wrap later."""
        clock, now_us = self._chip.clock, self._chip.kernel.now_us
        ahead_ticks = (at_ticks & -GRID) - clock.ticks(now_us)
        lead_ticks = (ahead_ticks - self.start_up_us * clock.rate) % WRAP
        after_us = lead_ticks / clock.rate
        if lead_ticks > WRAP / 2:
            self.late_until_us = now_us + after_us - WRAP / 2 / clock.rate
            self._chip.count(e.HPDWARN)
        return after_us

    def _open(self, from_us: float, frame_wait_us: float, preamble_pacs: int) -> None:
        """Start listening, with the timeouts that are not 0."""
        chip = self._chip
        self.on = True
        self._ready_us = from_us + self.start_up_us
        chip.clock.set_listening(True)
        if frame_wait_us:
            chip.kernel.at(from_us + frame_wait_us, self._time_out, (self._epoch, e.RXRFTO))
        if preamble_pacs and chip.phy:
            wait_us = (preamble_pacs + 1) * chip.phy.pac_symbols * chip.phy.symbol_us
            chip.kernel.at(self._ready_us + wait_us, self._time_out, (self._epoch, e.RXPTO))

    def _time_out(self, timeout: tuple[int, int]) -> None:
        epoch, flag = timeout
        if epoch == self._epoch and not self.latched and not (flag == e.RXPTO and self._following()):
            self._fail(flag)

    def _symbols_heard(self, arrival: Arrival) -> int:
        """How much preamble the receiver caught, or 0 if it was too little to lock on to."""
        frame, own = arrival.frame, self._chip.phy
        phy = frame.phy
        if not self.on or self.latched or own is None or (own is not phy and own.dialect != phy.dialect):
            return 0
        if self._searching:
            return 0
        missed_us = self._ready_us - frame.start_us - arrival.flight_us
        heard = phy.preamble_symbols if missed_us <= 0 else phy.preamble_symbols - math.ceil(missed_us / phy.symbol_us)
        return heard if heard >= 2 * own.pac_symbols else 0

    def _detected_us(self, arrival: Arrival) -> float:
        phy, start_us = arrival.frame.phy, arrival.frame.start_us + arrival.flight_us
        return (max(start_us, self._ready_us) if self.on else start_us) + phy.pac_symbols * phy.symbol_us

    def _header_us(self, arrival: Arrival) -> tuple[float, float]:
        rmarker_us = arrival.frame.rmarker_us + arrival.flight_us
        return rmarker_us, rmarker_us + arrival.frame.phy.phr_us

    def _following(self) -> Arrival | None:
        """The frame whose preamble the receiver has detected."""
        now_us = self._chip.kernel.now_us
        for arrival in self._arrivals:
            if arrival.damage != UNDETECTED and self._symbols_heard(arrival) and self._detected_us(arrival) <= now_us:
                return arrival
        return None

    def _fail_early(self, arrival: Arrival) -> None:
        if self._symbols_heard(arrival):
            self._fail(arrival.damage)
            arrival.shown = e.RX_PROGRESS

    def _arrive(self, arrival: Arrival) -> None:
        """Decide a frame at its end, when everything that overlaps it is known."""
        chip = self._chip
        self._arrivals.remove(arrival)
        colliders = arrival.colliders() if arrival.rivals else ()
        arrival.rivals = ()
        if not chip.powered:
            return
        if not self._symbols_heard(arrival):
            sent = chip.sent
            if sent and arrival.overlaps(sent.start_us, sent.end_us):
                outcome = "sending"
            elif colliders:
                outcome = "collided"
            else:
                outcome = "lost" if arrival.damage > 0 and arrival.shown == e.RX_PROGRESS else "not_listening"
        elif colliders:
            outcome = self._collide(arrival, colliders)
        else:
            found_us = self._found_us(arrival)
            if found_us > chip.kernel.now_us and not arrival.damage and arrival.frame.intact:
                return self._search(arrival, found_us)
            outcome = self._decode(arrival, arrival)
        chip.air.truth.record(arrival.frame, chip.name, outcome)

    def _search(self, arrival: Arrival, until_us: float) -> None:
        """A short frame ends before its stamp is ready."""
        self._searching = arrival
        self._chip.flag(e.RX_PROGRESS | (e.RXDFR | e.RXFCG if self.stamp_trails else 0))
        self._chip.kernel.at(until_us, self._end_search, arrival)

    def _end_search(self, arrival: Arrival) -> None:
        outcome = "not_listening"
        if self._searching is arrival:
            self._searching = None
            outcome = self._decode(arrival, arrival)
        self._chip.air.truth.record(arrival.frame, self._chip.name, outcome)

    def _collide(self, arrival: Arrival, colliders: list[Arrival]) -> str:
        chip = self._chip
        if chip.air.overlap != "lost":
            if any(other.power_dbm > arrival.power_dbm for other in colliders):
                return "collided"  # the receiver is following the stronger one
            if all(other.power_dbm < arrival.power_dbm for other in colliders):
                first = min(arrival, *colliders, key=lambda each: each.frame.rmarker_us + each.flight_us)
                outcome = self._decode(arrival, first if chip.air.overlap == "wrong-stamp" else arrival)
                return outcome if outcome == "delivered" else "collided"
        if chip.faults.latch_on_collision:
            self.latched = True
            if chip.random.random() < chip.faults.silent_latch_rate:
                return "collided"
        self._fail(chip.random.choice(e.LINK_ERRORS))
        return "collided"

    def _decode(self, arrival: Arrival, stamped: Arrival) -> str:
        chip, faults = self._chip, self._chip.faults
        damage = arrival.damage or (0 if arrival.frame.intact else e.RXFCE)
        if not damage and self._bursts and any(arrival.overlaps(*burst) for burst in self._bursts):
            damage = chip.random.choice(e.LINK_ERRORS)
        if not damage and faults.error_rate and chip.random.random() < faults.error_rate:
            damage = ERROR_FLAGS[chip.random.choice(faults.error_kinds)]
        if damage:
            if damage == e.RXFCE:
                self._spoil(arrival)
            if damage != UNDETECTED:
                self._fail(damage)
            return "lost"
        return self._accept(arrival, stamped)

    def _raw_ticks(self, arrival: Arrival, shift_us: float = 0.0) -> int:
        """The chip's clock as the RMARKER reaches its circuits, with the errors of a stamp."""
        chip, faults = self._chip, self._chip.faults
        time_us = arrival.frame.rmarker_us + arrival.flight_us + shift_us
        if faults.outlier_rate and chip.random.random() < faults.outlier_rate:
            time_us += chip.random.choice((-1e6, 1e6)) * faults.outlier_s
        error_m = chip.random.gauss(arrival.bias_m, chip.noise_m)
        return round(chip.clock.ticks(time_us) + chip.rx_antenna_ticks + error_m * _TICKS_PER_M)
