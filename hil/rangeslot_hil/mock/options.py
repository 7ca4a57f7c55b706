"""What may differ from one board to the next."""

import math
from dataclasses import dataclass
from pathlib import Path

from rangeslot.errors import InputError
from rangeslot_hil.mock.processors.costs import MODELS

ENGINES = ("python", "micropython", "micropython32", "emulator")
CHIPS = ("dw1000", "dw3000")
MIXED = "mixed"  # for a whole `World`: its boards take the chips in turn


@dataclass(frozen=True)
class BoardOptions:
    """`World` takes these as defaults for all its boards, and `World.add` for one. None means drawn from the seed."""

    board: str = "esp32"  # the cost model, which also fixes the port and the wiring
    chip: str = "dw1000"
    slowdown: float = 1.0
    jitter: bool = True  # an ESP32's SPI driver is slow now and then
    engine: str = "python"
    count_statements: bool = True  # only the python engine can
    precompiled: bool = False  # a real MicroPython loads the firmware from .mpy files, not from source
    heap_bytes: int = 160_000
    program: str | None = None  # source text to run in place of the firmware
    blank: bool = False  # it has MicroPython and no firmware, until it is flashed
    powered: bool = True
    boot_s: float = 0.1  # from power or reset to the program's first line
    cs_pin: int | None = None  # 21 on Makerfabs' board with a display
    ppm: float = 20.0  # each crystal's error is drawn from within this, either way
    clock_ppm: float | None = None  # the radio's, exactly
    drift_ppb_per_s: float | None = None
    rate_step_ppm: float = 0.0  # how much faster the radio's clock runs while its receiver is off
    wrap_after_s: float | None = None  # from a reset of the radio to the wrap of its counter
    noise_m: float = 0.03  # of each receive stamp, one sigma
    antenna_ticks: float | None = None  # the true delay, each way; None is what is usual for the chip
    antenna_error_m: float = 0.0  # up to this much range, either way, is drawn and added to that delay
    image: str | Path | None = None  # the emulator's .uf2; None is the one that `rangeslot flash` pins
    translate: bool = True  # the emulator's fast path, which changes no cycle
    hook: str | Path | None = None  # a file that it holds as hook.py
    key_file: str | Path | None = None  # a network key that it has been flashed with

    def __post_init__(self) -> None:
        check_choice("board", self.board, tuple(MODELS))
        check_choice("chip", self.chip, CHIPS)
        check_choice("engine", self.engine, ENGINES)
        if self.engine == "emulator" and self.board != "rp2040":
            raise InputError(f"the emulator is of an RP2040, not of the board {self.board!r}: leave --board out.")
        check_range("slowdown", self.slowdown, 0, 1000)
        check_range("heap_bytes", self.heap_bytes, 16_000, 1e9)
        check_range("boot_s", self.boot_s, 0, 60)
        check_range("ppm", self.ppm, 0, 1000)
        check_range("clock_ppm", self.clock_ppm or 0, -1000, 1000)
        check_range("drift_ppb_per_s", self.drift_ppb_per_s or 0, -1e4, 1e4)
        check_range("rate_step_ppm", self.rate_step_ppm, -1000, 1000)
        check_range("wrap_after_s", self.wrap_after_s or 0, 0, 17.2)
        check_range("noise_m", self.noise_m, 0, 1000)
        check_range("antenna_error_m", self.antenna_error_m, 0, 50)
        check_range("antenna_ticks", self.antenna_ticks or 0, 0, 65_535)


def check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"the mock has no {name} {value!r}; choose from {', '.join(choices)}")


def check_range(name: str, value: float, least: float, most: float = math.inf) -> None:
    if not (least <= value <= most and math.isfinite(value)):
        wanted = f"from {least:g} to {most:g}" if most < math.inf else f"of {least:g} or more"
        raise InputError(f"{name} cannot be {value:g}; give a finite number {wanted}")
