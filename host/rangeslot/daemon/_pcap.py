"""Radio frames in the classic pcap format, in two files of bounded size."""

import contextlib
import os
import struct
from pathlib import Path

from rangeslot.errors import InputError

_LINKTYPE_IEEE802_15_4_NOFCS = 230  # the radio checks the FCS and the gateway does not pass it on
_LONGEST_FRAME = 65535
_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _LONGEST_FRAME, _LINKTYPE_IEEE802_15_4_NOFCS)
_RECORD = struct.Struct("<IIII")


def record(frame: bytes, unix_s: float) -> bytes:
    seconds, micros = divmod(round(unix_s * 1e6), 10**6)
    return _RECORD.pack(seconds % 2**32, micros, len(frame), len(frame)) + frame


class PcapFile:
    """Appends to the capture of an earlier run. At the limit NAME.pcap becomes NAME.1.pcap, in place of the last.

    A named pipe gets a header for each reader, and has no limit.
    """

    def __init__(self, path: str, limit_bytes: int) -> None:
        self._path = Path(os.path.realpath(path) if os.path.isfile(path) else path)
        self._older = self._path.with_name(f"{self._path.stem}.1{self._path.suffix}")
        self._limit_bytes = limit_bytes
        self._descriptor: int | None = None
        self._size: int | None = None  # None for a pipe or a device
        if not self._path.absolute().parent.is_dir() or self._path.is_dir():
            raise InputError(f"the pcap cannot be written as {path}: give a file in a folder that exists.")
        for existing in filter(Path.is_file, (self._path, self._older)):
            with open(existing, "rb") as file:
                if not _HEADER.startswith(file.read(len(_HEADER))):
                    raise InputError(f"{existing} is not a capture of `rangeslot run`: give the pcap another name.")

    def write(self, data: bytes) -> None:
        try:
            self._make_room(len(data))
            if self._descriptor is None:
                self._open()
                self._make_room(len(data))
            if self._descriptor is None:
                self._open()
            self._append(data)
        except OSError:
            if self._descriptor is not None and self._size is not None:
                with contextlib.suppress(OSError):
                    os.ftruncate(self._descriptor, self._size)  # readers take half a record for damage
            self.close()
            raise

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def _make_room(self, count: int) -> None:
        if self._descriptor is None or self._size is None:
            return
        if not os.fstat(self._descriptor).st_nlink:  # deleted, perhaps to free the disk
            self.close()
        elif self._size + count > self._limit_bytes:
            self.close()
            with contextlib.suppress(FileNotFoundError):
                os.replace(self._path, self._older)

    def _open(self) -> None:
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
        known, self._size = self._size, None
        self._descriptor = os.open(self._path, flags, 0o666)
        if self._path.is_file():
            whole = known == os.fstat(self._descriptor).st_size
            self._size = known if whole and known is not None else _whole_records(self._path)
            os.ftruncate(self._descriptor, self._size)
        if not self._size:
            self._append(_HEADER)

    def _append(self, data: bytes) -> None:
        assert self._descriptor is not None
        rest = data
        while rest:
            rest = rest[os.write(self._descriptor, rest) :]
        if self._size is not None:
            self._size += len(data)


def _whole_records(path: Path) -> int:
    """The length of a capture without the torn record, or the run of zeros, that a power cut may leave."""
    with open(path, "rb") as file:
        if len(file.read(len(_HEADER))) < len(_HEADER):
            return 0
        end = file.tell()
        while len(head := file.read(_RECORD.size)) == _RECORD.size:
            length = _RECORD.unpack(head)[2]
            if not 0 < length <= _LONGEST_FRAME or len(file.read(length)) < length:
                break
            end += _RECORD.size + length
        return end
