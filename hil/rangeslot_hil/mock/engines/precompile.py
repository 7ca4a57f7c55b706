"""The firmware as .mpy files for a unix MicroPython, which load without the heap that compiling takes."""

import subprocess
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

import mpy_cross

from rangeslot_hil.mock.engines.base import Crash


def precompile(package: Path, folder: Path, architecture: str) -> None:
    """Write a compiled copy of a package into a folder."""
    for source in package.rglob("*.py"):
        name = source.relative_to(package.parent)
        target = folder / name.with_suffix(".mpy")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(_compiled(source.read_bytes(), name.as_posix(), architecture))


@lru_cache(maxsize=256)
def _compiled(source: bytes, name: str, architecture: str) -> bytes:
    with TemporaryDirectory() as folder:
        path = Path(folder, "module.py")
        path.write_bytes(source)
        compiler = mpy_cross.run(f"-march={architecture}", "-s", name, str(path), stderr=subprocess.PIPE, text=True)
        complaint = compiler.communicate()[1]
        if compiler.returncode:
            raise Crash(complaint.replace(str(path), name))
        return path.with_suffix(".mpy").read_bytes()
