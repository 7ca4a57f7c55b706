"""The one-time memory: what the factory leaves in it, and what must be loaded from it (User Manual 7.3)."""

from random import Random

from rangeslot_hil.mock.air.phy import Phy
from rangeslot_hil.mock.chips.core import Core
from rangeslot_hil.mock.chips.dw3000 import registers as r
from rangeslot_hil.mock.chips.dw3000.tuning import CHANNELS, DGC_CFG0, DGC_CFG1
from rangeslot_hil.mock.chips.memory import Mistuned

_LDO_LOW, _LDO_HIGH, _PART_ID, _LOT_ID, _BIAS, _TRIM, _GAIN, _PLL_CODE = 0x04, 0x05, 0x06, 0x07, 0x0A, 0x1E, 0x20, 0x35
_GAIN_TABLES = {5: 0x27, 9: 0x2E}
_TRIM_WITHOUT_OTP = 0x2E

# OTP_CFG
_MANUAL, _READ, _WRITES = 1, 1 << 1, 3 << 2
_DGC_KICK, _LDO_KICK, _BIAS_KICK, _OPS_KICK, _DGC_CHANNEL_9 = 1 << 6, 1 << 7, 1 << 8, 1 << 10, 1 << 13
_LONG_SET, _SHORT_SET = 0, 2


def programmed(random: Random) -> dict[int, int]:
    """A part from the factory, on a module with a trimmed crystal. Its own figures are made up."""
    words = {_PART_ID: random.getrandbits(20) | 1, _LOT_ID: random.getrandbits(32)}
    words |= {_LDO_LOW: 0x77867787, _LDO_HIGH: 0x00777677, _BIAS: 0x13 << 16, _TRIM: 0x25, _PLL_CODE: 0x0F0B}
    words |= {_GAIN: DGC_CFG0, _GAIN + 1: DGC_CFG1}
    for channel, first in _GAIN_TABLES.items():
        words |= enumerate(CHANNELS[channel].gain_table, first)
    return words


class Loader:
    """Carries out what OTP_CFG asks, and remembers what has been loaded since the reset."""

    def __init__(self, chip: Core, files: r.Files) -> None:
        self._chip, self._files = chip, files
        self._kicked = 0
        self._parameter_set: int | None = None

    def command(self, before: int) -> None:
        """`before` is OTP_CFG as it was."""
        files, control = self._files, self._files.value(r.OTP_CFG)
        files.set(r.OTP_CFG, control & ~(_READ | _WRITES | _DGC_KICK | _LDO_KICK | _BIAS_KICK | _OPS_KICK))
        if control & _WRITES:
            return self._chip.refuse("bits 2 and 3 of OTP_CFG would program the chip for ever")
        if control & _READ:
            if not (before | control) & _MANUAL:
                return self._chip.refuse("OTP read without manual mode; write 0x0001 to OTP_CFG first")
            files.set(r.OTP_RDATA, self._words(files.value(r.OTP_ADDR)))
        if control & (_LDO_KICK | _BIAS_KICK) and not self._has_supply_trims():
            return self._chip.refuse("LDO_KICK or BIAS_KICK on a part whose OTP holds no such trim")
        if control & _LDO_KICK:
            files.set(r.LDO_TUNE, self._words(_LDO_LOW, 2))
        if control & _DGC_KICK:
            if self._words(_GAIN) != DGC_CFG0:
                return self._chip.refuse("DGC_KICK on a part whose OTP holds no gain tables")
            files.set(r.DGC_CFG0_1, self._words(_GAIN, 2))
            files.set(r.DGC_LUT, self._words(_GAIN_TABLES[9 if control & _DGC_CHANNEL_9 else 5], 7))
        if control & _OPS_KICK:
            self._parameter_set = control >> 11 & 3
        self._kicked |= control

    def check(self, phy: Phy) -> None:
        """Raise `Mistuned` if something has not been loaded that these settings or this part need."""
        files = self._files
        if self._has_supply_trims():
            if ~self._kicked & (_LDO_KICK | _BIAS_KICK):
                raise Mistuned("the part's LDO and bias trims have not been loaded from OTP")
            if files.value(r.BIAS_CTRL) & 0x1F != self._bias():
                raise Mistuned(f"BIAS_CTRL does not hold the part's trim of {self._bias():#x}")
        if (trim := files.value(r.XTAL)) != (wanted := self._words(_TRIM) & 0x7F or _TRIM_WITHOUT_OTP):
            raise Mistuned(f"XTAL is {trim:#x} where this part needs {wanted:#x}")
        name, needed = ("long", _LONG_SET) if phy.preamble_symbols >= 256 else ("short", _SHORT_SET)
        if self._parameter_set != needed:
            raise Mistuned(f"the receiver's parameter set for {name} preambles has not been loaded with OPS_KICK")

    def _words(self, first: int, count: int = 1) -> int:
        return sum(self._chip.otp.get(first + index, 0) << 32 * index for index in range(count))

    def _bias(self) -> int:
        return self._words(_BIAS) >> 16 & 0x1F

    def _has_supply_trims(self) -> bool:
        return bool(self._words(_LDO_LOW) and self._words(_LDO_HIGH) and self._bias())
