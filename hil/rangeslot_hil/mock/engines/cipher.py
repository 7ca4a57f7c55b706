"""MicroPython's `cryptolib` for the python engine: AES encryption in ECB and CBC mode (extmod/modcryptolib.c)."""

from collections.abc import Callable
from typing import Any

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from rangeslot_hil.mock.processors import costs

_ECB, _CBC = 1, 2
_BLOCK = 16


class Aes:
    """As on a board, CBC chains on from one call to the next."""

    def __init__(self, charge: Callable[[float], object], key: bytes, mode: int, iv: bytes | None = None) -> None:
        if mode not in (_ECB, _CBC):
            raise ValueError("mode")
        if len(key) not in (16, 32):
            raise ValueError("key")
        if (iv is None and mode == _CBC) or (iv is not None and len(iv) != _BLOCK):
            raise ValueError("IV")
        chaining = modes.CBC(bytes(iv or b"")) if mode == _CBC else modes.ECB()
        self._update = Cipher(algorithms.AES(bytes(key)), chaining).encryptor().update
        self._charge = charge

    def encrypt(self, data: Any, into: Any = None) -> Any:
        if len(data) % _BLOCK:
            raise ValueError("blksize % 16")
        if into is not None and len(into) < len(data):
            raise ValueError("output too small")
        self._charge(costs.AES_CALL + costs.AES_BLOCK * len(data) / _BLOCK)
        result = self._update(bytes(data))
        if into is None:
            return result
        into[: len(result)] = result
        return into
