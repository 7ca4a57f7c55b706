"""Reads MicroPython's heap from a copy of a Pico's memory. With no symbols, structures are found by their shape."""

from array import array
from contextlib import suppress
from functools import cached_property

from rangeslot.errors import InputError
from rangeslot_hil.mock.engines.emulator.image import FLASH_ADDRESS

_RAM_ADDRESS, _RAM_BYTES = 0x2000_0000, 0x4_2000
_SP = 13
_BLOCK_BYTES = 16
_HEAD, _TAIL, _MARKED = 1, 2, 3  # a block's two bits in the allocation table
_NAME_TAG = 2  # the low three bits of an interned string


class Snapshot:
    """`memory` is the RAM, and then the registers."""

    def __init__(self, memory: bytes, flash: bytes | bytearray) -> None:
        self._ram, self._flash = memory[:_RAM_BYTES], flash
        self._words, self._registers = array("I", self._ram), array("I", memory[_RAM_BYTES:])
        self._table, self.heap = self._find_heap()

    def live_bytes(self) -> int:
        """What a collection would leave."""
        return sum(self._live.values())

    def functions(self) -> dict[int, str]:
        """`module.name` for each Python function that a module or class holds, by the address of its object."""
        names, found = self._names(), {}
        for start, size in self._live.items():
            words = self._between(start, start + size)
            for key, value in zip(words[::2], words[1::2], strict=True):
                if key & 7 == _NAME_TAG and value in self._live:
                    with suppress(LookupError):
                        context = self._word(value + 4)  # a module, followed by its table of names
                        source = names[self._word(self._word(context + 8)) & 0xFFFF]
                        if context in self._live and source.endswith(".py") and self._word(value + 12) in self.heap:
                            found[value] = f"{source.removesuffix('.py').rpartition('/')[2]}.{names[key >> 3]}"
        return found

    def _find_heap(self) -> tuple[int, range]:
        """The collector's area: the allocation table and its length, one or two more tables, and the pool's ends."""
        words = self._words
        for at, table in enumerate(words[:-6]):
            if _RAM_ADDRESS + 4 * at < table < _RAM_ADDRESS + _RAM_BYTES and (length := words[at + 1]):
                for start, end in (words[at + 3 : at + 5], words[at + 4 : at + 6]):
                    if table < start < end <= _RAM_ADDRESS + _RAM_BYTES and end - start == 4 * _BLOCK_BYTES * length:
                        return table, range(start, end)
        raise InputError("the board has no heap yet; run the world past its boot")

    @cached_property
    def _live(self) -> dict[int, int]:
        """Sizes by address. As for the collector, any word in the statics, the stack or a live object may point."""
        stack = self._between(self._registers[_SP], _RAM_ADDRESS + _RAM_BYTES)
        pointers = [*self._between(_RAM_ADDRESS, self._table), *stack, *self._registers]
        live: dict[int, int] = {}
        while pointers:
            start = pointers.pop()
            if start % _BLOCK_BYTES == 0 and start not in live and self._kind(start) in (_HEAD, _MARKED):
                end = start + _BLOCK_BYTES
                while self._kind(end) == _TAIL:
                    end += _BLOCK_BYTES
                live[start] = end - start
                pointers += self._between(start, end)
        return live

    def _kind(self, address: int) -> int:
        if address not in self.heap:
            return 0
        byte, pair = divmod((address - self.heap.start) // _BLOCK_BYTES, 4)
        return self._ram[self._table - _RAM_ADDRESS + byte] >> 2 * pair & 3

    def _names(self) -> list[str]:
        """The interned strings. Each pool has the one before it, how many those hold, its room and its own count."""
        longest: list[str] = []
        for last in self._between(_RAM_ADDRESS, self._table):
            with suppress(LookupError):
                longest = max(longest, self._names_up_to(last) if last in self._live else [], key=len)
        return longest

    def _names_up_to(self, pool: int) -> list[str]:
        earlier, before, count = self._word(pool), self._word(pool + 4) & 0x7FFF_FFFF, self._word(pool + 12)
        expected = (self._word(earlier + 4) & 0x7FFF_FFFF) + self._word(earlier + 12) if earlier else 0
        if before != expected or not 0 < count < 2**16:
            raise LookupError
        lengths = self._bytes(self._word(pool + 20), count)
        own = [self._bytes(self._word(pool + 24 + 4 * at), length) for at, length in enumerate(lengths)]
        return (self._names_up_to(earlier) if earlier else []) + [name.decode(errors="replace") for name in own]

    def _between(self, start: int, end: int) -> "array[int]":
        return self._words[(start - _RAM_ADDRESS) // 4 : (end - _RAM_ADDRESS) // 4]

    def _word(self, address: int) -> int:
        return int.from_bytes(self._bytes(address, 4), "little")

    def _bytes(self, address: int, count: int) -> bytes:
        for base, memory in ((_RAM_ADDRESS, self._ram), (FLASH_ADDRESS, self._flash)):
            if base <= address <= base + len(memory) - count:
                return bytes(memory[address - base : address - base + count])
        raise LookupError
