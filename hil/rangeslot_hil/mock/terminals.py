"""A board's serial line, offered to other processes as a raw pseudo-terminal."""

import os
import select
import sys
import termios
import tty
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from rangeslot.errors import InputError
from rangeslot_hil.mock.board import Board

assert sys.platform != "win32"  # there the `mock` command refuses before it imports this


class Terminal:
    def __init__(self, board: Board, folder: Path | None) -> None:
        self._board = board
        self._link = folder / quote(board.name, safe="").replace(".", "%2E") if folder else None
        self._master: int | None = None
        self._spare: tuple[int, str] | None = None
        self._poll = select.poll()
        self.path = ""
        board.serial.host_baud = None

    def plug(self) -> None:
        """Offer the port, under another device name than last time."""
        self.unplug()
        (self._master, self.path), self._spare = self._spare or _open_terminal(), None
        termios.tcflush(self._master, termios.TCIFLUSH)  # what was written to the spare never reached a board
        self._poll.register(self._master, select.POLLIN)
        if self._link:
            if self._link.is_symlink() and str(self._link.readlink()).startswith("/dev/"):
                self._link.unlink()  # left by a mock that was killed
            if os.path.lexists(self._link):
                raise InputError(f"{self._link} is in the way of a port's link; move it or give --dir an empty folder")
            self._link.symlink_to(self.path)
            self.path = str(self._link)

    def unplug(self) -> None:
        if self._master is not None:
            self._spare = _open_terminal()  # taken now, because the system reuses the lowest free name
            self._release(self._master)

    def close(self) -> None:
        if self._master is not None:
            self._release(self._master)
        if self._spare:
            os.close(self._spare[0])
            self._spare = None

    def pump(self) -> None:
        """Move what is waiting, both ways."""
        if self._master is None:
            return
        line = self._board.serial
        events = sum(event for _, event in self._poll.poll(0))
        if line.is_open == bool(events & select.POLLHUP):  # a terminal that nobody has open is hung up
            line.set_open(not line.is_open)
        with suppress(OSError):  # the other end is full, or has just closed
            if events & select.POLLIN and line.input_backlog < 4096:
                line.host_write(os.read(self._master, 4096))
            if line.received:
                line.host_read(os.write(self._master, line.received))

    def _release(self, master: int) -> None:
        if self._link and self.path == str(self._link):
            self._link.unlink(missing_ok=True)
        self._poll.unregister(master)
        os.close(master)
        self._master = None
        self._board.serial.set_open(False)


def _open_terminal() -> tuple[int, str]:
    try:
        master, slave = os.openpty()
    except OSError as error:
        raise InputError(f"no pseudo-terminal is free ({error.strerror}); serve fewer boards") from error
    tty.setraw(slave)
    path = os.ttyname(slave)
    os.close(slave)
    os.set_blocking(master, False)
    return master, path
