"""Receiving in a DW3000: flags that only the host clears, and what the registers tell of each frame."""

import struct

from rangeslot_hil.mock.air.frame import Arrival
from rangeslot_hil.mock.air.phy import CHANNEL_MHZ, RATE_6M8
from rangeslot_hil.mock.chips import events as e
from rangeslot_hil.mock.chips import receiver
from rangeslot_hil.mock.chips.clock import WRAP
from rangeslot_hil.mock.chips.dw3000 import registers as r
from rangeslot_hil.mock.chips.dw3000 import signal
from rangeslot_hil.mock.chips.dw3000.core import Core

_STARTING, _LISTENING = 0x120000, 0x170500  # as SYS_STATE
_CIA_DIAG_0, _IP_DIAG_1, _IP_DIAG_8, _IP_DIAG_12 = 0x20, 0x2C, 0x48, 0x58
_FP_INDEX = 745 << 6  # the leading-edge search puts the first path near this tap
_CARRIER_STEP_HZ = 3.71933
_NO_DIAGNOSTICS = bytes(r.CIA_RESULTS.length)


class Receiver(receiver.Receiver):
    start_up_us = 16 * receiver.TIMEOUT_UNIT_US
    _chip: Core

    def __init__(self, chip: Core) -> None:
        super().__init__(chip)
        self.search_us = 35.0  # the leading-edge search, from the SFD's end
        # The last frame, its symbols, its offset in ppm and CIA_CONF, until its details have been worked out.
        self._latest: tuple[Arrival, int, float, int] | None = None

    @property
    def state(self) -> int:
        """SYS_STATE, or 0 when idle."""
        return 0 if not self.on else _STARTING if self._chip.kernel.now_us < self._ready_us else _LISTENING

    def enable(self, *, at_ticks: int | None = None, after_us: float = 0.0) -> None:
        chip = self._chip
        if chip.tuned("listening") is None:
            return
        if not chip.calibration.valid:
            return chip.refuse("listening without a finished, successful calibration of the receiver")
        if at_ticks is not None:
            after_us = self._wait_us(at_ticks)
            if self.late_until_us > chip.kernel.now_us:
                chip.flag(e.HPDWARN)
        self._listen(chip.kernel.now_us + after_us)

    def reset(self) -> None:
        self.stop()
        self.latched, self._latest = False, None

    def work_out_details(self) -> None:
        """Fill the diagnostics, the gain step and the clock offsets of the last frame, which few reads want."""
        if self._latest is None:
            return
        (arrival, symbols, offset_ppm, cia_conf), self._latest = self._latest, None
        files, phy = self._chip.registers, arrival.frame.phy
        offset_ppm = self._chip.random.gauss(offset_ppm, receiver.CARRIER_NOISE_PPM)
        step = signal.gain_step(arrival.power_dbm) if phy.prf_mhz == 64 else 0
        files.set(r.DGC_DBG, step << 28)
        files.set(r.DRX_CAR_INT, round(-offset_ppm * CHANNEL_MHZ[phy.channel] / _CARRIER_STEP_HZ) & 0x1FFFFF)
        results = files[r.CIA_RESULTS.file]
        results[: r.CIA_RESULTS.length] = _NO_DIAGNOSTICS
        results[:5] = files.value(r.RX_STAMP).to_bytes(5, "little")  # IP_TOA
        struct.pack_into("<I", results, _CIA_DIAG_0, max(-4096, min(4095, round(offset_ppm * 1e-6 * 2**26))) & 0x1FFF)
        if not cia_conf & r.MINDIAG:
            power, amplitude = signal.diagnostics(arrival.power_dbm, phy.prf_mhz, symbols, step, arrival.shadow_db)
            struct.pack_into("<4I", results, _IP_DIAG_1, power, amplitude, amplitude, amplitude)
            struct.pack_into("<I", results, _IP_DIAG_8, _FP_INDEX)
            struct.pack_into("<I", results, _IP_DIAG_12, symbols)

    def _listen(self, from_us: float) -> None:
        """RX_FWTO counts from the end of the start-up: Qorvo's single-sided ranging example works only so."""
        chip, files = self._chip, self._chip.registers
        units = files.value(r.RX_FWTO) & 0xFFFFF if chip.config & r.RXWTOE else 0
        self._open(from_us, units and self.start_up_us + units * receiver.TIMEOUT_UNIT_US, files.value(r.PRE_TOC))

    def _found_us(self, arrival: Arrival) -> float:
        return arrival.frame.rmarker_us + arrival.flight_us + self.search_us

    def _spoil(self, arrival: Arrival) -> None:
        self._fill(arrival, arrival)
        self._chip.registers[r.RX_BUFFER.file][self._chip.random.randrange(len(arrival.frame.data))] ^= 0xFF

    def _accept(self, arrival: Arrival, stamped: Arrival) -> str:
        self._fill(arrival, stamped)
        self._deliver()
        return "delivered"

    def _fill(self, arrival: Arrival, stamped: Arrival) -> None:
        chip, files, frame = self._chip, self._chip.registers, arrival.frame
        length, symbols, cia_conf = len(frame.data), min(0xFFF, self._symbols_heard(arrival)), files.value(r.CIA_CONF)
        files[r.RX_BUFFER.file][:length] = frame.data
        info = (frame.phy.rate == RATE_6M8) << 13 | frame.ranging << 15 | (1 if frame.phy.prf_mhz == 16 else 2) << 16
        files.set(r.RX_FINFO, length | info | symbols << 20)
        raw = self._raw_ticks(stamped)
        files.set(r.RX_STAMP, (raw - (cia_conf & 0xFFFF)) % WRAP)
        files.set(r.RX_RAWST, raw % WRAP >> 9 << 1)
        self._latest = arrival, symbols, frame.ppm - chip.clock.ppm, cia_conf

    def _deliver(self) -> None:
        self._chip.count(e.RXFCG)
        self.stop()
        self._chip.flag(e.RX_GOOD)

    def _fail(self, error: int) -> None:
        chip = self._chip
        if error == e.RXPHE and chip.random.random() < chip.faults.empty_frame_rate:
            chip.registers.set(r.RX_FINFO, chip.registers.value(r.RX_FINFO) & ~0x3FF)
            return self._deliver()
        chip.count(error)
        self.stop()
        if chip.config & r.RXAUTR and error not in (e.RXRFTO, e.RXPTO):
            self._listen(chip.kernel.now_us)
        chip.flag(error | e.FLAGS_BEFORE.get(error, 0))
