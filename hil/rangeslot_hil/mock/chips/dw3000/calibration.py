"""The receiver's calibration, without which it must not listen (User Manual 4.1 and 8.2.5)."""

import math

from rangeslot_hil.mock.chips.core import Core
from rangeslot_hil.mock.chips.dw3000 import registers as r

_MODE, _CALIBRATE, _START = 3, 1, 1 << 4  # of RX_CAL
_LDOS = 0x0105  # of LDO_CTRL
_FAILED, _SOME_RESULT = 0x1FFFFFFF, 0x0842108


class Calibration:
    def __init__(self, chip: Core) -> None:
        self.takes_us = 20.0
        self.fails = False
        self.valid = False  # it has succeeded, and the receiver is back in its normal mode
        self._chip = chip
        self._succeeded = False
        self._ends_us = math.inf

    def forget(self) -> None:
        self.valid = self._succeeded = False
        self._ends_us = math.inf

    def follow(self, files: r.Files) -> None:
        """Act on RX_CAL."""
        kernel, control = self._chip.kernel, files.value(r.RX_CAL)
        files.set(r.RX_CAL, control & ~_START)
        if control & _MODE != _CALIBRATE:
            self._ends_us = math.inf
        elif control & _START:
            self.forget()
            if files.value(r.LDO_CTRL) & _LDOS != _LDOS:
                return self._chip.refuse(f"a calibration without its LDOs; set the bits {_LDOS:#06x} of LDO_CTRL first")
            self._ends_us = kernel.now_us + self.takes_us
            kernel.at(self._ends_us, self._end, files)
        self.valid = self._succeeded and not control & _MODE

    def _end(self, files: r.Files) -> None:
        if self._ends_us == self._chip.kernel.now_us:
            self._succeeded = not self.fails and files.value(r.LDO_CTRL) & _LDOS == _LDOS
            for result in (r.RX_CAL_RESI, r.RX_CAL_RESQ):
                files.set(result, _SOME_RESULT if self._succeeded else _FAILED)
            files.set(r.RX_CAL_STS, 1)
