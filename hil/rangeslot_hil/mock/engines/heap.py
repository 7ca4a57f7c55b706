"""An estimate of MicroPython's heap, kept so that allocation leads to collection pauses."""

import sys
from array import array
from collections.abc import Iterable
from types import FrameType, FunctionType, ModuleType
from typing import Any, TypeVar

from rangeslot_hil.mock.processors import costs
from rangeslot_hil.mock.processors.cpu import Cpu

T = TypeVar("T")

_BLOCK = 16
_LARGEST_WALK_BYTES = 250_000  # no supported board has more
_WORD = 4
_ASSUMED_LIVE_BYTES = 20_000
_ESP_IDF_BLOCK_BYTES = 60_000  # an ESP32 counts the largest block that its heap could still grow into as free


class Collector:
    """The `gc` module where allocations cannot be seen: every collection costs the same."""

    def __init__(self, cpu: Cpu, size_bytes: int, platform: str) -> None:
        self._cpu = cpu
        self._size_bytes = size_bytes
        self._spare_bytes = _ESP_IDF_BLOCK_BYTES if platform == "esp32" else 0
        self._live_bytes = _ASSUMED_LIVE_BYTES
        self._new_bytes = 0

    def collect(self) -> None:
        used_bytes = self._live_bytes + self._new_bytes
        if self._new_bytes:
            self._live_bytes, self._new_bytes = self.live_bytes(), 0
        self._cpu.charge(costs.collection_us(self._live_bytes, max(0, used_bytes - self._live_bytes)))

    def live_bytes(self) -> int:
        return self._live_bytes

    def mem_alloc(self) -> int:
        self._cpu.charge(costs.HEAP_WALK_KB * min(self._size_bytes, _LARGEST_WALK_BYTES) / 1000)
        return self._live_bytes + self._new_bytes

    def mem_free(self) -> int:
        return max(0, self._size_bytes - self.mem_alloc()) + self._spare_bytes


class Heap(Collector):
    """Adds up what the instrumented firmware allocates, and finds what is live by walking its objects."""

    def __init__(self, cpu: Cpu, size_bytes: int, platform: str) -> None:
        super().__init__(cpu, size_bytes, platform)
        self._live_bytes = self._code_bytes = 0
        self._modules: dict[str, ModuleType] = {}

    def add_module(self, module: ModuleType, code_bytes: int) -> None:
        self._modules[module.__name__] = module
        self._code_bytes += code_bytes
        self._new_bytes += code_bytes

    def frame(self) -> None:
        """Charge for a call whose frame comes from the heap."""
        self._cpu.charge(costs.HEAP_SEARCH_KB * (self._live_bytes + self._new_bytes) / 1000)

    def new(self, value: T) -> T:
        """Count one allocation, and collect first if it would not fit."""
        size = max(_BLOCK, _own_bytes(value))
        if self._live_bytes + self._new_bytes + size > self._size_bytes:
            self.collect()
        self._new_bytes += size
        return value

    def live_bytes(self) -> int:
        pending: list[Any] = [*self._modules.values(), *self._locals(self._cpu.frame or sys._getframe())]
        seen: set[int] = set()
        total = self._code_bytes
        while pending:
            value = pending.pop()
            if isinstance(value, int | str) or id(value) in seen:
                continue
            seen.add(id(value))
            total += _own_bytes(value)
            if isinstance(value, list | tuple | set):
                pending += value
            elif isinstance(value, dict):
                pending += value.values()
            elif isinstance(value, memoryview):
                pending.append(value.obj)
            elif isinstance(value, ModuleType) and value.__name__ in self._modules:
                pending += [member for name, member in vars(value).items() if not name.startswith("__")]
            elif type(value).__module__ in self._modules:
                pending.append(getattr(value, "__dict__", 0))
        return total

    def _locals(self, frame: FrameType | None) -> Iterable[object]:
        while frame:
            if frame.f_globals.get("__name__") in self._modules and frame.f_locals is not frame.f_globals:
                yield from frame.f_locals.values()
            frame = frame.f_back


def _own_bytes(value: object) -> int:
    if isinstance(value, bytes | bytearray | str):
        payload = len(value)
    elif isinstance(value, array):
        payload = len(value) * min(value.itemsize, _WORD)
    elif isinstance(value, list | tuple | set):
        payload = len(value) * _WORD
    elif isinstance(value, dict):
        payload = len(value) * 2 * _WORD
    else:
        return 0 if value is None or isinstance(value, FunctionType) else _BLOCK
    return _BLOCK + -(-payload // _BLOCK) * _BLOCK
