"""The `python` engine for a board that boots from its own files, and for what is typed at any board's prompt."""

import binascii
import hashlib
import re
from collections.abc import Callable
from types import ModuleType, SimpleNamespace

from rangeslot.flashing import build
from rangeslot_hil.mock.engines.base import MACHINES, Machine
from rangeslot_hil.mock.engines.cpython import CPythonEngine
from rangeslot_hil.mock.engines.instrument import compile_firmware
from rangeslot_hil.mock.engines.pricing import HEAP, METER
from rangeslot_hil.mock.processors import costs
from rangeslot_hil.mock.storage import Storage

STDIN = "<stdin>"
_ARCHITECTURES = {"x86": 1, "x64": 2, "armv6m": 4, "armv7emsp": 7, "xtensawin": 10}
_MPY_FORMATS = {(1, 23): 0x306, (1, 22): 0x206, (1, 20): 0x106, (1, 19): 6, (0, 0): 5}  # by the first release of each
_SOURCE_NAME = re.compile(rb"M\x06..(?:[\x80-\xff]*[\x00-\x7f]){3}([ -~]{1,200})\0", re.DOTALL)
_LOAD_US_PER_BYTE = 5  # a guess; it is the time in which Ctrl-C still stops a starting firmware


class InstalledEngine(CPythonEngine):
    """CPython cannot run a .mpy file. It runs a firmware module's source for one that is exactly its compiled form."""

    def __init__(self, machine: Machine, storage: Storage, architecture: str, *, count_statements: bool) -> None:
        super().__init__(machine, count_statements=count_statements)
        assert storage.micropython
        self._storage = storage
        self._architecture = architecture
        self._mpy = next(code for first, code in _MPY_FORMATS.items() if storage.micropython >= first)
        self._modules["sys"].implementation = SimpleNamespace(
            name="micropython",
            version=(*storage.micropython, ""),
            _machine=self._modules["sys"].implementation._machine,
            _mpy=self._mpy | _ARCHITECTURES[architecture] << 10,
        )

    def _find(self, name: str) -> str | None:
        """A folder comes before a file of its name, even an empty one (py/builtinimport.c)."""
        stem = name.replace(".", "/")
        folder = stem if self._storage.is_folder(stem) else None
        paths = (f"{stem}/__init__.py", f"{stem}/__init__.mpy") if folder else (f"{stem}.py", f"{stem}.mpy")
        return next((path for path in paths if path in self._storage.files), folder)

    def _read(self, path: str) -> tuple[str, str]:
        if path not in self._storage.files:
            return "", f"{path}/__init__.py"
        data = self._storage.files[path]
        self._machine.cpu.sleep_us(int(costs.FLASH_READ_US) + len(data) * _LOAD_US_PER_BYTE)
        if path.endswith(".py"):
            return data.decode(), path
        original = f"{path.removesuffix('.mpy')}.py"
        header = _SOURCE_NAME.match(data)
        if header and original in self._sources and self._mpy == _MPY_FORMATS[1, 23]:
            source = self._sources[original]
            if data == build.compile_source(source.encode(), header[1].decode(), self._architecture):
                return source, original
        raise ValueError("incompatible .mpy file")


class PromptEngine(InstalledEngine):
    """Each `run` goes on in the namespace of the last. It has the part of `os` and `hashlib` that mpremote needs."""

    def __init__(self, machine: Machine, storage: Storage, architecture: str, bootloader: Callable[[], None]) -> None:
        super().__init__(machine, storage, architecture, count_statements=False)

        def pause() -> None:
            machine.cpu.sleep_us(int(costs.FLASH_WRITE_US))

        def slowly(change: Callable[..., None]) -> Callable[..., None]:
            def wait_and_change(*paths: str) -> None:
                pause()
                change(*paths)

            return wait_and_change

        vars(self._modules["os"]).update(
            {name: getattr(storage, name) for name in ("stat", "listdir", "ilistdir")},
            **{name: slowly(getattr(storage, name)) for name in ("mkdir", "remove", "rename")},
            rmdir=slowly(storage.remove),
            getcwd=lambda: "/",
        )
        self._modules["sys"].implementation._machine = machine.later_name or MACHINES[machine.platform]
        self._modules["machine"].bootloader = bootloader
        self._modules["hashlib"] = SimpleNamespace(sha256=hashlib.sha256)
        self._modules["binascii"] = SimpleNamespace(hexlify=binascii.hexlify, unhexlify=binascii.unhexlify)
        self._builtins["open"] = lambda path, mode="r": storage.open(path, mode, pause)
        self._main = ModuleType("__main__")
        vars(self._main).update({"__builtins__": self._builtins, METER: machine.cpu, HEAP: self.heap})

    def _execute(self, name: str, source: str, filename: str) -> ModuleType:
        if name != "__main__":
            return super()._execute(name, source, filename)
        self._storage.unpack()
        exec(compile_firmware.__wrapped__(source, STDIN, None).code(), vars(self._main))
        return self._main
