"""Brings a board to MicroPython's prompt, and works it there with mpremote."""

import contextlib
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from mpremote.transport import TransportError, TransportExecError
from mpremote.transport_serial import SerialTransport

from rangeslot.errors import BoardError, InputError
from rangeslot.flashing.port import Port
from rangeslot.flashing.probe import CTRL_B, CTRL_C, CTRL_D, REPEAT_S, at_prompt, command_frame
from rangeslot.link import GREETING_S

_T = TypeVar("_T")
_PATIENCE_S = 10.0
_RESET_AFTER_S = 2.0
_QUIET_S = 0.1
_FOLDER = 0x4000
_ABOUT = (
    "(sys.platform, sys.implementation.version[:3], getattr(sys.implementation, '_mpy', 0), "
    "getattr(sys.implementation, '_machine', ''), machine.unique_id())"
)


@dataclass(frozen=True)
class Runtime:
    """A board's MicroPython. `mpy` tells which compiled files it loads."""

    platform: str
    version: tuple[int, ...]
    mpy: int
    machine: str
    unique_id: bytes

    @property
    def release(self) -> str:
        return ".".join(map(str, self.version))


def ask_to_exit(port: Port, protocol: int) -> bool:
    """Our firmware is deaf to Ctrl-C, and obeys `exit` only under its own protocol version."""
    port.heard = b""
    due_s = port.bench.now_s()
    deadline_s = due_s + GREETING_S
    while not at_prompt(port) and (now_s := port.bench.now_s()) < deadline_s:
        due = now_s >= due_s
        port.exchange(command_frame("exit", protocol) + CTRL_B if due else b"")
        due_s = now_s + REPEAT_S if due else due_s
    return at_prompt(port)


def interrupt(port: Port) -> bool:
    """Press Ctrl-C until there is a prompt. A program that ignores it can still be caught while it loads."""
    port.heard = b""
    started_s = port.bench.now_s()
    was_reset = False
    while not at_prompt(port) and (waited_s := port.bench.now_s() - started_s) < GREETING_S:
        if waited_s > _RESET_AFTER_S and not was_reset:
            port.pulse_reset()
            was_reset = True
        port.exchange(CTRL_C + CTRL_B)
    return at_prompt(port)


class _Stream:
    """The part of pyserial that mpremote uses. It would wait for ever on a board that has stopped."""

    def __init__(self, port: Port) -> None:
        self.write = port.write
        self._port = port
        self._waiting = bytearray()

    def inWaiting(self) -> int:
        return len(self._waiting)

    def read(self, count: int) -> bytes:
        deadline_s = self._port.bench.now_s() + _PATIENCE_S
        while len(self._waiting) < count:
            if self._port.bench.now_s() > deadline_s:
                raise BoardError(f"the board on {self._port.port} has stopped answering: check its cable and power.")
            self._waiting += self._port.read_some()
        data = bytes(self._waiting[:count])
        del self._waiting[:count]
        return data


class Prompt(SerialTransport):
    """mpremote on a port that is already open, since opening it again may reset the board."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self.device_name = port.port
        self.use_raw_paste = True
        self.mounted = self.in_raw_repl = False
        self.is_pty = True  # makes mpremote block in `read`, where it would poll and sleep
        self.synchronise()

    def synchronise(self) -> None:
        """Start afresh at the raw prompt, with nothing left over from before."""
        port = self.port
        port.write(CTRL_C)
        started_s = heard_s = port.bench.now_s()
        while (now_s := port.bench.now_s()) < min(heard_s + _QUIET_S, started_s + 2):
            heard_s = now_s if port.read() else heard_s
        self.serial = _Stream(port)
        self.enter_raw_repl(soft_reset=False)

    def runtime(self) -> Runtime:
        self.exec("import gc, machine, os, sys\ngc.collect()")
        return Runtime(*_confirmed(lambda: self.eval(_ABOUT)))

    def entries(self, folder: str = "") -> dict[str, bool]:
        """Whether each name is a folder. A folder that is missing is empty."""
        if folder and not self.entries().get(folder):
            return {}
        return {entry.name: bool(entry.st_mode & _FOLDER) for entry in _confirmed(lambda: self.fs_listdir(folder))}

    def restart(self, call: str = "reset") -> None:
        self.exec_raw_no_follow(f"import machine, time\ntime.sleep_ms(50)\nmachine.{call}()")
        self.port.bench.sleep(0.1)


def _confirmed(ask: Callable[[], _T]) -> _T:
    """The prompt has no checksum, and a garbled name would make a file that is to be kept look absent."""
    answers = [ask()]
    for _ in range(3):
        if (answer := ask()) in answers:
            return answer
        answers.append(answer)
    raise TransportError("no two answers agree")


def leave(port: Port) -> None:
    """Let the board start whatever it holds, if it still listens."""
    with contextlib.suppress(BoardError):
        port.write(CTRL_C + CTRL_C + CTRL_B + CTRL_D)
        port.read()


@contextlib.contextmanager
def as_board_errors(port: Port) -> Iterator[None]:
    """mpremote prints what it did not expect, and raises errors of many kinds on a garbled answer."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    except InputError:  # a ValueError too, but ours
        raise
    except TransportExecError as error:
        words = error.error_output.strip().rpartition("\n")[2]
        raise BoardError(f"the board on {port.port} failed at its prompt ({words}): check its cable.") from error
    except (TransportError, SyntaxError, ValueError, TypeError) as error:
        raise BoardError(f"the board on {port.port} gave a garbled answer: check its cable and power.") from error
