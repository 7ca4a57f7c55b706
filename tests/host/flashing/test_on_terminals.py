"""The commands in processes of their own, against `rangeslot mock` on pseudo-terminals."""

import json
import os
import subprocess
import sys

import pytest
import serial

from rangeslot.commands.ports import examine
from rangeslot.flashing import build, devices
from rangeslot.flashing.devices import Device

needs_terminals = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")
APP = "rangeslot_firmware/app.py"


def run(*words, module="rangeslot"):
    return subprocess.run([sys.executable, "-m", module, *words], capture_output=True, text=True, timeout=180)


@pytest.fixture
def blank_port(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "one.csv").write_text("name,x,y\na,0,0\n")
    command = [sys.executable, "-m", "rangeslot", "mock", tmp_path / "one.csv", "--board", "rp2040", "--blank"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as mock:
        try:
            yield mock.stdout.readline().split()[1]
        finally:
            mock.terminate()


@needs_terminals
def test_a_new_board_from_the_prompt_to_a_tested_node(blank_port, tmp_path):
    before = run("ports", blank_port)  # first: mpremote alone waits for ever on a board that is still booting
    assert before.returncode == 3 and "waits at the prompt (MicroPython v1.25.0" in before.stderr
    (tmp_path / "mine.txt").write_text("kept")
    assert run("connect", blank_port, "cp", tmp_path / "mine.txt", ":", module="mpremote").returncode == 0
    flashed = run("flash", blank_port, "--network", "3")
    assert (flashed.returncode, "passed its self-test" in flashed.stdout) == (0, True), flashed.stderr
    after = run("ports", blank_port, "--json")
    (row,) = json.loads(after.stdout)["ports"]
    assert (after.returncode, row["state"], row["network"]) == (0, "rangeslot", 3)


@needs_terminals
@pytest.mark.parametrize("command", ["ports", "flash"])
@pytest.mark.parametrize("locked", [True, False])
def test_a_port_that_another_program_holds_is_not_written_to(desk, command, locked):
    if not locked and sys.platform != "linux":
        pytest.skip("only Linux shows who has a port open")
    master, slave = os.openpty()
    path = os.ttyname(slave)
    with serial.Serial(path, exclusive=locked) as held:
        with subprocess.Popen(["cat"], stdin=subprocess.PIPE, pass_fds=[held.fileno()]):
            ran = desk.type(command, path)
        os.set_blocking(master, False)
        with pytest.raises(BlockingIOError):
            os.read(master, 1)
    os.close(master)
    os.close(slave)
    assert (ran.code, ran.out, ran.err.count("\n")) == (3, "", 1) and "is busy" in ran.err


@pytest.mark.parametrize("command", ["ports", "flash"])
def test_a_missing_port_gets_one_sentence(desk, command, tmp_path):
    ran = desk.type(command, tmp_path / "absent")
    assert (ran.code, ran.out, ran.err.count("\n")) == (3, "", 1) and "there is no port" in ran.err


def test_a_silent_port_gets_one_sentence(desk):
    ran = desk.flash(desk.add(powered=False))
    assert (ran.code, ran.out, ran.err.count("\n")) == (3, "", 1) and "is silent" in ran.err


@pytest.mark.parametrize(
    ("prepare", "state", "words"),
    [
        (lambda board: None, "rangeslot", None),
        (lambda board: setattr(board, "reset_on_open_s", 1.5), "rangeslot", None),
        (lambda board: board.fit_radio(False), "rangeslot", "finds no DW1000"),
        (lambda board: board.files.update({"settings.json": b"{"}), "rangeslot", "settings.json"),
        (lambda board: None, "silent", "is silent"),
        (lambda board: board.storage.erase(), "micropython", "waits at the prompt"),
        (lambda board: board.storage.erase(None), "no_program", "invalid header"),
        (lambda board: board.files.update({"main.py": b"import time\ntime.sleep(99)"}), "other", "another program"),
        (
            lambda board: board.files.update({APP: build.sources()[APP].encode() + b"Commands = 0"}),
            "crashing",
            "TypeError",
        ),
    ],
)
def test_ports_tells_what_runs_and_stops_nothing(desk, prepare, state, words):
    board = desk.add(board="esp32", powered=state != "silent")
    prepare(board)
    row = examine(desk, Device(desk.port(board)), True)
    assert row["state"] == state and (words in row["problem"] if words else row["problem"] is None)
    assert not board.crashes


def test_ports_lists_other_devices_as_text_without_opening_them(desk):
    desk.usb = [Device("mock://other", "10c4:ea60", "Zigbee\x1b[2J")]
    ran = desk.type("ports")
    assert ran.code == 0 and ran.out.split("\n")[1].split() == ["mock://other", "Zigbee\\x1b[2J", "-", "not", "opened"]


def test_drives_are_found_among_the_mounts(tmp_path, monkeypatch):
    drive = tmp_path / "a user" / "RPI-RP2"
    drive.mkdir(parents=True)
    (drive / "INFO_UF2.TXT").write_bytes(b"UF2 Bootloader v3.0\r\nBoard-ID: RPI-RP2\r\n")
    spelled = str(drive).replace(" ", "\\040")
    (tmp_path / "mounts").write_text(f"/dev/sda1 {tmp_path} vfat rw 0 0\n/dev/sdb1 {spelled} vfat rw 0 0\n")
    monkeypatch.setattr(devices, "_MOUNTS", tmp_path / "mounts")
    assert devices.pico_drives() == [drive]
