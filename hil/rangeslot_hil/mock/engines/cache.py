"""Keeps the firmware as the `python` engine runs it on disk, since making that costs every process over a second.

An entry is named by a hash of all that it was made from, so none is ever stale. Without the folder, all is made anew.
"""

import contextlib
import marshal
import os
import sys
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import mpy_cross

from rangeslot.flashing import build
from rangeslot.flashing.images import cache_folder
from rangeslot_hil.mock.processors import costs, cpu

T = TypeVar("T")

FOLDER = cache_folder() / "compiled"
_MOST_ENTRIES = 2000  # of about 15 kB
_DIGEST_BYTES = 32


def remembered(make: Callable[[], T], *inputs: object) -> T:
    """What `make` returns, which must suit `marshal` and follow from `inputs`, the prices and the tools' own code."""
    prices = [(name, value) for name, value in vars(costs).items() if isinstance(value, int | float)]
    path = FOLDER / sha256(repr((_TOOLS, prices, inputs)).encode()).hexdigest()
    with contextlib.suppress(OSError):
        entry = path.read_bytes()
        if sha256(entry[_DIGEST_BYTES:]).digest() == entry[:_DIGEST_BYTES]:  # not damaged, nor still being written
            found: T = marshal.loads(entry[_DIGEST_BYTES:])
            return found
    made = make()
    with contextlib.suppress(OSError):
        _store(path, marshal.dumps(cast(Any, made)))
    return made


@cache
def sources(folder: Path) -> dict[str, str]:
    """`build.sources()`, given its `source_folder()`. What is flashed to a board never comes from here."""
    return remembered(build.sources, build.originals(folder))


def _tools() -> str:
    folders = (Path(__file__).parent, Path(build.__file__).parent)
    files = [Path(cpu.__file__), *(path for folder in folders for path in sorted(folder.glob("*.py")))]
    code = sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    return f"{code} {sys.version} {sys.flags.optimize} {mpy_cross.__file__} {os.stat(mpy_cross.__file__).st_mtime_ns}"


_TOOLS = _tools()  # now, while the files are those that were imported


def _store(path: Path, data: bytes) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    if len(os.listdir(FOLDER)) >= _MOST_ENTRIES:
        for oldest in sorted(FOLDER.iterdir(), key=os.path.getmtime)[: _MOST_ENTRIES // 2]:
            oldest.unlink()
    path.write_bytes(sha256(data).digest() + data)
