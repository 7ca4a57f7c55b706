"""AES-CMAC (NIST SP 800-38B, RFC 4493) in one call of `cryptolib`, without allocation."""

import cryptolib
import micropython
from micropython import const

from ..bits import copy

_BLOCK = const(16)
_MOST_BLOCKS = const(9)
_CBC = const(2)
_WHOLE = const(16)  # places in `tag`: the subkeys for a message of whole blocks, and for a padded one
_PADDED = const(32)


class Cmac:
    """Put a message at the start of `text` and call `sign`. Its tag is then the first 16 bytes of `tag`."""

    def __init__(self, key: bytes) -> None:
        self.text = bytearray(_BLOCK * _MOST_BLOCKS)
        self.tag = bytearray(3 * _BLOCK)
        whole = memoryview(self.text)
        self._views = tuple(whole[: _BLOCK * count] for count in range(_MOST_BLOCKS + 1))
        self._encrypt = cryptolib.aes(key, _CBC, bytes(_BLOCK)).encrypt
        self._encrypt(self._views[1], self._views[1])
        copy(self.tag, 0, self.text, 0, _BLOCK)
        _double(self.tag, 0)
        _double(self.tag, _WHOLE)

    @micropython.viper
    def sign(self, length: int):
        """The cipher chains on from its last block, which is the last tag. Adding that in once more cancels it."""
        text = ptr8(self.text)
        tag = ptr8(self.tag)
        end = length
        subkey = _WHOLE
        if length == 0 or length & 15:
            subkey = _PADDED
            text[end] = 0x80
            end += 1
            while end & 15:
                text[end] = 0
                end += 1
        last = end - _BLOCK
        for at in range(_BLOCK):
            text[at] ^= tag[at]
            text[last + at] ^= tag[subkey + at]
        encrypt = self._encrypt
        view = self._views[end >> 4]
        encrypt(view, view)
        for at in range(_BLOCK):
            tag[at] = text[last + at]


def _double(blocks: bytearray, start: int) -> None:
    """Multiply a block by x in the standard's field, and put the product in the block after it."""
    for at in range(start, start + _BLOCK - 1):
        blocks[at + _BLOCK] = (blocks[at] << 1 | blocks[at + 1] >> 7) & 255
    blocks[start + 2 * _BLOCK - 1] = (blocks[start + _BLOCK - 1] << 1 ^ 0x87 * (blocks[start] >> 7)) & 255
