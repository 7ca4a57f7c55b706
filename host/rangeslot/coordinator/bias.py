"""The range bias that is left in a pair of unlike chips.

Half of a pair's bias comes from each board's stamps. A board does not know its peer's chip, and corrects as if that
were its own. So a DW1000 takes off half the bias too much, and a DW3000 leaves that half on.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rangeslot.radio import RadioSettings

# The firmware's table for a DW1000 on channel 5, which is the only one that the chips share
_METRES = 5.01 * 10 ** ((-77 - np.array((-61, -65, -69, -73, -75, -77, -79, -81, -85, -89, -93, -95))) / 20)
_BIAS_MM = {
    16: (-198, -179, -143, -109, -84, -59, -31, 0, 65, 97, 110, 112),
    64: (-110, -100, -82, -51, -27, 0, 21, 35, 49, 71, 81, 86),
}


def unbiased_m(told_m: ArrayLike, teller: ArrayLike, peer: ArrayLike, radio: RadioSettings) -> NDArray[np.float64]:
    """Ranges as boards told them, given the `Chip.biased` of each teller and of its peer."""
    metres = np.asarray(told_m, float)
    halves = np.subtract(teller, peer, dtype=float) / 2
    return np.asarray(metres + halves * np.interp(metres, _METRES, _BIAS_MM[radio.prf_mhz]) / 1000)
