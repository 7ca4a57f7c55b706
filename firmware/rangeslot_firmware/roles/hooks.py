"""Finds the user's hook. Without one, none of the code that calls and times it is loaded."""

import os
import sys

import micropython

from .. import codec
from ..bits import words
from ..board import runtime
from ..ranging import reports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .hook import Hook


class NoHook:
    """Takes the place of a `Hook`."""

    def __init__(self) -> None:
        self.payload_bytes = self.slow_us = 0
        self.slow = self.idle = False
        self.heard = None
        self.hear = reports.hear
        self.bias = words(0)

    @micropython.viper
    def fill(self, room: int) -> int:
        return 0

    def _nothing(self, _: int = 0) -> int:
        return 0

    fill_ahead = fit = review = steady_us = tidy = plan_collection = _nothing


def load(counters: codec.Counters) -> "Hook | NoHook":
    """One that cannot be loaded counts as one error."""
    usb = runtime.mute_usb()  # compiling a long hook takes long
    try:
        if "hook.py" in os.listdir():
            __import__("rangeslot_firmware.roles.hook")  # its machine code, before compiling makes the heap grow
        module = __import__("hook")
        from .hook import Hook

        return Hook(counters, module)
    except Exception as error:
        if not (isinstance(error, ImportError) and "'hook'" in str(error)):
            sys.print_exception(error)
            counters.hook_errors += 1
        return NoHook()
    finally:
        runtime.unmute_usb(usb)
