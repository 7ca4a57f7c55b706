"""Small files that tell the next boot what happened to this one."""

import os

import machine

from .. import codec

_RESTART = "restart.txt"
_FALSE_STARTS = "starts.txt"


def _read(name: str) -> int:
    try:
        with open(name) as file:
            return int(file.read()) & 255
    except (OSError, ValueError):
        return 0


def _write(name: str, value: int) -> None:
    try:
        if value:
            with open(name, "w") as file:
                file.write(str(value))
        else:
            os.remove(name)
    except OSError:
        pass  # a full or worn flash costs a diagnosis, not the network


def restart(cause: int) -> None:
    """Reset the processor. The note is needed because a Pico reports every reset as its watchdog's."""
    _write(_RESTART, cause)
    machine.reset()


def take_restart_cause() -> int:
    noted = _read(_RESTART)
    if noted:
        _write(_RESTART, 0)
        return noted
    cause = machine.reset_cause()
    if cause == machine.WDT_RESET:
        return codec.RESTART_WATCHDOG
    return codec.RESTART_POWER if cause == machine.PWRON_RESET else codec.RESTART_RESET


def false_starts() -> int:
    """Boots that were about to send for the first time and never joined: the mark of a weak supply."""
    return _read(_FALSE_STARTS)


def set_false_starts(count: int) -> None:
    _write(_FALSE_STARTS, min(count, 255))
