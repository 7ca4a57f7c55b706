"""`rangeslot mock`, in a process of its own."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import serial

from rangeslot.cli import main
from rangeslot_hil.mock.server import Server

PATIENCE_S = 30


@pytest.fixture
def layout(tmp_path):
    path = tmp_path / "layout.csv"
    path.write_text("name,x,y\nnorth gate,0,0\nb,3,4\n")
    return path


@pytest.fixture
def serve(layout):
    started = []

    def start(*flags):
        command = [sys.executable, "-m", "rangeslot", "mock", str(layout), "--duration", "120s", *flags]
        pipe = subprocess.PIPE
        started.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, bufsize=1))
        return started[-1], dict(started[-1].stdout.readline().rstrip("\n").rsplit(" ", 1) for _ in range(2))

    yield start
    for process in started:
        with process:
            process.kill()


def tell(process, *commands):
    """Give commands, and wait until they have been obeyed."""
    process.stdin.write("".join(f"{command}\n" for command in (*commands, "truth")))
    lines = []
    while not (line := process.stdout.readline()).startswith("{"):
        assert line, process.stderr.read()
        lines.append(line.rstrip("\n"))
    return lines


def test_ports_take_faults_and_the_server_outlives_its_input(serve):
    process, paths = serve()
    assert list(paths) == ["north gate", "b"]
    with serial.Serial(paths["north gate"], timeout=PATIENCE_S) as port:
        tell(process, "explode b", "reboot nobody", "noise b lots")
        tell(process, "reboot north gate")
        assert port.read_until(b"POWERON_RESET").endswith(b"POWERON_RESET")
        tell(process, "unplug north gate")
        with pytest.raises(serial.SerialException):
            port.read(10_000)
    [line] = tell(process, "replug north gate")
    name, path = line.rsplit(" ", 1)
    assert name == "north gate"
    assert path not in paths.values()
    with serial.Serial(path, timeout=PATIENCE_S) as port:
        tell(process, "off north gate")
        process.stdin.write("on north gate")
        process.stdin.close()
        assert port.read_until(b"entry 0x").endswith(b"entry 0x")
    process.terminate()
    assert process.wait(PATIENCE_S) == 0
    complaints = process.stderr.read()
    assert all(text in complaints for text in ("no command 'explode'", "no board named 'nobody'", "'lots' is no share"))


def test_links_are_stable_and_removed_on_ctrl_c(serve, tmp_path):
    folder = tmp_path / "ports"
    process, paths = serve("--dir", str(folder))
    assert paths == {"north gate": str(folder / "north%20gate"), "b": str(folder / "b")}
    device = os.readlink(paths["b"])
    assert tell(process, "replug b") == [f"b {paths['b']}"]
    assert os.readlink(paths["b"]) != device
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE_S) == 0
    assert list(folder.iterdir()) == []


def test_a_link_never_replaces_a_users_file(layout, tmp_path, capsys):
    (tmp_path / "b").write_text("mine")
    assert main(["mock", str(layout), "--dir", str(tmp_path), "--duration", "1ms"]) == 2
    assert (tmp_path / "b").read_text() == "mine"
    assert f"{tmp_path / 'b'} is in the way" in capsys.readouterr().err


def test_duration_ends_the_run(layout, capsys):
    assert main(["mock", str(layout), "--duration", "10ms"]) == 0
    assert [line.rsplit(" ", 1)[0] for line in capsys.readouterr().out.splitlines()] == ["north gate", "b"]


def test_too_many_boards_are_refused(tmp_path, capsys):
    path = Path(tmp_path, "crowd.csv")
    path.write_text("name,x,y\n" + "".join(f"n{index},{index},0\n" for index in range(129)))
    assert main(["mock", str(path)]) == 2
    assert "at most 128 boards" in capsys.readouterr().err


def test_commands_reach_the_boards_and_truth_is_grouped_by_message_kind(lab, capsys):
    board = lab.add("a", "start(); report(read(0, 0, 1)); listen()")
    server = Server(lab.world, None)
    lab.inject(0.02, bytes(9) + b"\x07")
    for command in ("", "no-radio a", "radio a", "boot-text a", "noise a 0.25", "truth"):
        server.obey(command)
        lab.run(0.03)
    assert lab.reports("a") == [0x30, 0xFF, 0x30]
    assert b"SPI" in lab.text("a")
    assert board.serial.noise == 0.25
    counts = {"delivered": 1, "lost": 0, "collided": 0, "sending": 0, "not_listening": 0}
    assert json.loads(capsys.readouterr().out) == {"7": counts}
