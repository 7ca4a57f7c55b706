"""Imports the firmware's pure modules into CPython, for tests of their arithmetic and byte layouts."""

import builtins
import importlib.util
import struct
from types import ModuleType, SimpleNamespace

from rangeslot.flashing import build

SOURCE = build.source_folder()

_modules = {}
_stand_ins = {
    "micropython": SimpleNamespace(const=lambda value: value, viper=lambda function: function),
    "machine": SimpleNamespace(SPI=None, Pin=None),
    "sys": SimpleNamespace(platform="none", implementation=SimpleNamespace(_machine="none")),
    "time": SimpleNamespace(**dict.fromkeys(("sleep_ms", "sleep_us", "ticks_us", "ticks_add", "ticks_diff"))),
}


def _import(name, scope=None, local=None, names=(), level=0):
    if not level:
        return _stand_ins.get(name) or builtins.__import__(name, scope, local, names)
    name = importlib.util.resolve_name("." * level + name, scope["__package__"]).partition(".")[2]
    module = load(name)
    for each in names:
        if not hasattr(module, each):
            setattr(module, each, load(f"{name}.{each}".lstrip(".")))
    return module


def load(name):
    """A module as it is written, with its constants, by its dotted name within the firmware."""
    if name and name not in _modules:
        load(name.rpartition(".")[0])
    if name not in _modules:  # its package may have imported it
        stem = SOURCE.joinpath(*name.split("."))
        path = stem / "__init__.py" if (stem / "__init__.py").is_file() else stem.with_suffix(".py")
        code = compile(path.read_text(encoding="utf-8"), path, "exec")
        module = _modules[name] = ModuleType(name)
        module.__package__ = ".".join(path.parent.relative_to(SOURCE.parent).parts)
        casts = dict.fromkeys(("ptr8", "ptr16", "ptr32"), lambda buffer: buffer)
        module.__dict__["__builtins__"] = vars(builtins) | casts | {"__import__": _import}
        exec(code, module.__dict__)
    return _modules[name]


def stamp_register(ticks):
    """A 40-bit stamp as the chip gives it."""
    return struct.pack("<Q", ticks % 2**40)[:5]
