import gc
import os
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import settings

from rangeslot_hil.mock.engines import base, cpython
from rangeslot_hil.mock.processors.costs import MODELS

gc.set_threshold(50_000, 20, 100)  # the mock makes many short-lived objects, and few cycles

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """Find a third-party data file, or skip the test when it is absent."""

    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"needs the third-party file ../shared/data/{name}")
        return DATA / name

    return find


@pytest.fixture(scope="session")
def pico_image():
    """The path of a MicroPython image for the emulator, or a skip."""
    if not os.environ.get("RANGESLOT_PICO_IMAGE"):
        pytest.skip("needs a Pico's MicroPython: set RANGESLOT_PICO_IMAGE to an RPI_PICO .uf2")
    return Path(os.environ["RANGESLOT_PICO_IMAGE"]).absolute()


_JITTERY = MODELS["esp32"]


@pytest.fixture(scope="session", autouse=True)
def _steady_esp32():
    """Without the ESP32's jitter, a test can tell that its own fault has cost no report."""
    MODELS["esp32"] = replace(_JITTERY, jitter_share=0.0)


@pytest.fixture
def jitter(monkeypatch):
    """The ESP32 model as users get it."""
    monkeypatch.setitem(MODELS, "esp32", _JITTERY)


@pytest.fixture(scope="session", autouse=True)
def _spi_driver():
    """Boards find no registers that they know, and use `machine.SPI`: that simulates several times faster."""
    cpython.MACHINES = dict.fromkeys(base.MACHINES, base.NO_REGISTERS)


@pytest.fixture
def registers(monkeypatch):
    """The processors as users get them, with SPI registers for the firmware to drive."""
    monkeypatch.setattr(cpython, "MACHINES", base.MACHINES)
