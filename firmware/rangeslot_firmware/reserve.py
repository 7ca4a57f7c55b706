"""Keeps a small heap in one piece: the two large tables come first, and loading leaves no garbage between modules."""

from . import runtime
from .bits import words

PEERS = words(13 * 64)  # a row for each address: see `peers`
PROFILES = bytearray(24 * 64)  # see `roster`


def load_in_stages() -> None:
    for module in ("codec", "settings", "mac", "board", "node", "gateway"):
        __import__("rangeslot_firmware." + module)
        runtime.collect()
