"""One boot of an emulated Pico: a Node.js process, kept in lock step with the mock.

`js/link.mjs` is the other end of the pipe. The emulator runs ahead until it needs to know something, and at most half
a millisecond. It then sends the events since it last did, each with its time, and waits for a reply to the last.
While it waits, it also takes orders, which are JSON.
"""

import json
import os
import struct
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from subprocess import PIPE, Popen
from tempfile import TemporaryFile
from typing import IO, Any

from rangeslot.errors import BoardError, InputError
from rangeslot_hil.mock.engines.base import HeapUse
from rangeslot_hil.mock.engines.emulator.parts import Parts
from rangeslot_hil.mock.engines.emulator.snapshot import Snapshot
from rangeslot_hil.mock.engines.emulator.wires import Wires
from rangeslot_hil.mock.kernel import Violation
from rangeslot_hil.mock.processors.cpu import Cpu

_MAIN = Path(__file__).with_name("js") / "main.mjs"
_LENGTH = struct.Struct("<I")
_EVENT = struct.Struct("<dBII")  # time, kind, value, the length of what follows
# Zero; the IRQ line; the port's state and openings; until when the line holds; until when the processor is stalled;
# the room in the host's buffer; the lengths of the host's bytes and of the answer. Foreseen reads fill the rest.
_REPLY = struct.Struct("<xBBBddiHH")
_WATCHDOG_REASONS = {"power": 0, "watchdog": 1, "software": 2}


class EmulatorEngine:
    _process: "Popen[bytes]"
    _complaints: IO[bytes]

    def __init__(self, pico: Parts, cpu: Cpu, cause: str, ppm: float, on_send: Callable[[], None]) -> None:
        board = pico.board
        self._pico, self._cpu, self._on_send = pico, cpu, on_send
        self.wires = Wires(board.chip, board.wiring, self._before_send)
        self._stalled_until_us = 0.0
        self._setup = {
            "start_us": cpu.t,
            "ppm": ppm,
            "seed": board.entropy.getrandbits(31),
            "unique_id": list(board.unique_id.ljust(8, b"\0")[:8]),
            "wiring": asdict(board.wiring),
            "longest_header": board.chip.longest_header,
            "watchdog_reason": _WATCHDOG_REASONS[cause],
            "translate": board.options.translate,
        }
        self._handlers: tuple[Callable[[int, bytes], bytes | None], ...] = (
            *(self._sync, self.wires.read, self.wires.write, self.wires.hold_in_reset, self.wires.refuse),
            *(self._serial, self._usb_lost, pico.flash.write, self._restart, self._enter_boot_loader, self._fault),
        )

    def run(self, program: str = "") -> None:
        """Until the processor is reset. The program is in the flash."""
        tools = self._pico.tools
        command = [tools.node, str(_MAIN), str(tools.rp2040js)]
        quiet = {**os.environ, "NODE_OPTIONS": ""}  # a user's options might print into the pipe
        with (
            TemporaryFile() as self._complaints,
            Popen(
                command, stdin=PIPE, stdout=PIPE, stderr=self._complaints, env=quiet, start_new_session=True
            ) as self._process,
        ):
            assert self._process.stdin and self._process.stdout
            self._to, self._from = self._process.stdin.fileno(), self._process.stdout.fileno()
            try:
                self._send(tools.rom + self._pico.flash.contents + json.dumps(self._setup).encode())
                while True:
                    self._serve(self._receive())
            finally:
                self._process.kill()

    def stall(self, duration_us: float) -> None:
        self._stalled_until_us = max(self._stalled_until_us, self._cpu.kernel.now_us + duration_us)

    def lock_heap(self, locked: bool) -> None:
        raise InputError("the emulator cannot lock the heap; use the micropython32 engine for that")

    def heap_use(self) -> HeapUse:
        return HeapUse(self.snapshot().live_bytes(), 0)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.order("memory"), self._pico.flash.contents)

    def order(self, name: str, **details: Any) -> bytes:
        """The board notices nothing of it."""
        self._send(json.dumps({"name": name, **details}).encode())
        return self._receive()

    def _serve(self, events: bytes) -> None:
        cpu, port, at, answer = self._cpu, self._pico.port, 0, None
        while at < len(events):
            time_us, kind, value, length = _EVENT.unpack_from(events, at)
            at += _EVENT.size + length
            if time_us > cpu.t:
                cpu.t = time_us
            cpu.sync()
            answer = self._handlers[kind](value, events[at - length : at])
        irq, holds_until_us, foreseen = self.wires.foretell()
        typed, answer = port.take_typed(), answer or b""
        state = (port.is_open | port.dtr << 1, port.openings & 0xFF)
        head = _REPLY.pack(irq, *state, holds_until_us, self._stalled_until_us, port.room, len(typed), len(answer))
        self._send(head + typed + answer + foreseen)

    def _before_send(self) -> None:
        began_us = self._cpu.t
        self._on_send()
        if self._cpu.t > began_us:
            self.stall(self._cpu.t - began_us)
            self._cpu.sync()

    def _sync(self, under_way: int, _: bytes) -> None:
        self._pico.port.under_way = under_way

    def _serial(self, _: int, data: bytes) -> None:
        self._pico.port.emit(data)

    def _usb_lost(self, _: int, event: bytes) -> None:
        self._pico.lost_usb_events.append((self._cpu.t * 1e-6, event.decode()))

    def _restart(self, reason: int, _: bytes) -> None:
        assert self._pico.board.system
        self._pico.board.system.restart("watchdog" if reason == _WATCHDOG_REASONS["watchdog"] else "software")

    def _enter_boot_loader(self, *_: object) -> None:
        self._pico.board.in_boot_loader = True
        self._cpu.stall(float("inf"))
        self._cpu.sync()

    def _fault(self, _: int, what: bytes) -> None:
        raise Violation(f"{self._pico.board.name} at {self._cpu.t * 1e-6:.6f} s: a hard fault, from {what.decode()}")

    def _send(self, message: bytes) -> None:
        message = _LENGTH.pack(len(message)) + message
        try:
            while message:
                message = message[os.write(self._to, message) :]
        except OSError:
            raise self._death() from None

    def _receive(self) -> bytes:
        message = b""
        while len(message) < _LENGTH.size or len(message) - _LENGTH.size < _LENGTH.unpack_from(message)[0]:
            if not (data := os.read(self._from, 65_536)):
                raise self._death()
            message += data
        return message[_LENGTH.size :]

    def _death(self) -> BoardError:
        status = self._process.wait()
        self._complaints.seek(0)
        lines = self._complaints.read().decode(errors="replace").splitlines()
        cause = next((line for line in lines if "Error" in line), f"status {status}")
        return BoardError(f"the emulator of {self._pico.board.name} has stopped ({cause}): run the command again.")
