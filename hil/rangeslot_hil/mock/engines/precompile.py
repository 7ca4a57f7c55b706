"""The firmware as .mpy files for a unix MicroPython, which load without the heap that compiling takes."""

from pathlib import Path

from rangeslot.errors import InputError
from rangeslot.flashing.build import compile_source
from rangeslot_hil.mock.engines.base import Crash


def precompile(package: Path, folder: Path, architecture: str) -> None:
    """Write a compiled copy of a package into a folder."""
    for source in package.rglob("*.py"):
        name = source.relative_to(package.parent)
        target = folder / name.with_suffix(".mpy")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(compiled(source.read_bytes(), name.as_posix(), architecture))


def compiled(source: bytes, name: str, architecture: str) -> bytes:
    try:
        return compile_source(source, name, architecture)
    except InputError as error:
        raise Crash(f"{error}\n") from error
