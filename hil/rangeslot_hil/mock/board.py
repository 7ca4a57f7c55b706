"""One board: its power, its boots, and the faults that a test can give it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from random import Random

from rangeslot import keys
from rangeslot.errors import InputError
from rangeslot.flashing import build
from rangeslot_hil.mock.air.medium import STILL, Air, Point, as_point
from rangeslot_hil.mock.engines.base import MACHINES, Crash, Engine, HeapUse, Machine
from rangeslot_hil.mock.engines.cpython import CPythonEngine
from rangeslot_hil.mock.engines.emulator.pico import Pico
from rangeslot_hil.mock.engines.installed import InstalledEngine, PromptEngine
from rangeslot_hil.mock.engines.process import MicroPythonEngine, find_interpreter
from rangeslot_hil.mock.options import BoardOptions, check_range
from rangeslot_hil.mock.processors.bus import Bus, Wiring, wiring_of
from rangeslot_hil.mock.processors.costs import MODELS
from rangeslot_hil.mock.processors.cpu import Cpu
from rangeslot_hil.mock.processors.line import Uart, Usb, UsbBesideUart
from rangeslot_hil.mock.processors.system import System
from rangeslot_hil.mock.prompt import Prompt
from rangeslot_hil.mock.radios import make_chip
from rangeslot_hil.mock.storage import Storage

_ARCHITECTURES = {"esp32": "xtensawin", "rp2": "armv6m", "micropython": "x64", "micropython32": "x86"}
_ARCHITECTURES |= {"ESP32-S3": "xtensawin", "RP2350": "armv7emsp"}
_BOOT_ERROR_S = 0.3
_ROM_REASONS = {"power": "0x1 (POWERON_RESET)", "software": "0xc (SW_CPU_RESET)", "watchdog": "0xc (SW_CPU_RESET)"}
_NOISY_TEXT_BYTES = 600


class Board:
    """Made by `World`. Every method acts at the world's present time."""

    def __init__(self, name: str, position: Point, air: Air, seed: int, options: BoardOptions) -> None:
        if options.engine not in ("python", "emulator"):
            find_interpreter(options.engine)  # to fail now, and not at the first boot
        random = Random(f"{seed}/board/{name}")
        self.name = name
        self.options = options
        self._model = MODELS[options.board].slowed(options.slowdown)
        if not options.jitter:
            self._model = replace(self._model, jitter_share=0.0)
        self._jitter = Random(f"{seed}/jitter/{name}")
        self.platform, self.later_chip = self._model.platform, self._model.later_chip
        self.unique_id = random.randbytes(6 if self.platform == "esp32" else 8)
        self.storage = Storage(self.platform)
        if options.blank:
            self.storage.erase()
        if options.hook is not None:
            self.storage.files["hook.py"] = build.read_hook(Path(options.hook))
        if options.key_file is not None:
            self.storage.files[keys.BOARD_FILE] = keys.file_content(keys.read_key(options.key_file))
        self.crashes: list[Crash] = []
        self.boots = 0
        self.in_boot_loader = False
        self.powered = False
        self.on_repl: Callable[[Board], object] | None = None  # takes the prompt's place once the firmware returns
        self.reset_on_open_s: float | None = None  # opening the port reboots the board, which takes this long
        self.wiring = Wiring(12, 11, 13, 10, 14, 9) if self.later_chip == "ESP32-S3" else wiring_of(self.platform)
        if options.cs_pin is not None:
            self.wiring.cs = options.cs_pin
        line = air.kernel, Random(f"{seed}/serial/{name}")
        self.emulator = Pico(self, *line) if options.engine == "emulator" else None
        kind = UsbBesideUart if self._model.usb_beside_uart else Uart if self.platform == "esp32" else Usb
        self.serial = self.emulator.port if self.emulator else kind(*line)
        self.entropy = Random(f"{seed}/entropy/{name}")
        self.chip = make_chip(name, air, random, options, Random(f"{seed}/antenna/{name}").uniform(-1, 1))
        self.cpu: Cpu | None = None
        self.system: System | None = None
        self._air, self._kernel = air, air.kernel
        self._cpu_ppm = random.uniform(-options.ppm, options.ppm)
        self._engine: Engine | None = None
        self._life = 0  # a boot that was overtaken by another carries an older one
        self._stall_before_send_us = 0.0
        self._reboots_at_send = 0
        air.place(self.chip, position)
        if options.powered:
            self.power_on()

    @property
    def files(self) -> dict[str, bytes]:
        """By path. An emulated board finds changes to them at its next boot."""
        if self.emulator:
            self.emulator.flash.show_files()
        return self.storage.files

    @files.setter
    def files(self, files: dict[str, bytes]) -> None:
        self.storage.files = files

    @property
    def bridged(self) -> bool:
        """Whether its port is a UART behind a bridge, whose DTR and RTS can reset it."""
        return isinstance(self.serial, Uart)

    @property
    def position(self) -> Point:
        return self._air.position(self.chip)

    def move(self, position: Sequence[float] | None = None, velocity: Sequence[float] = STILL) -> None:
        """Jump to a position, or stay, and go on at a velocity in m/s."""
        self._air.place(self.chip, self.position if position is None else as_point(position), as_point(velocity))

    def power_on(self) -> None:
        if not self.powered:
            self.powered = True
            self.chip.set_power(self.wiring.radio_fitted)
            self.reboot()

    def power_off(self) -> None:
        self.halt()
        self.powered = False
        self.chip.set_power(False)

    def reboot(self, cause: str = "power", boot_s: float | None = None) -> None:
        """Reset the processor alone. The radio carries on until the firmware resets it."""
        if not self.powered:
            return
        self.halt()
        if self.bridged:
            self.serial.emit(_rom_text(cause))
        if boot_s is None:
            boot_s = 0.0 if self.emulator else self.options.boot_s  # an image takes its own time
        self._kernel.at(self._kernel.now_us + boot_s * 1e6, self._boot, (self._life, cause))

    def halt(self) -> None:
        """Hold the processor in reset."""
        self._life += 1
        self.in_boot_loader = False
        cpu, self.cpu, self.system, self._engine, self.chip.on_irq = self.cpu, None, None, None, None
        if cpu:
            cpu.kill()
        if self.emulator:
            self.emulator.engine = None
        self.serial.attach(None)
        self.chip.set_reset_line(False)

    def stall(self, seconds: float) -> None:
        """Stop the processor for a time, as a garbage collection does."""
        check_range("the stall", seconds, 0)
        self._stall(seconds * 1e6)

    def stall_every(self, period_s: float, seconds: float) -> None:
        check_range("the period", period_s, 1e-6)
        check_range("the stall", seconds, 0)

        def pause(_: None) -> None:
            self.stall(seconds)
            self.stall_every(period_s, seconds)

        self._kernel.at(self._kernel.now_us + period_s * 1e6, pause)

    def stall_before_send(self, seconds: float) -> None:
        """Stall once, just before the next send command reaches the radio."""
        check_range("the stall", seconds, 0)
        self._stall_before_send_us = seconds * 1e6

    def reboot_at_send(self, times: int = 1) -> None:
        """Brown out the processor at each of its next send commands."""
        self._reboots_at_send = times

    def hang(self) -> None:
        """Stop the processor until the watchdog or something else resets it."""
        self._stall(math.inf)

    def fit_radio(self, fitted: bool) -> None:
        """Take the radio off the board, or put it back."""
        if fitted != self.wiring.radio_fitted:
            self.wiring.radio_fitted = fitted
            self.chip.set_power(fitted and self.powered)

    def emit_boot_text(self) -> None:
        """Put 600 bytes of boot text, mixed with bytes above 0x7F, on the port."""
        text = (_rom_text("power") * 4)[:_NOISY_TEXT_BYTES]
        self.serial.emit(bytes(byte | 0x80 if self.entropy.random() < 0.1 else byte for byte in text))

    def lock_heap(self, locked: bool) -> None:
        """Make every allocation a MemoryError. It needs a real MicroPython."""
        self._running().lock_heap(locked)

    def heap_used(self) -> HeapUse:
        """What is live after a collection. The python engine can only estimate it."""
        return self._running().heap_use()

    def _stall(self, duration_us: float) -> None:
        if processor := self.emulator.engine if self.emulator else self.cpu:
            processor.stall(duration_us)

    def _running(self) -> Engine:
        if self._engine is None:
            raise InputError(f"{self.name} is not running a program; power it and run the world past its boot")
        return self._engine

    def _boot(self, boot: tuple[int, str]) -> None:
        life, cause = boot
        if life != self._life:
            return
        options = self.options
        if self.storage.micropython is None:
            return self._find_no_program()
        self.boots += 1
        if self.emulator:
            return self._boot_image(self.emulator, cause)
        counted = options.count_statements and options.engine == "python"
        cpu = self.cpu = Cpu(self._kernel, self._model.scale, self._cpu_ppm, self.entropy, sees_loops=counted)
        self.serial.attach(cpu)
        self.system = System(self, cpu, cause)
        bus = Bus(cpu, self.chip, self.wiring, self._model, self._jitter, self._before_send)
        machine = Machine(cpu, bus, self.system, self.platform, self.files, options.heap_bytes, self.later_chip)
        from_files = self.storage.unpacked
        if options.engine != "python":
            self._engine = MicroPythonEngine(
                machine, options.engine, precompiled=options.precompiled, from_files=from_files
            )
        elif from_files:
            self._engine = InstalledEngine(machine, self.storage, self._architecture, count_statements=counted)
        else:
            self._engine = CPythonEngine(machine, count_statements=counted)
        cpu.start(lambda: self._run(machine, self._running()))

    def _boot_image(self, emulator: Pico, cause: str) -> None:
        """The `Cpu` costs nothing: it only keeps the emulator's place in the kernel's order of events."""
        cpu = self.cpu = Cpu(self._kernel, 0.0, 0.0, self.entropy, sees_loops=False)
        self.serial.attach(cpu)
        self.system = System(self, cpu, cause)
        engine = self._engine = emulator.boot(cpu, cause, self._cpu_ppm, self._before_send)
        cpu.start(engine.run)

    @property
    def _architecture(self) -> str:
        """What its .mpy files must be compiled for: under a real MicroPython, this computer."""
        return _ARCHITECTURES.get(self.options.engine) or _ARCHITECTURES[self.later_chip or self.platform]

    def _find_no_program(self) -> None:
        """An ESP32's ROM complains for ever. An RP2040 would offer its UF2 drive, which is not modelled."""
        if self.platform == "esp32":
            self.serial.emit(b"invalid header: 0xffffffff\r\n" * 4)
            self.reboot("watchdog", _BOOT_ERROR_S)

    def _program(self) -> str:
        if self.options.program is not None:
            return self.options.program
        if not self.storage.unpacked:
            return build.MAIN.decode()
        return b"\n".join(self.files.get(name, b"") for name in ("boot.py", "main.py")).decode(errors="replace")

    def _run(self, machine: Machine, engine: Engine) -> None:
        cpu, last_words = machine.cpu, b""
        try:
            engine.run(self._program())
        except Crash as crash:
            self.crashes.append(crash)
            last_words = str(crash).replace("\n", "\r\n").encode()
        self._engine = self.chip.on_irq = None
        self.serial.set_interrupt_byte(-1)  # at the prompt, Ctrl-C is only input
        cpu.forget_interrupts()
        cpu.sync()
        version = ".".join(map(str, self.storage.micropython or ()))
        name = machine.later_name or MACHINES[self.platform]
        banner = f'MicroPython v{version}; {name}\r\nType "help()" for more information.\r\n>>> '
        self.serial.emit(last_words + banner.encode())
        if self.on_repl is None:
            new_engine = partial(PromptEngine, machine, self.storage, self._architecture, self._enter_boot_loader)
            Prompt(self.serial, cpu, banner.encode(), new_engine).serve()
            machine.system.reset()
        elif not last_words:
            self.on_repl(self)

    def _enter_boot_loader(self) -> None:
        """The boot loaders are not modelled: the board stays silent until it is reset."""
        assert self.cpu
        self.in_boot_loader = True
        self.hang()
        self.cpu.sync()

    def _before_send(self) -> None:
        assert self.cpu and self.system
        self.cpu.t += self._stall_before_send_us
        self._stall_before_send_us = 0.0
        if self._reboots_at_send:
            self._reboots_at_send -= 1
            self.system.restart("power")


def _rom_text(cause: str) -> bytes:
    """What an ESP32 prints before MicroPython starts."""
    return (
        f"ets Jul 29 2019 12:21:46\r\n\r\nrst:{_ROM_REASONS[cause]},boot:0x13 (SPI_FAST_FLASH_BOOT)\r\n"
        "configsip: 0, SPIWP:0xee\r\nmode:DIO, clock div:2\r\nload:0x3fff0030,len:4892\r\nentry 0x400805b0\r\n"
    ).encode()
