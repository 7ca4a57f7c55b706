"""The key that `rangeslot flash --key-file` leaves on a board. Without one, none of the cipher's code is loaded."""

import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .seal import Seal

FILE = "network.key"
HEADING = "rangeslot-key-1-"


def load() -> "Seal | None":
    """A damaged file gives a key that no other board has, so that damage never opens a network."""
    if FILE not in os.listdir():
        return None
    from .seal import Seal

    try:
        return Seal(_read())
    except (OSError, ValueError):
        return Seal(os.urandom(16))


def _read() -> bytes:
    with open(FILE) as file:
        text = file.read().strip()
    if not text.startswith(HEADING) or len(text) != len(HEADING) + 32:
        raise ValueError
    return bytes.fromhex(text[len(HEADING) :])
