"""The commands on a stand-in for Windows, whose ports behave as pyserial's `serialwin32` and the CP210x driver do."""

import io
import os
import sys
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports

from rangeslot import hotplug, portnames
from rangeslot.bench import Bench
from rangeslot.commands import ports
from rangeslot.daemon._connection import Connection
from rangeslot.daemon._output import Stream
from rangeslot.daemon._settings import load_settings
from rangeslot.daemon._state import State
from rangeslot.errors import BoardError, InputError
from rangeslot.flashing.devices import Device
from rangeslot.link import Link
from rangeslot_hil.mock import find_interpreter, protocol_mock

CP210X, PICO = (0x10C4, 0xEA60), (0x2E8A, 0x0005)


class Cp210x(protocol_mock.Serial):
    """Its driver raises RTS before DTR as the port opens."""

    def open(self):
        dtr, self._dtr_state = self._dtr_state, False
        super().open()
        self.dtr = dtr


@pytest.fixture
def windows(desk, monkeypatch):
    """`plug` gives a board a COM port. No such name may reach the file system, which would open the port."""
    listed, urls, touched = [], {}, []

    def plug(name, board, usb=CP210X):
        urls[name] = desk.port(board), Cp210x if usb == CP210X else protocol_mock.Serial
        listed.append(SimpleNamespace(device=name, vid=usb[0], pid=usb[1], serial_number=None))
        desk.usb.append(Device(name, f"{usb[0]:04x}:{usb[1]:04x}"))
        desk.sleep(1)
        return board

    def open_port(name):
        desk.opened.append(name)
        url, kind = urls[name.removeprefix("\\\\.\\").upper()]
        port = kind()
        port.port = url
        return port

    def watched(call):
        def watch(path, *more, **options):
            if str(path).upper().endswith(tuple(urls)):
                touched.append(path)
            return call(path, *more, **options)

        return watch

    for name in ("stat", "lstat", "readlink"):
        monkeypatch.setattr(os, name, watched(getattr(os, name)))
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(list_ports, "comports", lambda: listed)
    monkeypatch.setattr(hotplug, "comports", lambda: listed)
    monkeypatch.setattr(ports, "Bench", lambda: desk)
    monkeypatch.setattr(ports.ThreadPoolExecutor, "map", lambda _, *work: map(*work))  # the mock keeps to one thread
    monkeypatch.setattr(desk, "serial", open_port)
    yield SimpleNamespace(plug=plug)
    assert not touched


@pytest.mark.parametrize("name", ["COM12", "com12", r"\\.\COM12"])
def test_a_port_is_known_in_any_spelling_and_opening_it_resets_nothing(desk, windows, name):
    board = windows.plug("COM12", desk.add(board="esp32"))
    (row,) = desk.type("ports", name, "--json").json["ports"]
    assert (row["state"], row["usb_id"], board.boots) == ("rangeslot", "10c4:ea60", 1)
    assert Bench().source(name) == "hardware" and not portnames.is_folder(name)


def test_the_daemon_claims_its_gateway(desk, windows):
    board = windows.plug("COM5", desk.add(board="esp32"))
    windows.plug("COM6", desk.add("b", powered=False))
    connection = Connection(desk, load_settings(None, {"port": "COM5"}), State())
    while not connection.started:
        connection.step()
    connection.close()
    assert (connection.state.gateway.place.bridge, board.boots, desk.opened) == ("10c4:ea60", 1, ["COM5"])


@pytest.mark.parametrize("lines", [(True, True), (True, False), (False, False)])
def test_the_lines_end_as_they_were_asked_for(desk, windows, lines):
    windows.plug("COM5", desk.add(board="esp32"))
    with Link(desk, "COM5", dtr=lines[0], rts=lines[1]) as link:
        assert (link._serial.dtr, link._serial.rts) == lines


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        ("PermissionError(13, 'Access is denied.', None, 5)", "is busy"),
        ("PermissionError(13, 'Zugriff verweigert', None, 5)", "is busy"),
        ("PermissionError(13, 'アクセスが拒否されました。', None, 5)", "is busy"),
        ("FileNotFoundError(2, 'Le fichier spécifié est introuvable.', None, 2)", "there is no port"),
        ("PermissionError(13, 'A device attached to the system is not functioning.', None, 31)", "not functioning"),
    ],
)
def test_a_failure_to_open_is_understood_in_any_language(cause, words):
    def refuse(_):
        raise serial.SerialException(f"could not open port 'COM5': {cause}")

    with pytest.raises(BoardError, match=words):
        Link(SimpleNamespace(serial=refuse), "COM5")


@pytest.mark.parametrize("command", [["ports"], ["flash", "--all"]])
@pytest.mark.parametrize("answer", [None, "n\n", "y\n"])
def test_a_bridge_with_no_product_name_is_opened_only_when_the_user_agrees(desk, windows, monkeypatch, command, answer):
    windows.plug("COM5", desk.add(board="esp32"))
    if answer:
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: True, readline=lambda: answer))
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    ran = desk.type(*command)
    assert (bool(desk.opened), "[y/N]" in ran.err) == (answer == "y\n", bool(answer))
    assert ("name it if it is one of your boards" in ran.err) == (answer != "y\n")


def test_a_pico_is_known_by_its_usb_id_alone(desk, windows):
    windows.plug("COM7", desk.add(), PICO)
    assert desk.type("ports", "--json").json["ports"][0]["state"] == "rangeslot"


def test_a_console_gets_text_and_not_bytes(windows):
    class Console(io.StringIO):
        def isatty(self):
            return True

        def fileno(self):
            return -1

    Stream(console := Console()).write("4 µs\n")
    assert console.getvalue() == "4 µs\n"


def test_what_needs_unix_says_so(desk, windows):
    ran = desk.type("mock", "site.csv")
    assert ran.code == 2 and "Windows has no pseudo-terminals" in ran.complaint
    with pytest.raises(InputError, match="Windows cannot run"):
        find_interpreter("micropython")
