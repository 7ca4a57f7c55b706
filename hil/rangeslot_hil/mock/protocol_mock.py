"""pyserial's handler for the `mock://` URLs that `World.url` gives. Reading is what makes simulated time pass."""

import errno
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

import serial

from rangeslot_hil.mock.board import Board

_LONGEST_READ_S = 3600.0  # stands in for a timeout of None

_boards: WeakValueDictionary[str, Board] = WeakValueDictionary()
_numbers = count(1)


def plug_in(board: Board) -> str:
    """Offer a board's port under a new URL."""
    if __package__ not in serial.protocol_handler_packages:
        serial.protocol_handler_packages.append(__package__)
    url = f"mock://port{next(_numbers)}"
    _boards[url] = board
    return url


def unplug(url: str) -> None:
    board = _boards.pop(url, None)
    if board:
        board.serial.set_open(False)


class Serial(serial.SerialBase):
    _board: Board
    _in_reset = False

    def open(self) -> None:
        board = _boards.get(self.port or "")
        if board is None:
            raise serial.SerialException(errno.ENOENT, f"could not open port {self.port}: No such file or directory")
        if board.serial.is_open:
            raise serial.SerialException(errno.EBUSY, f"could not open port {self.port}: Device or resource busy")
        self._board, self.is_open = board, True
        board.serial.set_open(True)
        self._reconfigure_port()
        if board.reset_on_open_s is not None:
            board.reboot(boot_s=board.reset_on_open_s)

    def close(self) -> None:
        if self.is_open and self.port in _boards:
            self._board.serial.set_open(False)
            if self._in_reset:
                self._in_reset = False
                self._board.reboot()
        self.is_open = False

    @property
    def in_waiting(self) -> int:
        return len(self._connected().serial.received)

    @property
    def out_waiting(self) -> int:
        return 0

    def read(self, size: int = 1) -> bytes:
        board = self._connected()
        line, kernel = board.serial, board.chip.kernel
        data = bytearray(line.host_read(size))

        def take() -> None:
            data.extend(line.host_read(size - len(data)))
            if len(data) == size or not line.is_open:
                kernel.halt()

        if len(data) < size and self.timeout != 0:
            line.on_received = take
            try:
                kernel.run(kernel.now_us + (_LONGEST_READ_S if self.timeout is None else self.timeout) * 1e6)
            finally:
                line.on_received = None
            self._connected()
        return bytes(data)

    def write(self, data: Any) -> int:
        self._connected().serial.host_write(bytes(data))
        return len(data)

    def flush(self) -> None:
        """Written bytes are already on their way."""

    def reset_input_buffer(self) -> None:
        self._connected().serial.host_read(self.in_waiting)

    def reset_output_buffer(self) -> None:
        """Written bytes cannot be called back."""

    def _connected(self) -> Board:
        if not self.is_open:
            raise serial.PortNotOpenError
        if self.port not in _boards:
            raise serial.SerialException(errno.EIO, "Input/output error: the device was disconnected")
        return self._board

    def _reconfigure_port(self) -> None:
        board = self._connected()
        board.serial.host_baud, board.serial.dtr = self.baudrate, self.dtr
        board.serial.host_ready()
        in_reset = board.bridged and self.rts and not self.dtr  # the usual auto-reset circuit
        if in_reset:
            board.halt()
        elif self._in_reset:
            board.reboot()
        self._in_reset = in_reset

    _update_dtr_state = _update_rts_state = _reconfigure_port
