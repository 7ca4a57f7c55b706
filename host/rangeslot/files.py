"""Reads a user's file whole, but never more of it than a limit."""

import os

from rangeslot.errors import InputError

KB, MB = 2**10, 2**20


def read_limited(path: str | os.PathLike[str], limit_bytes: int) -> bytes:
    """The content of a file or pipe. An endless one is refused as soon as it passes the limit.

    The words of a refusal go on from the file's name, which the caller puts in front.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path and its permissions.") from None
    if len(data) > limit_bytes:
        limit = f"{limit_bytes // MB} MB" if limit_bytes >= MB else f"{limit_bytes // KB} kB"
        raise InputError(f"is larger than the limit of {limit}; check that it is the right file.")
    return data
