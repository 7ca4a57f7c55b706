"""The state that a DW1000's transmitter and receiver share beyond that of any chip."""

from random import Random

from rangeslot_hil.mock.air.medium import Air
from rangeslot_hil.mock.air.phy import Phy
from rangeslot_hil.mock.chips import core
from rangeslot_hil.mock.chips.clock import Clock
from rangeslot_hil.mock.chips.dw1000 import registers as r
from rangeslot_hil.mock.chips.dw1000.tuning import read_phy
from rangeslot_hil.mock.chips.memory import Mistuned

_OTP_PART_ID = 0x06


class Core(core.Core):
    def __init__(self, name: str, air: Air, clock: Clock, random: Random, antenna_ticks: float, noise_m: float):
        super().__init__(name, air, clock, random, antenna_ticks, noise_m)
        self.amplifier_db: float | None = None  # the gain of an amplified module, once it is switched on
        self.strict = True  # also refuse three things that Decawave's own driver does
        self.otp = {_OTP_PART_ID: random.getrandbits(32) | 1}
        self.registers = r.at_reset()
        self.lde_loaded = False

    def count(self, event: int) -> None:
        if self._counting:
            sub = r.EVENT_COUNTERS[event]
            self.registers.put(r.DIG_DIAG, sub, 2, self.registers.number(r.DIG_DIAG, sub, 2) + 1 & 0xFFF)

    def tuned(self, action: str) -> Phy | None:
        if self.kernel.now_us < self.pll_us:
            self.refuse(f"{action} while the chip runs on the crystal clock")
            return None
        if not self._tuning_checked:
            try:
                self.phy = read_phy(self.registers, self.strict)
            except Mistuned as error:
                self.refuse(f"{action} while {error}")
                return None
            self._tuning_checked = True
        return self.phy
