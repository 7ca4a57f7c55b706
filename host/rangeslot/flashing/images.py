"""MicroPython images: the pinned downloads, and the checks that any image passes before a board is erased."""

import http.client
import os
import struct
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from rangeslot.errors import BoardError, InputError
from rangeslot.files import read_limited
from rangeslot.flashing.chips import BY_DRIVE, PROCESSORS, Processor

_LARGEST_BYTES = 32 * 2**20
_TIMEOUT_S = 30

_ESP_MAGIC = 0xE9
_ESP_PARTITIONS, _ESP_APPLICATION = 0x8000, 0x10000  # in the flash
_ESP_HEADER = struct.Struct("<BB10xH9xB")  # magic, segments, chip, whether a SHA-256 follows
_UF2_BLOCK = struct.Struct("<8I476xI")  # magic twice, flags, address, length, number, count, family; magic
_UF2_MAGIC = (0x0A324655, 0x9E5D5157, 0x0AB16F30)
_UF2_ABSOLUTE = 0xE48BFF57  # one such block goes before an RP2350's image, and is not counted in it


@dataclass(frozen=True)
class Release:
    url: str
    size: int
    sha256: str

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]


# micropython.org lists no checksums. These are the ones on which several independent public projects agree.
PINNED = {
    "esp32": Release(
        "https://micropython.org/resources/firmware/ESP32_GENERIC-20260824-v1.29.0.bin",
        1_790_544,
        "e67ad6015a0a504c1fec9aa9bbf589d0432ed28e62546f4f8dd8a147f8bd95f6",
    ),
    "esp32s3": Release(
        "https://micropython.org/resources/firmware/ESP32_GENERIC_S3-20260824-v1.29.0.bin",
        1_783_296,
        "1dd9dcd27ba2d6a1cb7f7b49a063f46d3d807d68b0151161233920228285e300",
    ),
    "rp2": Release(
        "https://micropython.org/resources/firmware/RPI_PICO-20260824-v1.29.0.uf2",
        680_960,
        "e1160e602e277d85920adb5fe741435edccba9ba6ecadc85fdab75252eeff4e9",
    ),
    "rp2350": Release(
        "https://micropython.org/resources/firmware/RPI_PICO2-20260824-v1.29.0.uf2",
        661_504,
        "6bfc5d110f293870f60150468dfeec8aec5323b57415a0b9a86e6c334e876e93",
    ),
}


def cache_folder() -> Path:
    return Path(
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache", "rangeslot"
    )


def download(platform: str, progress: Callable[[int, int], None]) -> Path:
    """The pinned image, fetched unless the cache holds it."""
    release = PINNED[platform]
    path = cache_folder() / release.name
    if path.is_file() and sha256(path.read_bytes()).hexdigest() == release.sha256:
        return path
    data = b""
    try:
        with urllib.request.urlopen(release.url, timeout=_TIMEOUT_S) as response:
            while len(data) <= release.size and (piece := response.read(65_536)):
                data += piece
                progress(min(len(data), release.size), release.size)
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        raise BoardError(
            f"cannot download {release.url} ({cause}): fetch it elsewhere and give it to --image."
        ) from error
    if sha256(data).hexdigest() != release.sha256:
        raise BoardError(
            f"the download of {release.url} does not have the pinned SHA-256: try again, or give --image a file "
            "that you trust."
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def read(path: Path) -> bytes:
    try:
        return read_limited(path, _LARGEST_BYTES)
    except InputError as error:
        raise InputError(f"{path} {error}") from None


def platform_of(path: Path) -> str:
    """The key of the processor that an image is for. It must be a whole MicroPython, as far as its structure shows."""
    data = read(path)
    try:
        processor, program = _unpack_uf2(data) if data.startswith(b"UF2\n") else _check_esp(data)
        if b"MicroPython" not in program:
            raise InputError("holds another program than MicroPython")
    except InputError as error:
        known = ", ".join(processor.image for processor in PROCESSORS.values())
        raise InputError(f"{path} {error}: give --image a file from micropython.org/download ({known}).") from None
    return processor.key


def mismatch(path: Path, processor: Processor) -> InputError:
    return InputError(
        f"{path} is for another kind of board than this {processor.name}: give --image the {processor.image}. "
        "Nothing was erased."
    )


def _unpack_uf2(data: bytes) -> tuple[Processor, bytes]:
    size = _UF2_BLOCK.size
    if len(data) % size:
        raise InputError("is cut short")
    if len(data) > size and _UF2_BLOCK.unpack_from(data)[7] == _UF2_ABSOLUTE:
        data = data[size:]
    ours = _UF2_BLOCK.unpack_from(data)[7]
    processor = next((each for each in BY_DRIVE.values() if ours in each.image_ids), None)
    if not processor:
        raise InputError("is not for an RP2040 or an RP2350")
    program = []
    for place, (first, second, _, _, length, number, count, family, last) in enumerate(_UF2_BLOCK.iter_unpack(data)):
        if (first, second, last) != _UF2_MAGIC or family != ours:
            raise InputError("is damaged")
        if (number, count) != (place, len(data) // size):
            raise InputError("is cut short")
        start = place * size + 32
        program.append(data[start : start + min(length, 476)])
    return processor, b"".join(program)


def _check_esp(data: bytes) -> tuple[Processor, bytes]:
    if len(data) < _ESP_HEADER.size or data[0] != _ESP_MAGIC:
        raise InputError("is neither an ESP32 image nor a UF2 file")
    chip_id = _ESP_HEADER.unpack_from(data)[2]
    processor = next((each for each in PROCESSORS.values() if chip_id in each.image_ids), None)
    if not processor:
        raise InputError("is for another chip than the ESP32 or the ESP32-S3")
    if data[_ESP_PARTITIONS - processor.offset :][:2] != b"\xaa\x50":
        raise InputError("lacks the boot loader and partition table that an erased board needs")
    program = data[_ESP_APPLICATION - processor.offset :]
    try:
        magic, segments, _, hashed = _ESP_HEADER.unpack_from(program)
        end = _ESP_HEADER.size
        for _ in range(segments):
            end += 8 + struct.unpack_from("<4xI", program, end)[0]
    except struct.error:
        raise InputError("is cut short") from None
    end = (end | 15) + 1  # padding, and a checksum in its last byte
    if len(program) < end + 32 * bool(hashed):
        raise InputError("is cut short")
    if magic != _ESP_MAGIC or (hashed and sha256(program[:end]).digest() != program[end : end + 32]):
        raise InputError("is damaged")
    return processor, program
