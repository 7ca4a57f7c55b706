"""A network key's file. The host only ever keeps a key's id, which tells keys apart and does not give one away."""

import os
import re
import secrets

from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

from rangeslot.errors import InputError
from rangeslot.files import KB, read_limited
from rangeslot.networkfile import decode_text
from rangeslot.text import KEY_HEADING

BOARD_FILE = "network.key"
FORMAT = 1
_BYTES = 16
_LEAST_VARIETY = 5  # of digits: a random key has fewer once in 10^16
_KEY = re.compile(rf"(?:{KEY_HEADING}([0-9]{{1,9}})-|0x)?([0-9a-f]*)")
_MAKE_ONE = "make one with `rangeslot key FILE`."


def file_content(key: bytes) -> bytes:
    """As `rangeslot key` writes it, and as a board holds it."""
    return f"{KEY_HEADING}{FORMAT}-{key.hex()}\n".encode()


def key_id(key: bytes) -> str:
    cmac = CMAC(AES(key))
    cmac.update(b"id")
    return cmac.finalize()[:4].hex()


def read_key(path: str | os.PathLike[str]) -> bytes:
    """32 hex digits will do too. No refusal repeats anything that might be a key."""
    name = os.fspath(path)
    if not os.path.lexists(name) and (given := _KEY.fullmatch(_bare(name))) and len(given[2]) >= _BYTES:
        raise InputError("the key file's name looks like a key, which a command line or a log would give away: "
                         "keep the key in a file, and give that file's name.")  # fmt: skip
    try:
        return parse(read_limited(name, KB))
    except InputError as error:
        raise InputError(f"the key file {name} {error}") from None


def make_key(path: str | os.PathLike[str]) -> bytes:
    """Write a new key for its owner's eyes alone. A file that exists raises FileExistsError."""
    key = secrets.token_bytes(_BYTES)
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        try:
            file.write(file_content(key))
            file.flush()
            os.fsync(file.fileno())
        except OSError:
            os.unlink(path)
            raise
    return key


def _bare(text: str) -> str:
    return re.sub(r"""[\s:,;"']""", "", text.lower())


def parse(data: bytes) -> bytes:
    """The words of a refusal go on from the file's name."""
    try:
        found = _KEY.fullmatch(_bare(re.sub(r"#.*", "", decode_text(data))))
    except InputError:
        found = None
    if found and found[1] and int(found[1]) > FORMAT:
        raise InputError(f"has format {int(found[1])}, and this rangeslot reads up to {FORMAT}: upgrade rangeslot.")
    if not found or not found[2]:
        raise InputError(f"holds no key: check that it is the right file, or {_MAKE_ONE}")
    if len(found[2]) != 2 * _BYTES:
        raise InputError(f"has {len(found[2])} hex digits, not {2 * _BYTES}: copy it again, or {_MAKE_ONE}")
    if len(set(found[2])) < _LEAST_VARIETY:
        raise InputError(f"holds a key that is easy to guess: {_MAKE_ONE}")
    return bytes.fromhex(found[2])
