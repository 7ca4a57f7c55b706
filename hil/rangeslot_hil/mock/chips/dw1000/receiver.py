"""Receiving: when the chip listens, what becomes of each arrival, and the stamp that it gets."""

import math

from rangeslot_hil.mock.air.frame import UNDETECTED, Arrival
from rangeslot_hil.mock.air.phy import CHANNEL_MHZ, RATE_110K, TICKS_PER_US
from rangeslot_hil.mock.air.signal import LIGHT_M_PER_US
from rangeslot_hil.mock.chips.clock import GRID, WRAP
from rangeslot_hil.mock.chips.dw1000 import registers as r
from rangeslot_hil.mock.chips.dw1000.buffers import BufferSet
from rangeslot_hil.mock.chips.dw1000.core import Core
from rangeslot_hil.mock.chips.dw1000.faults import ERROR_FLAGS

START_UP_US = 16.0
TIMEOUT_UNIT_US = 65_536 / TICKS_PER_US  # of W4R_TIM and RX_FWTO
LINK_ERRORS = (r.RXPHE, r.RXRFSL, r.RXFCE, r.RXSFDTO)

_TICKS_PER_M = TICKS_PER_US / LIGHT_M_PER_US
_LATE_TRXOFF_US = 2.0  # TRXOFF this close to a frame's end keeps the data and loses the stamp
_CARRIER_NOISE_PPM = 0.15
_LONGEST_FRAME_US = 15_000.0
_SPOILS_NEXT_STAMP = r.RXPHE | r.RXRFSL | r.RXFCE | r.RXRFTO
_FLAGS_BEFORE = {
    r.RXSFDTO: r.RXPRD,
    r.RXPHE: r.RXPRD | r.RXSFDD,
    r.RXRFSL: r.RX_PROGRESS,
    r.RXFCE: r.RX_PROGRESS | r.LDEDONE | r.RXDFR,
}


class Receiver:
    def __init__(self, chip: Core) -> None:
        self.on = False
        self.latched = False  # deaf until it is reset
        self.late_until_us = -math.inf  # HPDWARN after a late delayed receive
        self.search_us = 60.0  # the leading-edge search, from the PHR's end: the manual's longest (7.2.17)
        self.stamp_trails = False  # RXFCG does not wait for that search, as Decawave's later driver allows for
        self.clearing_us = 0.0  # from RXENAB until the receive flags fall; the manual does not say
        self._searching: Arrival | None = None  # it has ended, and its stamp is not ready
        self._chip = chip
        self._ready_us = math.inf
        self._epoch = 0  # the timeouts of an earlier listening carry an older one
        self._arrivals: list[Arrival] = []  # on their way here, or under way
        self._bursts: list[tuple[float, float]] = []  # of interference
        self._needs_reset = False
        self._host_set = self._chip_set = self._first_set = BufferSet()
        self._second_set = BufferSet()
        self._carrier: BufferSet | None = None  # the frame whose carrier registers have yet to be worked out

    @property
    def state(self) -> int:
        """Byte 2 of SYS_STATE, or 0 when idle."""
        return 0 if not self.on else 3 if self._chip.kernel.now_us < self._ready_us else 5

    def read(self, address: int, sub: int, length: int) -> bytes | bytearray:
        return self._host_set.read(address, sub, length)

    def enable(self, *, delayed: bool = False, after_us: float = 0.0) -> None:
        chip = self._chip
        if self._searching and self.stamp_trails:
            self.stop()  # the frame's flags are up, so the chip counts as idle
        if self.on:
            return
        if not chip.lde_loaded and chip.registers[r.PMSC][6] & 2:
            return chip.refuse("RXENAB with LDERUNE set and no LDE microcode loaded")
        if chip.tuned("RXENAB") is None:
            return
        now_us = chip.kernel.now_us
        if delayed:
            ahead_ticks = (chip.registers.number(r.DX_TIME, 0, 5) & -GRID) - chip.clock.ticks(now_us)
            lead_ticks = (ahead_ticks - START_UP_US * chip.clock.rate) % WRAP
            after_us = lead_ticks / chip.clock.rate
            if lead_ticks > WRAP / 2:
                self.late_until_us = now_us + after_us - WRAP / 2 / chip.clock.rate
                chip.count(r.HPDWARN)
        cleared = r.RX_FLAGS if chip.config & r.DIS_DRXB else r.RX_FLAGS & ~r.RX_DOUBLED
        if chip.status & cleared and self.clearing_us:
            chip.kernel.at(now_us + self.clearing_us, self._clear, chip.status & cleared)
        elif chip.status & cleared:
            self._clear(cleared)
        self._listen(now_us + after_us)

    def stop(self) -> None:
        if self.on:
            self.on, self._searching = False, None
            self._epoch += 1
            self._ready_us, self.late_until_us = math.inf, -math.inf
            self._chip.clock.set_listening(False)

    def abort(self) -> None:
        """TRXOFF. A reception that it cuts spoils the next stamp, as an error does (manual, 4.1.6)."""
        self._needs_reset |= self._searching is not None
        if self.on and self._arrivals:
            self.show_progress()
            arrival = self._following()
            self._needs_reset |= arrival is not None
            if arrival and not arrival.damage and arrival.frame.intact and not arrival.colliders():
                left_us = arrival.frame.end_us + arrival.flight_us - self._chip.kernel.now_us
                if left_us < _LATE_TRXOFF_US and self._chip_set is self._host_set:
                    self._fill(arrival)
                    self._chip.flag(r.RXDFR | r.RXFCG)
        self.stop()

    def reset(self) -> None:
        """The receiver's own soft reset."""
        self.stop()
        self.latched = self._needs_reset = False

    def forget(self) -> None:
        """A reset of the whole chip."""
        self.reset()
        self._host_set = self._chip_set = self._first_set = BufferSet()
        self._second_set = BufferSet()
        self._carrier = None

    def swap_buffers(self) -> None:
        """HRBPT: the host hands its set back and looks at the other."""
        chip, done = self._chip, self._host_set
        done.held, done.flags = False, chip.status & r.RX_DOUBLED
        self._host_set = self._other(done)
        chip.status = (chip.status & ~(r.RX_DOUBLED | r.RXOVRR) | self._host_set.flags) ^ r.HSRBP
        chip.update_irq()

    def refresh_carrier_registers(self) -> None:
        """Work out DRX_CAR_INT and RXPACC_NOSAT, which are not doubled, for the latest frame."""
        latest, self._carrier = self._carrier, None
        if latest and latest.arrival:
            phy = latest.arrival.frame.phy
            offset_hz = self._chip.random.gauss(latest.offset_ppm, _CARRIER_NOISE_PPM) * CHANNEL_MHZ[phy.channel]
            count = round(-offset_hz / (0.464916 if phy.rate == RATE_110K else 3.71933))
            self._chip.registers.put(r.DRX_CONF, 0x28, 3, count & 0x1FFFFF)
            self._chip.registers.put(r.DRX_CONF, 0x2C, 2, latest.symbols + phy.sfd_symbols)

    def expect(self, arrival: Arrival) -> None:
        """Learn of a frame as it leaves its sender."""
        chip, frame, arrivals = self._chip, arrival.frame, self._arrivals
        if arrivals:
            arrival.rivals = tuple(arrivals)
            for other in arrivals:
                other.rivals += (arrival,)
        arrivals.append(arrival)
        chip.kernel.at(frame.end_us + arrival.flight_us, self._arrive, arrival)
        if arrival.damage in (r.RXPHE, r.RXSFDTO):
            chip.kernel.at(frame.rmarker_us + frame.phy.phr_us + arrival.flight_us, self._fail_early, arrival)
        if chip.mask & r.RX_PROGRESS:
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
            bits = r.RX_PROGRESS if now_us >= phr_us else r.RXPRD | r.RXSFDD if now_us >= sfd_us else r.RXPRD
            bits &= _FLAGS_BEFORE.get(arrival.damage, bits)
            self._chip.flag(bits & ~arrival.shown)
            arrival.shown |= bits

    def _clear(self, flags: int) -> None:
        self._chip.status &= ~flags
        self._chip.update_irq()

    def _other(self, buffers: BufferSet) -> BufferSet:
        return self._second_set if buffers is self._first_set else self._first_set

    def _listen(self, from_us: float) -> None:
        chip = self._chip
        self.on = True
        self._ready_us = from_us + START_UP_US
        chip.clock.set_listening(True)
        if chip.config & r.RXWTOE and (units := chip.registers.number(r.RX_FWTO, 0, 2)):
            chip.kernel.at(from_us + units * TIMEOUT_UNIT_US, self._time_out, (self._epoch, r.RXRFTO))
        drx = chip.registers[r.DRX_CONF]
        if (pacs := drx[0x24] | drx[0x25] << 8) and chip.phy:
            wait_us = (pacs + 1) * chip.phy.pac_symbols * chip.phy.symbol_us
            chip.kernel.at(self._ready_us + wait_us, self._time_out, (self._epoch, r.RXPTO))

    def _time_out(self, timeout: tuple[int, int]) -> None:
        epoch, flag = timeout
        if epoch == self._epoch and not self.latched and not (flag == r.RXPTO and self._following()):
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
            arrival.shown = r.RX_PROGRESS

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
                outcome = "lost" if arrival.damage > 0 and arrival.shown == r.RX_PROGRESS else "not_listening"
        elif colliders:
            outcome = self._collide(arrival, colliders)
        else:
            found_us = self._header_us(arrival)[1] + self.search_us
            if found_us > chip.kernel.now_us and chip.lde_loaded and not arrival.damage and arrival.frame.intact:
                return self._search(arrival, found_us)
            outcome = self._decode(arrival, arrival)
        chip.air.truth.record(arrival.frame, chip.name, outcome)

    def _search(self, arrival: Arrival, until_us: float) -> None:
        """A short frame ends before its stamp is ready."""
        self._searching = arrival
        self._chip.flag(r.RX_PROGRESS | (r.RXDFR | r.RXFCG if self.stamp_trails else 0))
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
        self._fail(chip.random.choice(LINK_ERRORS))
        return "collided"

    def _decode(self, arrival: Arrival, stamped: Arrival) -> str:
        chip, faults = self._chip, self._chip.faults
        damage = arrival.damage or (0 if arrival.frame.intact else r.RXFCE)
        if not damage and self._bursts and any(arrival.overlaps(*burst) for burst in self._bursts):
            damage = chip.random.choice(LINK_ERRORS)
        if not damage and faults.error_rate and chip.random.random() < faults.error_rate:
            damage = ERROR_FLAGS[chip.random.choice(faults.error_kinds)]
        if damage:
            if damage == r.RXFCE and not self._chip_set.held:
                self._fill(arrival).data[chip.random.randrange(len(arrival.frame.data))] ^= 0xFF
            if damage != UNDETECTED:
                self._fail(damage)
            return "lost"
        if chip.config & r.FFEN and not self._passes_filter(arrival.frame.data):
            chip.count(r.AFFREJ)
            chip.flag(r.AFFREJ)
            return "delivered"
        if self._chip_set.held:
            self._first_set.corrupt = self._second_set.corrupt = True
            chip.count(r.RXOVRR)
            self.stop()
            chip.flag(r.RXOVRR)
            return "not_listening"
        buffers = self._fill(arrival)
        if chip.lde_loaded:
            self._stamp(buffers, stamped)
        self._deliver(buffers, r.RX_GOOD if chip.lde_loaded else r.RX_GOOD & ~r.LDEDONE)
        return "delivered"

    def _fill(self, arrival: Arrival) -> BufferSet:
        buffers, frame = self._chip_set, arrival.frame
        buffers.data[: len(frame.data)] = frame.data
        buffers.arrival, buffers.corrupt = arrival, False
        buffers.symbols = min(0xFFF, self._symbols_heard(arrival))
        buffers.offset_ppm = frame.ppm - self._chip.clock.ppm
        self._carrier = buffers
        return buffers

    def _stamp(self, buffers: BufferSet, arrival: Arrival) -> None:
        chip, faults = self._chip, self._chip.faults
        time_us = arrival.frame.rmarker_us + arrival.flight_us
        if self._needs_reset:
            self._needs_reset = False
            time_us += faults.stale_shift_s * 1e6
        if faults.outlier_rate and chip.random.random() < faults.outlier_rate:
            time_us += chip.random.choice((-1e6, 1e6)) * faults.outlier_s
        error_m = chip.random.gauss(arrival.bias_m, chip.noise_m)
        raw = round(chip.clock.ticks(time_us) + chip.rx_antenna_ticks + error_m * _TICKS_PER_M)
        lde = chip.registers[r.LDE_IF]
        buffers.raw_ticks, buffers.stamp = raw % WRAP, (raw - (lde[0x1804] | lde[0x1805] << 8)) % WRAP

    def _deliver(self, buffers: BufferSet, flags: int) -> None:
        chip = self._chip
        chip.count(r.RXFCG)
        self.stop()
        if not chip.config & r.DIS_DRXB:
            buffers.held, buffers.flags = True, flags & r.RX_DOUBLED
            self._chip_set = self._other(buffers)
            chip.status ^= r.ICRBP
            if chip.config & r.RXAUTR:
                self._listen(chip.kernel.now_us)
        chip.flag(flags if buffers is self._host_set else flags & ~r.RX_DOUBLED)

    def _fail(self, error: int) -> None:
        chip = self._chip
        chip.count(error)
        self._needs_reset |= bool(error & _SPOILS_NEXT_STAMP)
        self.stop()
        if chip.config & r.RXAUTR and error not in (r.RXRFTO, r.RXPTO):
            self._listen(chip.kernel.now_us)
        flags = error | _FLAGS_BEFORE.get(error, 0)
        chip.flag(flags if self._chip_set is self._host_set else flags & ~r.RX_DOUBLED)

    def _passes_filter(self, data: bytes) -> bool:
        """The frame type and destination rules of section 5.2 of the manual."""
        chip = self._chip
        kind, addressing = data[0] & 7, data[1] >> 2 & 3
        if not chip.config >> (2 + kind if kind < 4 else 6) & 1 and not (
            kind in (4, 5) and chip.config >> kind + 3 & 1
        ):
            return False
        if kind not in (0, 1, 3):
            return True
        own = chip.registers[r.PANADR]
        if addressing == 0:
            return (kind == 0 or bool(chip.config & r.FFBC)) and data[3:5] == own[2:4]
        if data[3:5] not in (own[2:4], b"\xff\xff"):
            return False
        return data[5:7] in (own[0:2], b"\xff\xff") if addressing == 2 else data[5:13] == chip.registers[r.EUI]
