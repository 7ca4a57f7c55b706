"""Makes a board's radio: its clock, its antenna and its chip."""

from random import Random

from rangeslot_hil.mock.air.medium import Air
from rangeslot_hil.mock.air.phy import TICKS_PER_US
from rangeslot_hil.mock.air.signal import LIGHT_M_PER_US
from rangeslot_hil.mock.chips.chip import Chip
from rangeslot_hil.mock.chips.clock import WRAP, Clock
from rangeslot_hil.mock.chips.dw1000.chip import Chip as DW1000
from rangeslot_hil.mock.chips.dw3000.chip import Chip as DW3000
from rangeslot_hil.mock.options import BoardOptions

_DRIFT_PPB_PER_S = 3.0
_MODELS: dict[str, type[Chip]] = {"dw1000": DW1000, "dw3000": DW3000}


def make_chip(name: str, air: Air, random: Random, options: BoardOptions, error_share: float) -> Chip:
    def given(value: float | None, least: float, most: float) -> float:
        drawn = random.uniform(least, most)  # drawn either way, so that setting one option changes no other
        return drawn if value is None else value

    start_ticks = round(WRAP - given(options.wrap_after_s, 0.2, 3.0) * 1e6 * TICKS_PER_US)
    ppm = given(options.clock_ppm, -options.ppm, options.ppm)
    drift = given(options.drift_ppb_per_s, -_DRIFT_PPB_PER_S, _DRIFT_PPB_PER_S)
    clock = Clock(air.kernel, start_ticks, ppm, drift, options.rate_step_ppm)
    model = _MODELS[options.chip]
    antenna_ticks = model.usual_antenna_ticks if options.antenna_ticks is None else options.antenna_ticks
    antenna_ticks += error_share * options.antenna_error_m / LIGHT_M_PER_US * TICKS_PER_US
    return model(name, air, clock, Random(random.getrandbits(64)), antenna_ticks, options.noise_m)
