"""What the wires need to know of a transaction before it has ended."""

from collections.abc import Callable
from typing import NamedTuple


class Read(NamedTuple):
    """What the first bytes of a read ask for."""

    size: int  # of the header, as far as it can be told yet
    address: int
    sub: int
    room: int  # the bytes from there to the register's end, which may be fetched before they are asked for
    settled: bool  # it is a flag or a fact of the last frame, and cannot change while the chip is idle
    fault: str = ""  # what is wrong with the header


class Reads(dict[bytes, Read]):
    """By a transaction's first three bytes, or as many as have come. Each is decoded once."""

    def __init__(self, decode: Callable[[bytes], Read]) -> None:
        self._decode = decode

    def __missing__(self, start: bytes) -> Read:
        read = self[start] = self._decode(start)
        return read
