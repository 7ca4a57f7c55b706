"""The firmware's files, compiled for one board's MicroPython. The firmware is never imported on the host."""

import subprocess
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import mpy_cross

from rangeslot.errors import InputError
from rangeslot.files import KB, read_limited
from rangeslot.flashing import pointers
from rangeslot.flashing.constants import Inlined
from rangeslot.flashing.shorten import shortened
from rangeslot.networkfile import decode_text

if TYPE_CHECKING:
    from rangeslot.flashing.prompt import Runtime

PACKAGE = "rangeslot_firmware"
MAIN = f"from {PACKAGE} import app; app.main()\n".encode()
_OLDEST = (1, 25)
_MPY_FORMAT = 0x306  # version 6.3 as `sys.implementation._mpy` gives it; the processor is in bits 10 to 13
_ARCHITECTURES = (
    *(None, "x86", "x64", None, "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc", None, None, None, None),
)
_LARGEST_HOOK = 32 * KB  # the board compiles it


def source_folder() -> Path:
    spec = find_spec(PACKAGE)
    assert spec and spec.submodule_search_locations, "the firmware ships in the same wheel"
    return Path(spec.submodule_search_locations[0])


def sources() -> dict[str, str]:
    """What boards and the mock run, by path on the board: the firmware's source, with constants and short names."""
    return dict(_shipped(source_folder()))


def constant(module: str, name: str) -> Any:
    """The value of a constant or a literal in the firmware's source. Both names may be dotted."""
    return _inlined(source_folder()).literal(f"{PACKAGE}.{module}", name)


@cache
def originals(folder: Path) -> dict[str, str]:
    """The source as it is written, read once so that a process sees one version of it."""
    paths = sorted(folder.rglob("*.py"))
    return {path.relative_to(folder.parent).as_posix(): path.read_text("utf-8") for path in paths}


@cache
def _inlined(folder: Path) -> Inlined:
    return Inlined(originals(folder))


@cache
def _shipped(folder: Path) -> dict[str, str]:
    return shortened(_inlined(folder).sources)


def architecture(runtime: "Runtime") -> str | None:
    """What to compile for, or None if this MicroPython cannot load the result."""
    fits = runtime.version >= _OLDEST and runtime.mpy & 0x3FF == _MPY_FORMAT
    return _ARCHITECTURES[runtime.mpy >> 10 & 15] if fits else None


def shortcoming(runtime: "Runtime") -> str:
    """Why `architecture` is None, as the end of a sentence that starts with the board."""
    if runtime.version < _OLDEST:
        return f"has MicroPython {runtime.release}, and the firmware needs {_OLDEST[0]}.{_OLDEST[1]} or later"
    return f"has a MicroPython ({runtime.release}) that cannot load native code in .mpy format 6.3"


def firmware(march: str) -> dict[str, bytes]:
    """By path on the board."""
    return {f"{path[:-2]}mpy": compile_source(text.encode(), path, march) for path, text in sources().items()}


@lru_cache(maxsize=256)
def compile_source(source: bytes, name: str, march: str) -> bytes:
    """The same bytes wherever the source lies, so that an unchanged file is not copied again."""
    with TemporaryDirectory(prefix="rangeslot-") as folder:
        Path(folder, "in.py").write_bytes(source)
        shown = name.rpartition("/")[2]  # in tracebacks; a board keeps each of these names in its heap
        arguments = (f"-march={march}", "-s", shown, "-o", "out.mpy", "in.py")
        with mpy_cross.run(*arguments, cwd=folder, stderr=subprocess.PIPE, text=True, errors="replace") as process:
            said = process.communicate()[1]
        if process.returncode:
            cause = " ".join(line.strip() for line in said.splitlines()[1:]).replace('File "in.py", ', "")
            raise InputError(f"MicroPython cannot compile {name} ({cause}): correct it.")
        if march == "xtensawin" and (fault := pointers.miscompiled(source)):
            raise InputError(f"{name}: {fault}")
        return Path(folder, "out.mpy").read_bytes()


def read_hook(path: Path) -> bytes:
    """The user's hook as UTF-8, once it is known to compile."""
    try:
        source = decode_text(read_limited(path, _LARGEST_HOOK)).encode()
        compile_source(source, "hook.py", "armv6m")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return source
