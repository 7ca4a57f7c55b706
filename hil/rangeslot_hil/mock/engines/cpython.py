"""The `python` engine: the firmware's source runs in this process, with its own modules for each board."""

import array
import builtins
import errno
import json
import traceback
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

from rangeslot.errors import InputError
from rangeslot.flashing import build
from rangeslot_hil.mock.engines import cache
from rangeslot_hil.mock.engines.base import MACHINES, NO_REGISTERS, SHIMS, Crash, HeapUse, Machine
from rangeslot_hil.mock.engines.cipher import Aes
from rangeslot_hil.mock.engines.heap import Collector, Heap
from rangeslot_hil.mock.engines.instrument import compile_firmware, compile_plain, compile_shipped
from rangeslot_hil.mock.engines.pricing import HEAP, METER
from rangeslot_hil.mock.processors.cpu import is_from_outside
from rangeslot_hil.mock.processors.registers import Registers

_ERRNO = {
    "EPERM",
    "ENOENT",
    "EIO",
    "EBADF",
    "EAGAIN",
    "ENOMEM",
    "EACCES",
    "EEXIST",
    "ENODEV",
    "EISDIR",
    "EINVAL",
    "ETIMEDOUT",
}
_HOOK = "hook.py"
_MOCK_FOLDER = str(Path(__file__).parents[1])


class CPythonEngine:
    def __init__(self, machine: Machine, *, count_statements: bool) -> None:
        self._machine = machine
        self._folder = build.source_folder()
        self._sources = cache.sources(self._folder)
        self._scale = float(machine.cpu.scale > 0) if count_statements else None
        self.heap = (Heap if count_statements else Collector)(machine.cpu, machine.heap_bytes, machine.platform)
        shims: dict[str, Any] = {"__name__": "shims", "heap": self.heap, "format_exception": _format_exception}
        shims["machine_name"] = machine.later_name or (MACHINES[machine.platform] if count_statements else NO_REGISTERS)
        registers = Registers(machine.cpu, machine.bus, machine.later_chip or machine.platform)
        shims |= {name: getattr(machine, name) for name in ("cpu", "bus", "system", "platform")}
        exec(compile_plain(SHIMS.read_text("utf-8"), str(SHIMS)).code(), shims)
        module = shims["Module"]
        self._modules: dict[str, Any] = shims["modules"]() | {
            "array": module(array=array.array),
            "cryptolib": module(aes=partial(Aes, machine.cpu.charge if count_statements else lambda _: None)),
            "json": module(dump=json.dump, dumps=json.dumps, load=json.load, loads=json.loads),
            "errno": module(**{name: getattr(errno, name) for name in _ERRNO}),
        }
        self._builtins = vars(builtins) | {
            "__import__": self._import,
            "open": shims["File"],
            "print": shims["board_print"],
            "ptr8": _pointer8,
            "ptr16": _wide_pointer("H", registers),
            "ptr32": _wide_pointer("i", registers),
            "uint": int,
        }

    def run(self, program: str) -> None:
        try:
            self._execute("__main__", program, "main.py")
        except SystemExit:
            return
        except BaseException as error:
            if is_from_outside(error):
                raise
            raise Crash(_format_exception(error)) from error

    def lock_heap(self, locked: bool) -> None:
        raise InputError("only a real MicroPython can lock its heap; give this board engine='micropython32'")

    def heap_use(self) -> HeapUse:
        return HeapUse(self.heap.live_bytes(), 0)

    def _import(
        self, name: str, scope: Any = None, _: Any = None, members: Sequence[str] | None = (), level: int = 0
    ) -> Any:
        if level:
            name = resolve_name("." * level + name, scope["__package__"])
        module = self._load(name)
        if not members:
            return self._modules[name.partition(".")[0]]
        for member in members:
            if not hasattr(module, member) and self._find(f"{name}.{member}"):
                self._load(f"{name}.{member}")
        return module

    def _find(self, name: str) -> str | None:
        """A module's path on the board."""
        if name == "hook":
            return _HOOK if _HOOK in self._machine.files else None
        stem = name.replace(".", "/")
        return next((path for path in (f"{stem}/__init__.py", f"{stem}.py") if path in self._sources), None)

    def _read(self, path: str) -> tuple[str, str]:
        """A module's source, and the name of its file in tracebacks."""
        if path == _HOOK:
            return self._machine.files[path].decode(), path
        return self._sources[path], str(self._folder.parent / path)

    def _load(self, name: str) -> Any:
        if name in self._modules:
            return self._modules[name]
        package, _, leaf = name.rpartition(".")
        parent = self._load(package) if package else None
        path = self._find(name)
        if path is None:
            raise ImportError(f"no module named '{name}'")
        if name not in self._modules:  # the package may have imported it
            self._execute(name, *self._read(path))
        if parent:
            setattr(parent, leaf, self._modules[name])
        return self._modules[name]

    def _execute(self, name: str, source: str, filename: str) -> ModuleType:
        shipped = source in self._sources.values()
        compiled = (compile_shipped if shipped else compile_firmware)(source, filename, self._scale)
        module = self._modules[name] = ModuleType(name)
        module.__package__ = name if filename.endswith("__init__.py") else name.rpartition(".")[0]
        vars(module).update({"__builtins__": self._builtins, METER: self._machine.cpu, HEAP: self.heap})
        if isinstance(self.heap, Heap):
            self.heap.add_module(module, compiled.heap_bytes)
        try:
            exec(compiled.code(), vars(module))
        except BaseException:
            del self._modules[name]
            raise
        return module


def _pointer8(buffer: Any) -> Any:
    return buffer if type(buffer) is bytearray else memoryview(buffer).cast("B")


def _wide_pointer(typecode: str, registers: Registers) -> Callable[[Any], Any]:
    width, words, blocks = array.array(typecode).itemsize, array.array, registers.blocks

    def cast(buffer: Any) -> Any:
        kind = type(buffer)
        if kind is words and buffer.itemsize == width:
            return buffer
        if kind is int:
            return blocks[buffer]
        view: Any = memoryview(buffer) if kind is bytearray else memoryview(buffer).cast("B")
        return (view[:-spare] if (spare := len(view) % width) else view).cast(typecode)

    return cast


def _format_exception(error: BaseException) -> str:
    """A traceback in MicroPython's form, without the mock's own frames."""
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_MOCK_FOLDER)
    ]
    lines = [f'  File "{Path(frame.filename).name}", line {frame.lineno}, in {frame.name}\n' for frame in frames]
    return f"Traceback (most recent call last):\n{''.join(lines)}{type(error).__name__}: {error}\n"
