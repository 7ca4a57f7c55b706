import ast
from pathlib import Path
from textwrap import dedent

import pytest
import serial

from rangeslot.errors import InputError
from rangeslot_hil.mock import World, find_interpreter

DRIVER = Path(__file__).with_name("driver.py").read_bytes()
DRIVERS = {"dw1000": DRIVER, "dw3000": Path(__file__).with_name("driver3000.py").read_bytes()}
QUIET = {"board": "rp2040", "boot_s": 0, "noise_m": 0, "ppm": 0, "drift_ppb_per_s": 0, "heap_bytes": 9_000_000}


class Lab:
    """Boards with perfect clocks that run small programs. `start()` has ended by 12 ms."""

    def __init__(self, **options):
        self.world = World({}, **QUIET | options)
        self.truth = self.world.truth
        self.ports = {}
        self._texts = {}

    def add(self, name, program, x=0.0, **options):
        board = self.world.add(name, (x, 0, 0), program=f"from hook import *\n{dedent(program)}", **options)
        board.files["hook.py"] = DRIVERS[board.options.chip]
        board.serial.host_buffer_bytes = 1 << 20
        self.ports[name] = serial.serial_for_url(self.world.url(name), 115200, timeout=0)
        return board

    def run(self, seconds=0.1):
        self.world.run(seconds)
        assert [str(crash) for board in self.world.boards.values() for crash in board.crashes] == []

    def text(self, name):
        self._texts[name] = self._texts.get(name, b"") + self.ports[name].read(1 << 20)
        return self._texts[name]

    def reports(self, name):
        """The arguments of each `report` so far. A single one is given bare."""
        lines = self.text(name).decode("latin-1").split("\r\n")[:-1]
        found = [ast.literal_eval(line.partition("= ")[2]) for line in lines if line.lstrip("> ").startswith("= ")]
        return [values[0] if len(values) == 1 else values for values in found]

    def alone(self, program, seconds=0.1, **options):
        """Run one more board, and return its reports."""
        name = f"board{len(self.ports)}"
        self.add(name, program, **options)
        self.run(seconds)
        return self.reports(name)

    def inject(self, time_s, body=b"0123456789", x=3.0, like="a"):
        self.world.at(time_s, lambda: self.world.inject(body, (x, 0, 0), like=like))


@pytest.fixture
def make_lab():
    labs = []

    def make(**options):
        labs.append(Lab(**options))
        return labs[-1]

    yield make
    for lab in labs:
        lab.world.close()


@pytest.fixture
def lab(make_lab):
    return make_lab()


@pytest.fixture(params=["micropython", "micropython32"])
def real_engine(request):
    try:
        find_interpreter(request.param)
    except InputError as error:
        pytest.skip(str(error))
    return request.param
