"""One set of receive registers, of which double buffering uses two."""

import struct

from rangeslot_hil.mock.air.frame import Arrival
from rangeslot_hil.mock.chips.clock import GRID
from rangeslot_hil.mock.chips.dw1000 import registers as r
from rangeslot_hil.mock.chips.dw1000 import signal

_STD_NOISE = 40
_FP_INDEX = 745 << 6  # the leading-edge search puts the first path near this tap
_TRACKING_INTERVAL = {16: 0x01F00000, 64: 0x01FC0000}


class BufferSet:
    """Registers 0x10 to 0x15. All but the data and the stamp are worked out only when they are read."""

    __slots__ = ("arrival", "corrupt", "data", "flags", "held", "offset_ppm", "raw_ticks", "stamp", "symbols")

    def __init__(self) -> None:
        self.data = bytearray(1024)
        self.arrival: Arrival | None = None
        self.stamp = self.raw_ticks = 0
        self.symbols = 0  # of preamble, accumulated
        self.offset_ppm = 0.0  # positive when the sender is faster
        self.flags = 0  # its own copy of the doubled status bits, while the host looks at the other set
        self.held = False  # the host has yet to hand it back
        self.corrupt = False

    def read(self, address: int, sub: int, length: int) -> bytes | bytearray:
        if address == r.RX_BUFFER:
            return self.data[sub : sub + length]
        if self.arrival is None:
            return bytes(length)
        if address == r.RX_TIME and sub + length <= 5:
            whole = self.stamp.to_bytes(5, "little")
        else:
            whole = self._details(address, self.arrival)
        if self.corrupt:
            whole = bytes(byte ^ 0x5A for byte in whole)
        return whole[sub : sub + length]

    def _details(self, address: int, arrival: Arrival) -> bytes:
        frame, phy = arrival.frame, arrival.frame.phy
        if address == r.RX_FINFO:
            preamble = 1 if phy.preamble_symbols < 1024 else 2 if phy.preamble_symbols < 4096 else 3
            info = len(frame.data) | phy.rate << 13 | frame.ranging << 15 | (1 if phy.prf_mhz == 16 else 2) << 16
            return (info | preamble << 18 | self.symbols << 20).to_bytes(4, "little")
        if address == r.RX_TTCKI:
            return _TRACKING_INTERVAL[phy.prf_mhz].to_bytes(4, "little")
        if address == r.RX_TTCKO:
            return (round(-self.offset_ppm * 1e-6 * _TRACKING_INTERVAL[phy.prf_mhz]) & 0x7FFFF).to_bytes(5, "little")
        cir_power, amplitude = signal.diagnostics(arrival.power_dbm, phy.prf_mhz, self.symbols, arrival.shadow_db)
        if address == r.RX_FQUAL:
            return struct.pack("<4H", _STD_NOISE, amplitude, amplitude, cir_power)
        raw = (self.raw_ticks & -GRID).to_bytes(5, "little")
        return self.stamp.to_bytes(5, "little") + struct.pack("<2H", _FP_INDEX, amplitude) + raw
