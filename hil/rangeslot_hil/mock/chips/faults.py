"""What a test can make go wrong in one chip."""

import math
from dataclasses import dataclass

from rangeslot_hil.mock.chips import events as e

ERROR_FLAGS = {
    "header": e.RXPHE,
    "reed-solomon": e.RXRFSL,
    "checksum": e.RXFCE,
    "sfd-timeout": e.RXSFDTO,
    "frame-timeout": e.RXRFTO,
}


@dataclass(slots=True)
class RadioFaults:
    """Rates are shares of the frames that would otherwise be received."""

    error_rate: float = 0.0
    error_kinds: tuple[str, ...] = ("header", "reed-solomon", "frame-timeout")  # keys of ERROR_FLAGS
    stale_shift_s: float = 100e-9  # of a DW1000's next stamp after an error, unless the receiver was reset
    empty_frame_rate: float = 0.05  # the share of a DW3000's header errors that pass as a good frame of length 0
    outlier_rate: float = 0.0
    outlier_s: float = 250e-9  # either way, with a good FCS
    latch_on_collision: bool = False  # a collision leaves the receiver deaf until it is reset
    silent_latch_rate: float = 0.0  # the share of those latches that raise no flag
    short_preamble_loss: float = 0.1  # with 64 symbols, at a DW1000 not tuned for them; no source gives a share
    write_limit_hz: float = math.inf  # SPI writes that are faster than this are garbled, while reads still work
    write_bit_error_rate: float = 0.1  # the share of their register ids' and data's bits that flip
