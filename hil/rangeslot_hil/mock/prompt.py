"""MicroPython's prompt on a board's serial line: the friendly one, the raw one, and raw paste (its pyexec.c)."""

import ast
import math
from collections.abc import Callable
from contextlib import suppress

from rangeslot_hil.mock.engines.base import Crash, Engine
from rangeslot_hil.mock.processors.cpu import Cpu
from rangeslot_hil.mock.processors.line import Line

_CTRL_A, _CTRL_B, _CTRL_C, _CTRL_D, _CTRL_E = range(1, 6)
_RETURN, _BACKSPACES = 13, (8, 127)
_PROMPT = b">>> "
_RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n>"
_SOFT_REBOOT = b"MPY: soft reboot\r\n"
_WINDOW = 128
_DOZE_US = 400  # lets a few bytes gather, which saves the simulation an event for each


class Prompt:
    """The friendly prompt takes single lines. A soft reset there restarts the board, and so ends `serve`."""

    def __init__(self, line: Line, cpu: Cpu, banner: bytes, new_engine: Callable[[], Engine]) -> None:
        self._line, self._cpu, self._banner, self._new_engine = line, cpu, banner, new_engine
        self._engine: Engine | None = None

    def serve(self) -> None:
        """Runs in the processor's greenlet, once the banner has been printed."""
        typed = bytearray()
        while True:
            key = self._key()
            if key == _CTRL_A and not typed:
                self._serve_raw()
                self._say(b"\r\n" + self._banner)
            elif key == _CTRL_B and not typed:
                self._say(b"\r\n" + self._banner)
            elif key == _CTRL_D and not typed:
                return self._say(b"\r\n" + _SOFT_REBOOT)
            elif key in (_CTRL_C, _RETURN):
                self._say(b"\r\n")
                self._say((self._run(_printing(typed)) if key == _RETURN and typed.strip() else b"") + _PROMPT)
                typed.clear()
            elif key in _BACKSPACES and typed:
                typed.pop()
                self._say(b"\b\x1b[K")
            elif 32 <= key < 127:
                typed.append(key)
                self._say(bytes([key]))

    def _serve_raw(self) -> None:
        self._say(b"\r\n" + _RAW_BANNER)
        code = bytearray()
        while (key := self._key()) != _CTRL_B:
            if key == _CTRL_A and code == bytes([_CTRL_E]) + b"A":
                self._paste()
            elif key == _CTRL_A:
                self._say(_RAW_BANNER)
            elif key == _CTRL_D and code:
                self._say(b"OK")
                self._say(b"\x04" + self._run(code) + b"\x04>")
            elif key == _CTRL_D:
                self._engine = None
                self._say(b"OK\r\n" + _SOFT_REBOOT + _RAW_BANNER)
            elif key != _CTRL_C:
                code.append(key)
                continue
            code.clear()

    def _paste(self) -> None:
        self._say(b"R\x01" + _WINDOW.to_bytes(2, "little") + b"\x01")
        code = bytearray()
        while (key := self._key()) not in (_CTRL_C, _CTRL_D):
            code.append(key)
            if len(code) % _WINDOW == 0:
                self._say(b"\x01")
        self._say(b"\x04")
        self._say(b"\x04" + (self._run(code) if key == _CTRL_D else b"KeyboardInterrupt: \r\n") + b"\x04>")

    def _run(self, code: bytes | bytearray) -> bytes:
        """Returns the traceback, if there is one."""
        self._engine = self._engine or self._new_engine()
        self._line.set_interrupt_byte(_CTRL_C)
        last_words = ""
        try:
            self._engine.run(code.decode(errors="replace"))
        except Crash as crash:
            last_words = str(crash)
        self._line.set_interrupt_byte(-1)
        self._cpu.forget_interrupts()
        return last_words.replace("\n", "\r\n").encode()

    def _key(self) -> int:
        while not self._line.readable():
            self._line.wait(self._cpu, math.inf)
            self._cpu.sleep_us(_DOZE_US)
        return self._line.read(self._cpu, 1)[0]

    def _say(self, data: bytes) -> None:
        self._line.write(self._cpu, data)


def _printing(line: bytearray) -> bytes:
    """The line, made to print its value if it has one."""
    with suppress(SyntaxError, ValueError, RecursionError, MemoryError):
        expression = ast.unparse(ast.parse(line.strip().decode(), mode="eval"))
        return f"_ = {expression}\nif _ is not None: print(repr(_))".encode()
    return bytes(line)
