"""What a test can make go wrong in one chip."""

import math
from dataclasses import dataclass

from rangeslot_hil.mock.chips.dw1000 import registers as r

ERROR_FLAGS = {
    "header": r.RXPHE,
    "reed-solomon": r.RXRFSL,
    "checksum": r.RXFCE,
    "sfd-timeout": r.RXSFDTO,
    "frame-timeout": r.RXRFTO,
}


@dataclass(slots=True)
class RadioFaults:
    """Rates are shares of the frames that would otherwise be received."""

    error_rate: float = 0.0
    error_kinds: tuple[str, ...] = ("header", "reed-solomon", "frame-timeout")  # keys of ERROR_FLAGS
    stale_shift_s: float = 100e-9  # of the next stamp after an error, unless the receiver was reset
    outlier_rate: float = 0.0
    outlier_s: float = 250e-9  # either way, with a good FCS
    latch_on_collision: bool = False  # a collision leaves the receiver deaf until it is reset
    silent_latch_rate: float = 0.0  # the share of those latches that raise no flag
    short_preamble_loss: float = 0.1  # with 64 symbols, unless the receiver is tuned for them; no source gives a share
    write_limit_hz: float = math.inf  # SPI writes that are faster than this are garbled, while reads still work
    write_bit_error_rate: float = 0.1  # the share of their register ids' and data's bits that flip
