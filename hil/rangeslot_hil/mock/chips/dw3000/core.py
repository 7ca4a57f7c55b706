"""The state that a DW3000's transmitter and receiver share beyond that of any chip."""

from random import Random

from rangeslot_hil.mock.air.medium import Air
from rangeslot_hil.mock.air.phy import Phy
from rangeslot_hil.mock.chips import core, events
from rangeslot_hil.mock.chips.clock import Clock
from rangeslot_hil.mock.chips.dw3000 import otp
from rangeslot_hil.mock.chips.dw3000 import registers as r
from rangeslot_hil.mock.chips.dw3000.calibration import Calibration
from rangeslot_hil.mock.chips.dw3000.sequencer import Sequencer
from rangeslot_hil.mock.chips.dw3000.tuning import read_phy
from rangeslot_hil.mock.chips.memory import Mistuned


class Core(core.Core):
    registers: r.Files

    def __init__(self, name: str, air: Air, clock: Clock, random: Random, antenna_ticks: float, noise_m: float):
        super().__init__(name, air, clock, random, antenna_ticks, noise_m)
        self.otp = otp.programmed(random)  # clear it for a blank part
        self.registers = r.Files()
        self.sequencer = Sequencer(self)
        self.calibration = Calibration(self)
        self._loader = otp.Loader(self, self.registers)

    def count(self, event: int) -> None:
        if self._counting:
            file, sub = self.registers[r.EVC_COUNTERS.file], events.COUNTERS[event]
            file[sub] = file[sub] + 1 & 0xFF
            if not file[sub] and not event & r.BYTE_COUNTERS:
                file[sub + 1] = file[sub + 1] + 1 & 0xF

    def tuned(self, action: str) -> Phy | None:
        if self.kernel.now_us < self.pll_us:
            self.refuse(f"{action} while the chip runs on its RC clock; lock the PLL first")
            return None
        if not self._tuning_checked:
            files = self.registers
            try:
                phy = read_phy(files)
                self._loader.check(phy)
                if self.sequencer.locked_to != (files.value(r.CHAN_CTRL) & 1, files.value(r.PLL_CFG)):
                    raise Mistuned("the PLL has not been locked since the channel was set")
            except Mistuned as error:
                self.refuse(f"{action} while {error}")
                return None
            self.phy, self._tuning_checked = phy, True
        return self.phy
