"""The firmware's entry: one image for every board, which is a node until a host claims it as the gateway."""

import sys
from time import sleep_ms

import micropython
from micropython import const

from .board import runtime

runtime.set_clock()
for _module in ("board.memory", "codec", "radio.chips", "mac.slots", "roles.station", "roles.node", "roles.gateway"):
    __import__("rangeslot_firmware." + _module)
    runtime.collect()  # garbage between two modules would leave a small heap in pieces

# ruff: noqa: E402
from . import codec
from .board import restarts
from .roles.commands import Commands
from .roles.gateway import Gateway
from .roles.node import Node
from .roles.station import Station

_FAULT_POLL_MS = const(20)
_FAULT_RETRY_POLLS = const(50)
_CRASH_PAUSE_MS = const(1500)
_NO_NETWORK = const(0xFFFF)  # no board's settings can hold it


def main() -> None:
    """Run until the host asks for the prompt. Any other way out is a restart that says why."""
    cause = restarts.take_restart_cause()
    if cause == codec.RESTART_COMMAND:
        return
    try:
        station = Station(cause)
        commands = Commands(station)
        while True:
            _play_role(station, commands)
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
    restarts.restart(cause)


def _play_role(station: Station, commands: Commands) -> None:
    hello = station.hello
    commands.end_role()
    if hello.fault:
        _wait_for_radio(station, commands)
    station.mac.release()
    runtime.collect()
    hello.gateway = int(commands.claimed)
    station.set_network(_NO_NETWORK if commands.claimed and commands.rehearsing else station.settings.network)
    role = Gateway(station, commands) if commands.claimed else Node(station, commands)
    station.hook.plan_collection()
    station.say_hello()
    while not commands.new_role and not hello.fault:
        station.watchdog.feed()
        role.superframe()


def _wait_for_radio(station: Station, commands: Commands) -> None:
    """Keep answering the host, which can then say what is wrong, and try the radio again each second."""
    commands.claimed = False
    station.hello.gateway = 0
    station.say_hello()
    while not station.start_radio():
        for _ in range(_FAULT_RETRY_POLLS):
            station.watchdog.feed()
            commands.console.attend()
            sleep_ms(_FAULT_POLL_MS)
