"""Checks a freshly started board: its firmware, its wiring, its supply, and that it could be the gateway."""

from typing import Any

from rangeslot.errors import BoardError
from rangeslot.flashing.port import Port
from rangeslot.flashing.probe import probe
from rangeslot.flashing.rehearsal import rehearse

_BOOT_S = 12.0
_SUPPLY = "use a shorter cable or a powered hub, and check the radio's 3.3 V supply, which must give 160 mA in bursts."
_GATEWAY = (
    "try it with no boot.py or hook.py of your own (`--no-hook` removes the hook), on the official MicroPython, and "
    "with no other network on its channel."
)


def self_test(port: Port) -> Any:
    """The board's `hello`, or a BoardError that names the fault."""
    board = f"the firmware is installed, but the board on {port.port}"
    found = probe(port, _BOOT_S)
    error = port.last_error()
    if not found.hello:
        if b"Brownout" in port.heard:
            raise BoardError(f"{board} browns out as it starts: {_SUPPLY}")
        raise BoardError(
            f"{board} does not start it{f' ({error})' if error else ''}: check its supply, and any boot.py or hook.py "
            "of your own (`--no-hook` removes the hook)."
        )
    if found.trouble:
        raise BoardError(f"{board} {found.trouble}")
    if error and b"hook.py" in port.heard:
        raise BoardError(f"{board} cannot import its hook.py ({error}): correct it and flash again with --hook.")
    try:
        port.command("release")
        result = port.command("self_test")
        after = port.greet()
    except BoardError as lost:
        raise BoardError(f"{board} stops answering when its radio sends: {_SUPPLY}") from lost
    if after.profile.token != found.hello.profile.token:
        raise BoardError(f"{board} restarts when its radio sends: {_SUPPLY}")
    if result != "done":
        raise BoardError(f"{board} has a radio that fails or resets when it sends: {_SUPPLY}")
    try:
        shortcoming = rehearse(port)
        port.command("release")
    except BoardError as lost:
        raise BoardError(f"{board} stops answering as a gateway: {_GATEWAY}") from lost
    if shortcoming:
        raise BoardError(f"{board} {shortcoming}: {_GATEWAY}")
    return after
