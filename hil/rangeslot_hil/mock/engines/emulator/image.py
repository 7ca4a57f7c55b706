"""A Pico's MicroPython image, as it lies in the flash."""

import re
import struct
from pathlib import Path
from typing import NamedTuple

from rangeslot.errors import InputError
from rangeslot.flashing import images

FLASH_ADDRESS = 0x1000_0000
FILES_OFFSET = 0xA_0000  # where a Pico's file system starts

_UF2_BLOCK = struct.Struct("<12x2I12x476s4x")  # address, length, data
_BOARD = b"Raspberry Pi Pico with RP2040"


class Image(NamedTuple):
    program: bytes
    version: str  # of MicroPython, such as 1.25.0


def read_image(path: str | Path | None) -> Image:
    """With no path, the image that `rangeslot flash` pins."""
    path = images.download("rp2", lambda *_: None) if path is None else Path(path)
    cure = "give --image the RPI_PICO .uf2 from micropython.org/download."
    data = images.read(path)
    try:
        program = _unpack(data) if images.platform_of(path) == "rp2" else b""
    except InputError:
        program = b""
    version = re.search(rb"MicroPython v(\d[\w.-]*) on ", program)
    if not version or _BOARD not in program:
        raise InputError(f"{path} is no whole MicroPython image for the Raspberry Pi Pico: {cure}")
    return Image(program, version[1].decode())


def _unpack(uf2: bytes) -> bytes:
    """Empty if any of it lies outside the room before the file system."""
    program = bytearray(b"\xff" * FILES_OFFSET)
    for address, length, data in _UF2_BLOCK.iter_unpack(uf2):
        offset, data = address - FLASH_ADDRESS, data[:length]
        if not 0 <= offset <= FILES_OFFSET - len(data):
            return b""
        program[offset : offset + len(data)] = data
    return bytes(program)
