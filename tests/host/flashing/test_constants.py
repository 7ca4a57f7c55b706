"""Constants are put in place across a package, and every engine runs the result."""

import ast
from textwrap import dedent

import pytest

import bare_firmware
from rangeslot.errors import InputError
from rangeslot.flashing import build
from rangeslot.flashing.constants import Inlined
from rangeslot_hil.mock import World
from rangeslot_hil.mock.engines.process import find_interpreter

CONST = "from micropython import const\n"
LIBRARY = {
    "p/__init__.py": '"""P."""\n',
    "p/low/__init__.py": "from .memory import RX\n",
    "p/low/memory.py": f'"""Offsets."""\n{CONST}from ..codec import Beacon\nRX = const(Beacon.SIZE + 1)\n',
    "p/codec.py": f"{CONST}A = const(2)\nLOW = const(-A)\nclass Beacon:\n B = const(A << 2)\n SIZE = const(B + A)\n",
}


def inlined(source):
    return Inlined(LIBRARY | {"p/high/user.py": dedent(source)}).sources


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("from ..low.memory import RX as R\nx = R", "\nx = 11"),
        ("from array import array\ndef f(a: array) -> array: pass", "\ndef f(a: array) -> array: pass"),
        ("from array import array\ndef f(a: array = array): pass",) * 2,
        ("from ..low import RX, memory\nx = RX, memory.RX", "\nx = 11, 11"),
        ("from .. import codec\nx = 'é', codec.LOW ** 2, codec.Beacon.B", "\nx = 'é', (-2) ** 2, 8"),
        ("import p.codec, sys\nx = p.codec.A.to_bytes(1, sys.A)", "import sys\nx = (2).to_bytes(1, sys.A)"),
        ("from ..codec import (\n A,\n LOW,\n)\nx = f'{A}'", "\n\n\n\nx = f'{2}'"),
        ("from .. import codec\nx = (codec\n.A)\ny = 1", "\nx = ((2\n))\ny = 1"),
        ("if x:\n from ..codec import A\ny = A", "if x:\n pass\ny = 2"),
        ("def f():\n from ..codec import A; return A", "def f():\n pass; return 2"),
        (f"{CONST}A = const(\n1\n)\ndef f(A=A): return A", "\n\n\n\ndef f(A=1): return A"),
        (f"{CONST}A = const(1)\ndef f():\n A = 3\n return lambda: A", "\n\ndef f():\n A = 3\n return lambda: A"),
        (f"{CONST}A = const(1)\nx = [A for A in range(A)], g(A=A)", "\n\nx = [A for A in range(1)], g(A=1)"),
        (
            f"{CONST}A = const(1)\nclass C:\n A = const(A + 1)\n x = A\n def f(self): return A",
            "\n\nclass C:\n \n x = 2\n def f(self): return 1",
        ),
        (f"{CONST}class C:\n N = const(1)\nx = C(), C.N", "\nclass C:\n pass\nx = C(), 1"),
        (f"{CONST}class C:\n N = const(1 + 1)\nx = C().N, C.N", "\nclass C:\n N = 2\nx = C().N, 2"),
    ],
)
def test_uses_become_literals_and_what_served_only_them_goes(source, expected):
    assert inlined(source) == {"p/__init__.py": '"""P."""\n', "p/low/__init__.py": "\n", "p/high/user.py": expected}


@pytest.mark.parametrize(
    "source",
    [
        "from .. import codec\nchip = codec\nx = chip.A",
        "if x:\n from ..codec import A\nelse:\n A = 5\ny = A",
    ],
)
def test_a_constant_that_is_looked_up_at_run_time_stays(source):
    result = inlined(source)
    assert (result["p/high/user.py"], result["p/codec.py"].strip()) == (source, "A = 2")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("X = const(len('a'))", "line 1: X is not integer arithmetic"),
        ("X = const(2 ** -1)", "X is not integer arithmetic"),
        ("X = const(Y)\nY = const(X)", "X is defined by itself"),
        ("X = const(1)\ndef f():\n global X\n X = 2", "X is given a second value"),
        ("from .. import codec\ncodec.A = 3", "user.py changes A"),
        ("from ..codec import *", "name them"),
    ],
)
def test_what_is_no_constant_is_refused(source, words):
    with pytest.raises(InputError, match=words):
        inlined(source)


def test_every_function_of_the_firmware_keeps_its_line():
    def functions(text):
        return {(node.name, node.lineno) for node in ast.walk(ast.parse(text)) if isinstance(node, ast.FunctionDef)}

    for path, text in build.sources().items():
        assert functions(text) == functions((build.source_folder().parent / path).read_text("utf-8"))
        assert "const(" not in text


@pytest.fixture
def nested(tmp_path, monkeypatch):
    files = LIBRARY | {
        "p/low/chip/__init__.py": "",
        "p/low/chip/driver.py": "from ..memory import RX\nfrom ...codec import A\nT = (RX, A)\ndef f(): return RX // 0",
        "p/app.py": "from .low.chip import driver\ndef main():\n assert driver.T == (11, 2)\n driver.f()",
    }
    folder = tmp_path / build.PACKAGE
    for path, text in files.items():
        (folder / path[2:]).parent.mkdir(parents=True, exist_ok=True)
        (folder / path[2:]).write_text(text)
    monkeypatch.setattr(build, "source_folder", lambda: folder)
    return folder


def test_values_are_found_by_dotted_names(nested, monkeypatch):
    monkeypatch.setattr(bare_firmware, "SOURCE", nested)
    monkeypatch.setattr(bare_firmware, "_modules", {})
    assert build.constant("low.chip.driver", "T") == bare_firmware.load("low.chip.driver").T == (11, 2)
    assert (build.constant("low.memory", "RX"), build.constant("codec", "Beacon.SIZE")) == (11, 10)


@pytest.mark.parametrize("installed", [False, True])
@pytest.mark.parametrize(("engine", "precompiled"), [("python", False), ("micropython", False), ("micropython", True)])
def test_nested_packages_run_and_a_traceback_points_at_the_source(nested, engine, precompiled, installed):
    if engine != "python":
        try:
            find_interpreter(engine)
        except InputError as error:
            pytest.skip(str(error))
    with World({"a": (0, 0, 0)}, engine=engine, precompiled=precompiled) as world:
        board = world.boards["a"]
        if installed:
            board.storage.unpack()
        world.run(1)
        assert 'driver.py", line 4, in f\nZeroDivisionError' in str(board.crashes[0])
