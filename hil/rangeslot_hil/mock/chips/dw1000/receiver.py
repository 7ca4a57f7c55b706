"""Receiving in a DW1000: its flags, its two sets of buffers, its frame filter, and the reset that errors call for."""

import math

from rangeslot_hil.mock.air.frame import Arrival
from rangeslot_hil.mock.air.phy import CHANNEL_MHZ, RATE_110K
from rangeslot_hil.mock.chips import events as e
from rangeslot_hil.mock.chips import receiver
from rangeslot_hil.mock.chips.clock import WRAP
from rangeslot_hil.mock.chips.dw1000 import registers as r
from rangeslot_hil.mock.chips.dw1000.buffers import BufferSet
from rangeslot_hil.mock.chips.dw1000.core import Core

_LATE_TRXOFF_US = 2.0  # TRXOFF this close to a frame's end keeps the data and loses the stamp
_SPOILS_NEXT_STAMP = e.RXPHE | e.RXRFSL | e.RXFCE | e.RXRFTO


class Receiver(receiver.Receiver):
    start_up_us = 16.0
    _chip: Core

    def __init__(self, chip: Core) -> None:
        super().__init__(chip)
        self.search_us = 60.0  # the leading-edge search, from the PHR's end: the manual's longest (7.2.17)
        self.clearing_us = 0.0  # from RXENAB until the receive flags fall; the manual does not say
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

    def enable(self, *, at_ticks: int | None = None, after_us: float = 0.0) -> None:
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
        if at_ticks is not None:
            after_us = self._wait_us(at_ticks)
        cleared = e.RX_FLAGS if chip.config & r.DIS_DRXB else e.RX_FLAGS & ~r.RX_DOUBLED
        if chip.status & cleared and self.clearing_us:
            chip.kernel.at(now_us + self.clearing_us, self._clear, chip.status & cleared)
        elif chip.status & cleared:
            self._clear(cleared)
        self._listen(now_us + after_us)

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
                    self._chip.flag(e.RXDFR | e.RXFCG)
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
        chip.status = (chip.status & ~(r.RX_DOUBLED | e.RXOVRR) | self._host_set.flags) ^ r.HSRBP
        chip.update_irq()

    def refresh_carrier_registers(self) -> None:
        """Work out DRX_CAR_INT and RXPACC_NOSAT, which are not doubled, for the latest frame."""
        latest, self._carrier = self._carrier, None
        if latest and latest.arrival:
            phy = latest.arrival.frame.phy
            offset_hz = (
                self._chip.random.gauss(latest.offset_ppm, receiver.CARRIER_NOISE_PPM) * CHANNEL_MHZ[phy.channel]
            )
            count = round(-offset_hz / (0.464916 if phy.rate == RATE_110K else 3.71933))
            self._chip.registers.put(r.DRX_CONF, 0x28, 3, count & 0x1FFFFF)
            self._chip.registers.put(r.DRX_CONF, 0x2C, 2, latest.symbols + phy.sfd_symbols)

    def _clear(self, flags: int) -> None:
        self._chip.status &= ~flags
        self._chip.update_irq()

    def _other(self, buffers: BufferSet) -> BufferSet:
        return self._second_set if buffers is self._first_set else self._first_set

    def _listen(self, from_us: float) -> None:
        chip, drx = self._chip, self._chip.registers[r.DRX_CONF]
        frame_units = chip.registers.number(r.RX_FWTO, 0, 2) if chip.config & r.RXWTOE else 0
        self._open(from_us, frame_units * receiver.TIMEOUT_UNIT_US, drx[0x24] | drx[0x25] << 8)

    def _found_us(self, arrival: Arrival) -> float:
        frame = arrival.frame
        if not self._chip.lde_loaded:
            return -math.inf
        return frame.rmarker_us + arrival.flight_us + frame.phy.phr_us + self.search_us

    def _spoil(self, arrival: Arrival) -> None:
        if not self._chip_set.held:
            self._fill(arrival).data[self._chip.random.randrange(len(arrival.frame.data))] ^= 0xFF

    def _accept(self, arrival: Arrival, stamped: Arrival) -> str:
        chip = self._chip
        if chip.config & r.FFEN and not self._passes_filter(arrival.frame.data):
            chip.count(e.AFFREJ)
            chip.flag(e.AFFREJ)
            return "delivered"
        if self._chip_set.held:
            self._first_set.corrupt = self._second_set.corrupt = True
            chip.count(e.RXOVRR)
            self.stop()
            chip.flag(e.RXOVRR)
            return "not_listening"
        buffers = self._fill(arrival)
        if chip.lde_loaded:
            self._stamp(buffers, stamped)
        self._deliver(buffers, e.RX_GOOD if chip.lde_loaded else e.RX_GOOD & ~e.LDEDONE)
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
        raw = self._raw_ticks(arrival, self._chip.faults.stale_shift_s * 1e6 if self._needs_reset else 0.0)
        self._needs_reset = False
        lde = self._chip.registers[r.LDE_IF]
        buffers.raw_ticks, buffers.stamp = raw % WRAP, (raw - (lde[0x1804] | lde[0x1805] << 8)) % WRAP

    def _deliver(self, buffers: BufferSet, flags: int) -> None:
        chip = self._chip
        chip.count(e.RXFCG)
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
        if chip.config & r.RXAUTR and error not in (e.RXRFTO, e.RXPTO):
            self._listen(chip.kernel.now_us)
        flags = error | e.FLAGS_BEFORE.get(error, 0)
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
