"""The `python` engine for a board that boots from its own files, and for what is typed at any board's prompt."""

import binascii
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from rangeslot_hil.mock.engines.base import FIRMWARE, Machine, firmware_folder
from rangeslot_hil.mock.engines.cpython import CPythonEngine
from rangeslot_hil.mock.engines.instrument import compile_firmware
from rangeslot_hil.mock.engines.precompile import compiled
from rangeslot_hil.mock.engines.pricing import HEAP, METER
from rangeslot_hil.mock.processors import costs
from rangeslot_hil.mock.storage import Storage

STDIN = "<stdin>"
MACHINES = {"esp32": "Simulated board with ESP32", "rp2": "Simulated board with RP2040"}
_ARCHITECTURES = {"x86": 1, "x64": 2, "armv6m": 4, "xtensawin": 10}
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
            _machine=MACHINES[machine.platform],
            _mpy=self._mpy | _ARCHITECTURES[architecture] << 10,
        )

    def _find(self, name: str) -> Path | None:
        stem = name.replace(".", "/")
        paths = (f"{stem}/__init__.py", f"{stem}/__init__.mpy", f"{stem}.py", f"{stem}.mpy")
        return next((Path(path) for path in paths if path in self._storage.files), None)

    def _load(self, name: str) -> Any:
        if name in self._modules:
            return self._modules[name]
        package, _, leaf = name.rpartition(".")
        parent = self._load(package) if package else None
        path = self._find(name)
        if path is None:
            raise ImportError(f"no module named '{name}'")
        if name not in self._modules:  # the package may have imported it
            data = self._storage.files[path.as_posix()]
            self._machine.cpu.sleep_us(int(costs.FLASH_READ_US) + len(data) * _LOAD_US_PER_BYTE)
            source = self._source_of(path, data) if path.suffix == ".mpy" else data
            self._execute(name, source.decode(), path.with_suffix(".py").as_posix())
        if parent:
            setattr(parent, leaf, self._modules[name])
        return self._modules[name]

    def _source_of(self, path: Path, data: bytes) -> bytes:
        original = firmware_folder().parent / path.with_suffix(".py")
        header = _SOURCE_NAME.match(data)
        if header and path.parts[0] == FIRMWARE and original.is_file() and self._mpy == _MPY_FORMATS[1, 23]:
            source = original.read_bytes()
            if data == compiled(source, header[1].decode(), self._architecture):
                return source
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
