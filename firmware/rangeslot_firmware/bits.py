"""Little-endian fields in byte buffers, without allocation. Viper checks no bounds: callers check lengths first."""

from array import array

import micropython
from micropython import const

# Times and counters wrap at 2^30, which MicroPython holds without allocating. `(a - b) & HALF` says that a is before b.
MASK = const(0x3FFFFFFF)
HALF = const(0x20000000)


@micropython.viper
def get(buf, at: int, size: int) -> int:
    """An unsigned field of 2 or 4 bytes. Only 30 bits are kept, so that no input makes a big integer."""
    b = ptr8(buf)
    value = b[at] | b[at + 1] << 8
    if size == 4:
        value |= b[at + 2] << 16 | (b[at + 3] & 0x3F) << 24
    return value


@micropython.viper
def put(buf, at: int, size: int, value: int):
    """A signed or unsigned field of 2 or 4 bytes."""
    b = ptr8(buf)
    b[at] = value & 255
    b[at + 1] = value >> 8 & 255
    if size == 4:
        b[at + 2] = value >> 16 & 255
        b[at + 3] = value >> 24 & 255


@micropython.viper
def copy(target, to: int, source, at: int, size: int):
    t = ptr8(target)
    s = ptr8(source)
    end = at + size
    while at < end:
        t[to] = s[at]
        to += 1
        at += 1


@micropython.viper
def same(one, at: int, other, other_at: int, size: int) -> bool:
    a = ptr8(one)
    b = ptr8(other)
    while size:
        size -= 1
        if a[at + size] != b[other_at + size]:
            return False
    return True


@micropython.viper
def has_bit(bitmap, index: int) -> bool:
    return (ptr8(bitmap)[index >> 3] >> (index & 7) & 1) == 1


def views(buf: bytearray, start: int, longest: int) -> "tuple[memoryview, ...]":
    """A view for every length up to `longest`, made once because slicing allocates."""
    whole = memoryview(buf)
    return tuple(whole[start : start + length] for length in range(longest + 1))


def words(count: int) -> array:
    """Zeroed 32-bit words. Made from a range, which needs no second buffer of their size on a small heap."""
    table = array("i", range(count))
    for index in range(count):
        table[index] = 0
    return table
