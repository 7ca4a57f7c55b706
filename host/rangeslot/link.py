"""A serial port to a board, whose failures are sentences."""

import contextlib
import errno
import re
import sys
from typing import Any

import serial
from serial.tools import list_ports

from rangeslot.bench import Bench
from rangeslot.coordinator import advice
from rangeslot.coordinator.requests import GREETING
from rangeslot.coordinator.speed import USUAL_BAUD
from rangeslot.errors import BoardError
from rangeslot.portnames import device_of
from rangeslot_protocol import wire
from rangeslot_protocol.framing import Deframer, Noise
from rangeslot_protocol.message import Message, ProtocolError

if sys.platform == "win32":
    _PORT_ERRORS = (OSError,)
else:
    import termios

    _PORT_ERRORS = (OSError, termios.error)

GREETING_S = 6.0  # opening a port may reset the board, which then takes a few seconds to boot
_READ_S, _SHORTEST_READ_S = 0.02, 0.002
_REPEAT_S = 0.4
_SILICON_LABS = 0x10C4
# On Windows pyserial keeps only the repr of the cause, whose words are in the user's language. Its last number is the
# system's code. The class is not enough: a device that does not function (31) is a PermissionError too.
_WINDOWS_CAUSE = re.compile(r"Error\(\d+, .*, None, (\d+)\)$")
_WINDOWS_CODES = {2: errno.ENOENT, 3: errno.ENOENT, 5: errno.EBUSY, 32: errno.EBUSY, 170: errno.EBUSY}


def silent(port: str) -> BoardError:
    return BoardError(
        f"no Rangeslot firmware answered on {port} within {GREETING_S:g} s: check that it is the board's port "
        f"(`rangeslot ports`), and run `rangeslot flash` on it."
    )


def busy(port: str) -> BoardError:
    return BoardError(f"the port {port} is busy: stop the program that has it open, such as `rangeslot run`.")


def _cannot_open(port: str, error: Exception) -> BoardError:
    cause = _WINDOWS_CAUSE.search(str(error))
    code = _WINDOWS_CODES.get(int(cause[1])) if cause else getattr(error, "errno", None)
    if code in (errno.EBUSY, errno.EAGAIN):
        return busy(port)
    if code in (errno.ENOENT, errno.ENXIO, errno.ENODEV):
        return BoardError(f"there is no port {port}: plug the board in, and list the ports with `rangeslot ports`.")
    if code in (errno.EACCES, errno.EPERM):
        return BoardError(f"you may not open {port}: join the group that owns it (often dialout) and log in again.")
    return BoardError(f"{port} does not open as a serial port ({error}): choose one from `rangeslot ports`.")


def _sets_lines_apart(port: str) -> bool:
    """Windows' driver for the CP210x does, the first time that it opens a port, and RTS alone resets an ESP32."""
    return sys.platform == "win32" and any(
        (info.device, info.vid) == (device_of(port), _SILICON_LABS) for info in list_ports.comports()
    )


class Link:
    """Open from construction until `close`. `dtr` and `rts` are set as it opens; both set resets no usual board."""

    def __init__(self, bench: Bench, port: str, *, dtr: bool = True, rts: bool = True) -> None:
        self.port = port
        self._bench = bench
        self._deframer = Deframer()
        self._sequence = 0
        self._baud = USUAL_BAUD
        self._repeat_s = 0.0
        try:
            self._serial = bench.serial(port)
            self._serial.baudrate = USUAL_BAUD
            self._serial.timeout = _READ_S
            self._serial.write_timeout = 0.2
            self._serial.exclusive = True
            in_turn = _sets_lines_apart(port)
            self._serial.dtr, self._serial.rts = dtr and not in_turn, rts and not in_turn
            self._serial.open()
            if in_turn:
                self._serial.dtr = dtr
                self._serial.rts = rts
        except (*_PORT_ERRORS, ValueError) as error:
            raise _cannot_open(port, error) from error

    def __enter__(self) -> "Link":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with contextlib.suppress(*_PORT_ERRORS):
            self._serial.rts = False  # DTR falling first would reset an ESP32
        with contextlib.suppress(*_PORT_ERRORS):
            self._serial.close()

    def abandon(self) -> None:
        """Close without sending what is still queued, which the system would wait 30 s for on a hung board."""
        with contextlib.suppress(*_PORT_ERRORS):
            self._serial.reset_output_buffer()
        self.close()

    def set_baud(self, baud: int) -> None:
        """A port that cannot take a rate keeps its own. The board then hears no command, and comes back to it."""
        if baud != self._baud:
            self._baud = baud
            with contextlib.suppress(*_PORT_ERRORS, ValueError, NotImplementedError):
                self._serial.baudrate = baud

    def hurry(self, read_s: float) -> None:
        """Let `read` wait no longer than this."""
        if read_s < _READ_S:
            with contextlib.suppress(*_PORT_ERRORS):  # the next read tells of a port that has gone
                self._serial.timeout = max(read_s, _SHORTEST_READ_S)

    def read(self) -> bytes:
        """What arrives in the next 20 ms."""
        try:
            return bytes(self._serial.read(4096))
        except _PORT_ERRORS as error:
            raise self._gone() from error

    def write(self, data: bytes) -> None:
        try:
            if data:
                self._serial.write(data)
        except serial.SerialTimeoutException:
            pass  # the board is not reading; commands are repeated anyway
        except _PORT_ERRORS as error:
            raise self._gone() from error

    def _gone(self) -> BoardError:
        return BoardError(f"the port {self.port} has gone: check the board's cable and power.")

    def greet(self, timeout_s: float = GREETING_S) -> Any:
        """The board's `hello`. For a port that no coordinator is using."""
        return self._ask("greet", "hello", timeout_s).body

    def try_greeting(self, blind_repeat_s: float) -> Any:
        """20 ms of `greet`, for a caller with other work: the `hello`, or None so far.

        A port that says nothing is greeted only every `blind_repeat_s`. A relay may keep all that it is sent, and a
        gateway works off one command a superframe.
        """
        message = self._try("greet", "hello", blind_repeat_s)
        return message.body if message else None

    def command(self, kind: str, timeout_s: float = GREETING_S) -> str:
        """Send a command that has no fields, and return its result. For a port that no coordinator is using."""
        return str(self._ask(kind, "ack", timeout_s).body.result)

    def _ask(self, kind: str, answer: str, timeout_s: float) -> Message:
        self._sequence = (self._sequence + 1) % 256
        self._repeat_s = self._bench.now_s()
        deadline_s = self._repeat_s + timeout_s
        while self._bench.now_s() < deadline_s:
            if message := self._try(kind, answer):
                return message
        raise silent(self.port)

    def _try(self, kind: str, answer: str, repeat_s: float = _REPEAT_S) -> Message | None:
        if (now_s := self._bench.now_s()) >= self._repeat_s:
            self._repeat_s = now_s + repeat_s
            self.write(GREETING if kind == "greet" else wire.encode(kind, {}, self._sequence))
        for packet in self._deframer.feed(self.read()):
            self._repeat_s = min(self._repeat_s, now_s + _REPEAT_S)
            try:
                message = None if isinstance(packet, Noise) else wire.decode(packet)
            except wire.VersionError as error:
                raise BoardError(f"the board on {self.port} {advice.other_version(error.version)}") from error
            except ProtocolError:
                continue
            if message and message.kind == answer and message.body.get("sequence") in (None, self._sequence):
                return message
        return None
