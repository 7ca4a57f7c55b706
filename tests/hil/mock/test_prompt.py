"""MicroPython's prompt, and booting from the files that were written there."""

import pytest
import serial

from rangeslot.flashing import build
from rangeslot_hil.mock import World

MODULE = "rangeslot_firmware/codec.mpy"


@pytest.fixture
def blank():
    with World({"a": (0, 0, 0)}, blank=True) as world:
        port = serial.serial_for_url(world.url("a"), 115200, timeout=0.5)
        assert port.read(4096).endswith(b'Type "help()" for more information.\r\n>>> ')

        def send(keys):
            port.write(keys)
            return port.read(4096)

        yield world.boards["a"], send


def test_the_friendly_prompt_echoes_and_evaluates(blank):
    _, send = blank
    assert send(b"x = 6\r") == b"x = 6\r\n>>> "
    assert send(b"x * 8\b7\r").endswith(b"\r\n42\r\n>>> ")
    assert b"NameError" in send(b"y\r")


def test_the_raw_prompt_frames_output_and_errors(blank):
    _, send = blank
    assert send(b"\x01") == b"\r\nraw REPL; CTRL-B to exit\r\n>"
    assert send(b"x = 1\nprint(x)\x04") == b"OK1\r\n\x04\x04>"
    assert send(b"\x05A\x01") == b"R\x01\x80\x00\x01"
    assert send(b"print(x + 1)".ljust(130) + b"\x04") == b"\x01\x042\r\n\x04\x04>"
    assert send(b"\x04") == b"OK\r\nMPY: soft reboot\r\nraw REPL; CTRL-B to exit\r\n>"
    assert send(b"x\x04").startswith(b"OK\x04Traceback")
    assert send(b"import time\ntime.sleep(99)\x04") == b"OK"
    assert send(b"\x03").endswith(b"KeyboardInterrupt: \r\n\x04>")


def test_a_file_is_empty_until_it_is_closed_and_needs_its_folder(blank):
    board, send = blank
    assert b"ENOENT" in send(b"f = open('lib/x', 'w')\r")
    send(b"import os; os.mkdir('lib'); f = open('/lib/x', 'w'); f.write('hi')\r")
    assert board.files["lib/x"] == b""
    send(b"f.close()\r")
    assert board.files["lib/x"] == b"hi"
    assert b"ENOTEMPTY" in send(b"os.rmdir('lib')\r")


@pytest.mark.parametrize(
    ("damage", "error"),
    [
        (lambda files: None, None),
        (lambda files: files.pop(MODULE), "ImportError"),
        (lambda files: files.update({MODULE: files[MODULE][:-1]}), "incompatible .mpy"),
        (lambda files: files.update({MODULE: files[MODULE][:-1] + b"\xee"}), "incompatible .mpy"),
        (lambda files: files.update(build.firmware("armv6m")), "incompatible .mpy"),
        (lambda files: files.update({"rangeslot_firmware/codec.py": b"1 / 0"}), "ZeroDivisionError"),
    ],
)
def test_what_boots_depends_on_what_was_written(blank, damage, error):
    board, send = blank
    board.files.update(build.firmware("xtensawin"), **{"main.py": build.MAIN})
    damage(board.files)
    said = send(b"\x04") + send(b"") + send(b"")
    assert (b"\x01\x81" in said) == (error is None)  # a hello
    assert [error in str(crash) for crash in board.crashes] == ([True] if error else [])
