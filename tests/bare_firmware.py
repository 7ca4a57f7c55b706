"""Imports the firmware's pure modules into CPython, for tests of their arithmetic and byte layouts."""

import builtins
import importlib.util
import struct
from pathlib import Path
from types import ModuleType, SimpleNamespace

SOURCE = Path(importlib.util.find_spec("rangeslot_firmware").origin).parent

_modules = {}
_stand_ins = {
    "micropython": SimpleNamespace(const=lambda value: value, viper=lambda function: function),
    "machine": SimpleNamespace(SPI=None, Pin=None),
    "time": SimpleNamespace(**dict.fromkeys(("sleep_ms", "sleep_us", "ticks_us", "ticks_add", "ticks_diff"))),
}


def _import(name, scope=None, local=None, names=(), level=0):
    if level and name:
        return load(name)
    if level:
        return SimpleNamespace(**{each: load(each) for each in names})
    return _stand_ins.get(name) or builtins.__import__(name, scope, local, names)


def load(name):
    if name not in _modules:
        module = _modules[name] = ModuleType(name)
        casts = dict.fromkeys(("ptr8", "ptr32"), lambda buffer: buffer)
        module.__dict__["__builtins__"] = vars(builtins) | casts | {"__import__": _import}
        path = SOURCE / f"{name}.py"
        exec(compile(path.read_text(encoding="utf-8"), path, "exec"), module.__dict__)
    return _modules[name]


def stamp_register(ticks):
    """A 40-bit stamp as the firmware reads it: after the SPI header's byte."""
    return b"\0" + struct.pack("<Q", ticks % 2**40)[:5]
