"""Bad flags, ports and boards each get one sentence, and cost nothing that was measured."""

import os
from contextlib import nullcontext
from xml.etree import ElementTree as ET

import pytest
import serial

from live_network import kind_of
from rangeslot import link
from rangeslot_hil.reports import terminal

needs_ptys = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")


def fails(run, code, words):
    assert (run.code, run.out, run.err.count("\n")) == (code, "", 1), run.err
    assert words in run.err


@pytest.fixture
def pty():
    ours, theirs = os.openpty()
    yield os.ttyname(theirs)
    os.close(ours)
    os.close(theirs)


def test_a_missing_port_is_an_error_in_the_reports_too(hil, tmp_path):
    (tmp_path / "junit.xml").write_text("an earlier pass")
    run = hil("--port", tmp_path / "absent", "--json", "--junit", "junit.xml", "--html", "r.html", "--record", "r")
    fails(run, 3, "there is no port")
    suites = ET.parse("junit.xml").getroot()
    assert suites.get("errors") == "1" and "there is no port" in suites.find(".//error").text
    assert "Stopped early" in (tmp_path / "r.html").read_text(encoding="utf-8")
    fails(hil("--replay", "r"), 3, "there is no port")


@needs_ptys
def test_a_busy_port(hil, pty):
    with serial.Serial(pty, exclusive=True):
        fails(hil("--port", pty), 3, "is busy")


@needs_ptys
def test_a_silent_port(hil, pty, monkeypatch):
    monkeypatch.setattr(link.Link.greet, "__defaults__", (0.3,))
    fails(hil("--port", pty), 3, "no Rangeslot firmware answered")


def test_a_board_with_no_radio(hil, layout):
    def miswire(world):
        world.boards["gate"].wiring.cs = 33

    fails(hil("--mock", layout(), prepare=miswire), 3, "finds no DW1000")


@pytest.mark.usefixtures("registers")
def test_a_board_that_never_joins_is_named(hil, layout):
    fails(hil("--mock", layout(2), prepare=lambda world: world.boards["door"].power_off()), 3, "door did not join")


def at_report(count, action):
    """Do something to the world when this many reports have been sent."""

    def prepare(world):
        sent = []

        def on_send(sender, frame, time_s):
            if kind_of(frame) == "report":
                sent.append(time_s)
                if len(sent) == count:
                    world.at(time_s, lambda: action(world))

        world.truth.on_send = on_send

    return prepare


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda world: world.boards["door"].reboot(), "board door left or restarted"),
        (lambda world: world.boards["gate"].reboot(), "restarted during the test"),
        (lambda world: world.boards["gate"].power_off(), "has fallen silent"),
        (lambda world: world.unplug("gate"), "has gone"),
    ],
)
@pytest.mark.usefixtures("registers")
def test_a_fault_during_the_test(hil, layout, fault, words):
    fails(hil("--mock", layout(2), prepare=at_report(20, fault)), 3, words)


def test_an_interrupted_test_keeps_its_results_and_leaves_the_air_quiet(hil, layout, monkeypatch):
    def interrupt(stage, share):
        if stage == "orthogonal":
            raise KeyboardInterrupt

    frames = []

    def prepare(world):
        world.truth.on_send = lambda sender, frame, time_s: frames.append(kind_of(frame))

    monkeypatch.setattr(terminal, "progress_bar", lambda: nullcontext(interrupt))
    run = hil("--mock", layout(2), "--cycles", 20, "--scheduler", "ca,orthogonal", "--json", prepare=prepare)
    assert (run.code, run.json["passed"]) == (130, False)
    assert [result["scheduler"] for result in run.json["compared"]] == ["ca"]
    last_superframe = frames[: -frames[::-1].index("beacon") - 1][::-1]
    assert "report" not in last_superframe[: last_superframe.index("beacon")]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--mock layout.csv --cycles 0", "cannot measure 0 cycles"),
        ("--mock layout.csv --loss 5", "from 0 to 1"),
        ("--mock layout.csv --scheduler fast", "use best"),
        ("--mock layout.csv --channel 6", "channel 6 is not possible"),
        ("--mock layout.csv --allow-collisions", "--schedule"),
        ("--mock layout.csv --csv layout.csv", "give each its own file"),
        ("--mock layout.csv --html .", "cannot be written"),
        ("--mock layout.csv --html layout.csv/report.html", "cannot be written"),
        ("--mock absent.csv", "cannot be read"),
        ("--port absent --loss 0", "--loss is for simulated boards"),
        ("--port absent absent", "given twice"),
        ("--replay layout.csv --cycles 5", "a replay runs no boards"),
    ],
)
def test_bad_input_touches_no_file(hil, layout, tmp_path, flags, words):
    (tmp_path / "junit.xml").write_text("kept")
    positions = layout().read_text()
    fails(hil(*flags.split(), "--junit", "junit.xml"), 2, words)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "junit.xml": "kept",
        "layout.csv": positions,
    }


@pytest.mark.parametrize(("count", "words"), [(1, "list two or more"), (65, "a network holds 64")])
def test_too_few_or_too_many_boards(hil, tmp_path, count, words):
    (tmp_path / "site.csv").write_text("name,x,y\n" + "".join(f"b{i},{i},0\n" for i in range(count)))
    fails(hil("--mock", "site.csv"), 2, words)
