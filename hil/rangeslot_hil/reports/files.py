"""The files that a test writes. A bad path shows before the test starts, and none is ever left half written."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from rangeslot.errors import InputError


def check_distinct(paths: Mapping[str, str | None]) -> None:
    """Refuse to write over an input or over another output. The keys are the flags."""
    flags: dict[str, str] = {}
    for flag, path in paths.items():
        if path is not None and flags.setdefault(real := os.path.normcase(os.path.realpath(path)), flag) != flag:
            raise InputError(f"{flags[real]} and {flag} are both {path}: give each its own file.")


@contextmanager
def replacing(path: str) -> Iterator[TextIO]:
    """A file that takes the place of `path` if the block ends well. Its folder is made if need be."""
    direct = os.path.exists(path) and not os.path.isfile(path)  # a pipe or a device; a folder fails to open
    target = Path(path if direct else os.path.realpath(path))
    draft = target if direct else target.parent / f".rangeslot-{os.urandom(6).hex()}.part"
    try:
        if not path or path.endswith(("/", os.sep)):
            raise InputError(f"{path!r} is no file name: give one.")
        if not target.parent.exists():
            target.parent.mkdir(parents=True)
        file = draft.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}): check the path and its permissions.") from None
    try:
        with file:
            yield file
        if not direct:
            draft.replace(target)
    finally:
        if not direct:
            draft.unlink(missing_ok=True)
