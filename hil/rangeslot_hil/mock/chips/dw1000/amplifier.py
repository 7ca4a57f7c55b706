"""A module with a power amplifier and a low-noise amplifier, which GPIO4 to GPIO6 switch (User Manual 6.2)."""

from rangeslot_hil.mock.chips.dw1000 import registers as r
from rangeslot_hil.mock.chips.memory import RegisterFile

# No source gives these two. They make a pair of modules that are left off reach 5 m on channel 5; users report 2 to 12.
SENSITIVITY_DBM = -93.0
_LEAK_DB = -8.0

_SENDING_PINS, _EXTPA_AND_EXTTXE = 0xF << 14, 0x5 << 14
_LISTENING_PIN, _EXTRXE = 0x3 << 18, 0x1 << 18


def sending_db(registers: RegisterFile, gain_db: float) -> float:
    """The power amplifier also needs the fine-grained power sequencing off (7.2.50.6)."""
    switched = registers.number(r.GPIO_CTRL, 0, 4) & _SENDING_PINS == _EXTPA_AND_EXTTXE
    return gain_db if switched and not registers.number(r.PMSC, 0x26, 2) else _LEAK_DB


def listening_db(registers: RegisterFile) -> float:
    """A module's gain counts once on a link, at the sender."""
    return 0.0 if registers.number(r.GPIO_CTRL, 0, 4) & _LISTENING_PIN == _EXTRXE else _LEAK_DB
