"""Serves a world on pseudo-terminals at the pace of the wall clock, and takes fault commands."""

import json
import os
import select
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from rangeslot.errors import InputError
from rangeslot.text import printable, quoted
from rangeslot_hil.mock.board import Board
from rangeslot_hil.mock.options import check_range
from rangeslot_hil.mock.world import World

assert sys.platform != "win32"  # there the `mock` command refuses before it imports this

from rangeslot_hil.mock.terminals import Terminal  # noqa: E402

_SLICE_S = 0.002
_LONGEST_CATCH_UP_S = 0.1  # time lost beyond this is not made up, or the boards would race afterwards
_LAG_WORTH_A_NOTE_S = 2.0
_KIND_BYTE = 9  # of a radio frame: the first after the IEEE 802.15.4 header


class Server:
    def __init__(self, world: World, folder: Path | None) -> None:
        self._world = world
        self._terminals = {name: Terminal(board, folder) for name, board in world.boards.items()}
        self._stopping = False
        self._stdin_open = sys.stdin is not None
        self._typed = b""
        self._faults: dict[str, Callable[[Board], object]] = {
            "reboot": Board.reboot,
            "off": Board.power_off,
            "on": Board.power_on,
            "unplug": lambda board: self._terminals[board.name].unplug(),
            "replug": self._offer,
            "boot-text": Board.emit_boot_text,
            "no-radio": lambda board: self._refit(board, False),
            "radio": lambda board: self._refit(board, True),
        }
        world.truth.classify = lambda frame, _: frame[_KIND_BYTE] if len(frame) > _KIND_BYTE else None

    def serve(self, duration_s: float) -> None:
        """Run until a simulated time, SIGTERM or Ctrl-C."""
        with ExitStack() as stack:
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
                if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:
                    stack.callback(signal.signal, number, signal.signal(number, self._stop))
            # As a background job, reading the terminal then fails where it would have suspended the process.
            stack.callback(signal.signal, signal.SIGTTIN, signal.signal(signal.SIGTTIN, signal.SIG_IGN))
            for board in self._world.boards.values():
                stack.callback(self._terminals[board.name].close)
                self._offer(board)
            self._pace(duration_s)

    def obey(self, command: str) -> None:
        verb, _, name = command.strip().partition(" ")
        if verb == "truth":
            counts = {str(kind): asdict(counts) for kind, counts in self._world.truth.counts.items()}
            print(json.dumps(counts, sort_keys=True), flush=True)
        elif verb == "noise":
            name, _, share = name.rpartition(" ")
            try:
                noise = float(share)
            except ValueError:
                raise InputError(f"{quoted(share)} is no share of bytes; write, say: noise NAME 0.01") from None
            check_range("the share of corrupted bytes", noise, 0, 1)
            self._world.board(name.strip()).serial.noise = noise
        elif verb in self._faults:
            self._faults[verb](self._world.board(name.strip()))
        elif verb:
            raise InputError(f"there is no command {quoted(verb)}; choose from {', '.join(self._faults)}, noise, truth")

    def _pace(self, duration_s: float) -> None:
        world, started_s, lag_s = self._world, time.monotonic(), 0.0
        while not self._stopping and world.now_s < duration_s:
            self._read_commands()
            world.run(_SLICE_S)
            for name, terminal in self._terminals.items():
                terminal.pump()
                while world.boards[name].crashes:
                    _complain(f"{name} crashed:", *str(world.boards[name].crashes.pop(0)).splitlines())
            ahead_s = world.now_s + lag_s - (time.monotonic() - started_s)
            if ahead_s > 0:
                time.sleep(ahead_s)
            elif (lost_s := -ahead_s - _LONGEST_CATCH_UP_S) > 0:
                if lag_s < _LAG_WORTH_A_NOTE_S <= lag_s + lost_s:
                    _complain("this computer cannot keep up, so simulated time runs slower than the clock")
                lag_s += lost_s

    def _read_commands(self) -> None:
        try:
            if not self._stdin_open or not select.select([sys.stdin], [], [], 0)[0]:
                return
            data = os.read(sys.stdin.fileno(), 4096)
        except (OSError, ValueError):
            data = b""
        self._stdin_open = bool(data)
        *lines, self._typed = (self._typed[-4096:] + (data or b"\n")).split(b"\n")
        for line in lines:
            try:
                self.obey(line.decode(errors="replace"))
            except InputError as error:
                _complain(str(error))

    def _offer(self, board: Board) -> None:
        terminal = self._terminals[board.name]
        terminal.plug()
        print(printable(board.name), terminal.path, flush=True)

    @staticmethod
    def _refit(board: Board, fitted: bool) -> None:
        board.fit_radio(fitted)
        board.reboot()

    def _stop(self, *_: object) -> None:
        self._stopping = True


def _complain(first: str, *more: str) -> None:
    print(f"rangeslot: {printable(first)}", *map(printable, more), sep="\n", file=sys.stderr, flush=True)
