"""The rest of what MicroPython asks of a board: standard streams, files, the watchdog and resets."""

import errno
import math
from random import Random
from typing import Any, Protocol

from rangeslot_hil.mock.kernel import Violation
from rangeslot_hil.mock.processors import costs
from rangeslot_hil.mock.processors.cpu import Cpu
from rangeslot_hil.mock.processors.line import Line, Usb

READABLE, WRITABLE = 1, 4  # POLLIN and POLLOUT

# machine.reset_cause() for each way of starting. The RP2040 port restarts itself through its watchdog.
_RESET_CAUSES = {"esp32": {"power": 1, "software": 2, "watchdog": 3}, "rp2": {"power": 1, "software": 3, "watchdog": 3}}
_CLOCKS_HZ = {"esp32": (80_000_000, 160_000_000, 240_000_000), "rp2": range(48_000_000, 270_000_001, 1_000_000)}
# RP2040 Datasheet, 2.1.2 and 4.1.4. The pico-sdk's headers give the RP2350 the same.
_USB_INTE, _SET, _CLEAR, _FRAME_START = 0x50110090, 0x2000, 0x3000, 1 << 17


class Mainboard(Protocol):
    """What outlasts a boot."""

    platform: str
    later_chip: str | None
    unique_id: bytes
    entropy: Random
    cpu: Cpu | None

    @property
    def serial(self) -> Line: ...

    @property
    def files(self) -> dict[str, bytes]: ...

    def reboot(self, cause: str = ...) -> None: ...


class System:
    def __init__(self, board: Mainboard, cpu: Cpu, cause: str) -> None:
        self._board, self._cpu, self._line, self._cause = board, cpu, board.serial, cause
        self._flash_scale = 1.0 if cpu.scale else 0.0
        self._watchdog_us = self._bites_us = math.inf
        self._hz = costs.BOOT_HZ[board.later_chip or board.platform]

    def poll(self, wanted: int, timeout_ms: int) -> int:
        """Which of READABLE and WRITABLE hold. A negative timeout waits for ever."""
        cpu, line = self._cpu, self._line
        cpu.charge(costs.POLL)
        cpu.schedule()
        until_us = cpu.t + timeout_ms * 1000 if timeout_ms >= 0 else math.inf
        cpu.sync()
        while True:
            ready = wanted & (line.readable() * READABLE | line.writable() * WRITABLE)
            if ready or cpu.t >= until_us:
                return ready
            line.wait(cpu, until_us)

    def read_stdin(self, into: Any, count: int) -> None:
        self._cpu.charge(costs.STREAM_CALL + costs.STREAM_BYTE * count)
        memoryview(into).cast("B")[:count] = self._line.read(self._cpu, count)

    def write_stdout(self, data: Any, offset: int, count: int) -> int:
        self._cpu.charge(costs.STREAM_CALL + costs.STREAM_BYTE * count)
        return self._line.write(self._cpu, bytes(memoryview(data))[offset : offset + count])

    def kbd_intr(self, byte: int) -> None:
        self._settle(costs.BUILTIN)
        self._line.set_interrupt_byte(byte)

    def set_baud(self, baud: int) -> None:
        self._settle(costs.BUILTIN)
        self._line.baud = baud

    def freq(self, hz: int) -> int:
        """The processor's clock, after setting it unless `hz` is 0. Every price follows it."""
        self._settle(costs.BUILTIN)
        if hz:
            if hz not in _CLOCKS_HZ[self._board.platform]:
                raise ValueError("cannot change frequency")
            self._cpu.scale *= self._hz / hz
            self._hz = hz
        return self._hz

    def peek(self, address: int) -> int:
        self._settle(costs.SUBSCRIPT)
        return _FRAME_START if self._usb(address == _USB_INTE).counting_frames else 0

    def poke(self, address: int, value: int) -> None:
        self._settle(costs.SUBSCRIPT)
        usb = self._usb(address in (_USB_INTE + _SET, _USB_INTE + _CLEAR) and not value & ~_FRAME_START)
        usb.mute_frames(self._cpu, address == _USB_INTE + _CLEAR and bool(value))

    def _usb(self, known: bool) -> Usb:
        if not (known and self._board.platform == "rp2" and isinstance(self._line, Usb)):
            raise Violation("of the processor's registers, the mock has only a Pico's switch for USB frame starts")
        return self._line

    def unique_id(self) -> bytes:
        self._settle(costs.ALLOCATION)
        return self._board.unique_id

    def urandom(self, count: int) -> bytes:
        self._settle(costs.ALLOCATION)
        return self._board.entropy.randbytes(count)

    def reset_cause(self) -> int:
        self._settle(costs.BUILTIN)
        return _RESET_CAUSES[self._board.platform][self._cause]

    def reset(self) -> None:
        self.restart("software")

    def restart(self, cause: str) -> None:
        """Reset the processor from inside. It never returns."""
        self._settle(costs.BUILTIN)
        self._cpu.kernel.at(self._cpu.kernel.now_us, self._reboot, cause)
        self._cpu.stall(math.inf)
        self._cpu.sync()

    def start_watchdog(self, timeout_ms: int) -> None:
        self._settle(costs.BUILTIN)
        self._watchdog_us = timeout_ms * 1000.0
        self.feed_watchdog()
        self._cpu.kernel.at(self._bites_us, self._check_watchdog)

    def feed_watchdog(self) -> None:
        self._settle(costs.BUILTIN)
        self._bites_us = self._cpu.t + self._watchdog_us

    def load(self, name: str) -> bytes:
        self._flash(costs.FLASH_READ_US)
        return bytes(self._board.files[self._existing(name)])

    def save(self, name: str, data: bytes) -> None:
        """Replace a file whole, as littlefs does on close. A power cut before the end leaves the old one."""
        self._flash(costs.FLASH_WRITE_US)
        self._board.files[name.lstrip("/")] = data

    def remove(self, name: str) -> None:
        self._flash(costs.FLASH_WRITE_US)
        del self._board.files[self._existing(name)]

    def rename(self, old: str, new: str) -> None:
        self._flash(costs.FLASH_WRITE_US)
        self._board.files[new.lstrip("/")] = self._board.files.pop(self._existing(old))

    def names(self) -> bytes:
        """Every file's name, one a line."""
        self._flash(costs.FLASH_READ_US)
        return "\n".join(sorted(self._board.files)).encode()

    def _existing(self, name: str) -> str:
        if name.lstrip("/") not in self._board.files:
            raise OSError(errno.ENOENT, "ENOENT")
        return name.lstrip("/")

    def _settle(self, price_us: float) -> None:
        self._cpu.charge(price_us)
        self._cpu.sync()

    def _flash(self, duration_us: float) -> None:
        self._cpu.schedule()
        self._cpu.t += duration_us * self._flash_scale
        self._settle(costs.BUILTIN)
        self._cpu.scheduled()  # between blocks; while one is written, interrupts are off and no event comes

    def _check_watchdog(self, _: None) -> None:
        if self._board.cpu is self._cpu and self._cpu.kernel.now_us < self._bites_us:
            self._cpu.kernel.at(self._bites_us, self._check_watchdog)
        else:
            self._reboot("watchdog")

    def _reboot(self, cause: str) -> None:
        if self._board.cpu is self._cpu:
            self._board.reboot(cause)
