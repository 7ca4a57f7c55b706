"""A test's serial traffic as JSON Lines, and its replay.

The first line describes the test. Every other is `[time_s, kind, data]`: bytes in hex (`rx` and `tx` on the
gateway's port), or one of the harness's notes. The notes name the schedules that ran, so a replay plans nothing.
The last line holds a checksum of the rest.
"""

import json
import os
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, TextIO

from rangeslot.config import check_format
from rangeslot.errors import InputError
from rangeslot_hil.harness.results import Results
from rangeslot_protocol import VERSION, wire
from rangeslot_protocol.framing import Deframer, Noise
from rangeslot_protocol.message import ProtocolError

FORMAT = 1
_KIND = "rangeslot-recording"
_ABOUT = ("title", "source", "limits", "positions")
_LONGEST_LINE = 2**20
_NOT_ONE = "this is not a recording; make one with `rangeslot hil --record FILE`."


class Recorder:
    """Writes as the test goes, so that a long one takes no memory."""

    def __init__(self, file: TextIO, results: Results) -> None:
        self._file = file
        self._checksum = 0
        about = {key: getattr(results, key) for key in (*_ABOUT, "engines")}
        self._line({"kind": _KIND, "format": FORMAT, "protocol": VERSION, **about})

    def write(self, time_s: float, kind: str, data: Any) -> None:
        self._line([time_s, kind, data])

    def finish(self, time_s: float, error: Mapping[str, Any]) -> None:
        """`error` is empty, or says why the test stopped early."""
        if error:
            self.write(time_s, "error", error)
        self.write(time_s, "end", self._checksum)

    def _line(self, entry: object) -> None:
        line = json.dumps(entry, separators=(",", ":"))
        self._checksum = zlib.crc32(line.encode(), self._checksum)
        self._file.write(line + "\n")


def replay(path: str | os.PathLike[str]) -> Results:
    """Work the result out again from the recorded bytes."""
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            return _replay(text for line in iter(lambda: file.readline(_LONGEST_LINE), "") if (text := line.strip()))
    except OSError as error:
        raise InputError(f"{os.fspath(path)} cannot be read ({error.strerror}); check the path.") from None
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _replay(lines: Iterator[str]) -> Results:
    first = next(lines, "")
    results = _start(first)
    checksum = zlib.crc32(first.encode())
    deframer = Deframer()
    for count, line in enumerate(lines, 2):
        try:
            time_s, kind, data = json.loads(line)
            if kind == "rx":
                _receive(results, deframer.feed(bytes.fromhex(data)))
            elif kind not in ("tx", "end"):
                results.note(time_s, kind, data)
        except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError):
            raise InputError(f"it is damaged at or before line {count}; copy the original, or record again.") from None
        if kind == "end":
            if data != checksum or next(lines, None):
                raise InputError("it has changed since it was recorded; copy the original, or record again.")
            return results
        checksum = zlib.crc32(line.encode(), checksum)
    raise InputError("it ends before its test did; copy the whole file, or record again.")


def _start(line: str) -> Results:
    try:
        head = json.loads(line)
    except (ValueError, RecursionError):
        raise InputError(_NOT_ONE) from None
    if not isinstance(head, dict) or head.get("kind") != _KIND:
        raise InputError(_NOT_ONE)
    check_format(head.get("format"), FORMAT)
    if head.get("protocol") != VERSION:
        raise InputError(f"its traffic is not of protocol version {VERSION}; replay it with the release that made it.")
    try:
        about = {key: head[key] for key in _ABOUT}
        return Results(**about, replayed=True, engines=dict(head.get("engines", {})))
    except (KeyError, TypeError, ValueError):
        raise InputError(_NOT_ONE) from None


def _receive(results: Results, packets: list[bytes | Noise]) -> None:
    for packet in packets:
        if not isinstance(packet, Noise):
            try:
                results.take(wire.decode(packet))
            except ProtocolError:
                continue
