"""The firmware's entry: one image for every board, which is a node until a host claims it as the gateway."""

import sys
from time import sleep_ms

import micropython
from micropython import const

from . import reserve, runtime

runtime.set_clock()
reserve.load_in_stages()

# ruff: noqa: E402
from . import codec, notes
from .board import Board
from .console import Console
from .gateway import Gateway
from .node import Node

_FAULT_POLL_MS = const(20)
_FAULT_RETRY_POLLS = const(50)
_CRASH_PAUSE_MS = const(1500)
_NO_NETWORK = const(0xFFFF)  # no board's settings can hold it


def main() -> None:
    """Run until the host asks for the prompt. Any other way out is a restart that says why."""
    cause = notes.take_restart_cause()
    if cause == codec.RESTART_COMMAND:
        return
    try:
        board = Board(cause)
        console = Console(board)
        while True:
            _play_role(board, console)
    except Exception as error:
        sys.print_exception(error)
        _restart_after_crash()


def _restart_after_crash() -> None:
    """Pause with Ctrl-C working, so that `rangeslot flash` can reach a board that crashes at every boot."""
    cause = codec.RESTART_CRASH
    try:
        micropython.kbd_intr(3)
        sleep_ms(_CRASH_PAUSE_MS)
        micropython.kbd_intr(-1)
    except KeyboardInterrupt:
        micropython.kbd_intr(-1)
        cause = codec.RESTART_COMMAND
    notes.restart(cause)


def _play_role(board: Board, console: Console) -> None:
    hello = board.hello
    console.new_role = False
    if hello.fault:
        _wait_for_radio(board, console)
    board.mac.release()
    runtime.collect()
    hello.gateway = int(console.claimed)
    board.set_network(_NO_NETWORK if console.claimed and console.rehearsing else board.settings.network)
    role = Gateway(board, console) if console.claimed else Node(board, console)
    board.hook.plan_collection()
    board.say_hello()
    while not console.new_role and not hello.fault:
        board.watchdog.feed()
        role.superframe()


def _wait_for_radio(board: Board, console: Console) -> None:
    """Keep answering the host, which can then say what is wrong, and try the radio again each second."""
    console.claimed = False
    board.hello.gateway = 0
    board.say_hello()
    while not board.start_radio():
        for _ in range(_FAULT_RETRY_POLLS):
            board.watchdog.feed()
            console.attend()
            sleep_ms(_FAULT_POLL_MS)
