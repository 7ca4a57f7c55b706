"""Which driver a board gets, and which settings are possible."""

from .. import codec
from ..board.bus import Bus
from .dw1000 import tuning
from .dw1000.chip import DW1000

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .interface import Chip


def valid(radio: codec.Radio) -> bool:
    return tuning.valid(radio)


def driver_for(pin_map: "tuple[int, ...]", amplifier: bool) -> "Chip":
    return DW1000(Bus(pin_map), amplifier)
