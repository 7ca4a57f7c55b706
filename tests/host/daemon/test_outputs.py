"""Outputs that fail, block and recover; and what the metrics, the view and the log make of events."""

import errno
import io
import os
import socket
import threading
from pathlib import Path

import pytest
from rich.cells import cell_len
from rich.console import Console

from outages import pcap_frames, scrape
from rangeslot.coordinator.events import Event
from rangeslot.daemon import _output
from rangeslot.daemon._log import Log
from rangeslot.daemon._metrics import MetricsServer
from rangeslot.daemon._output import QueuedOutput, Stream
from rangeslot.daemon._pcap import PcapFile, record
from rangeslot.daemon._state import State, StateFile, read_state
from rangeslot.daemon._status import Status
from rangeslot.daemon._view import picture
from rangeslot.errors import InputError
from scripted_gateway import ScriptedGateway, name

SAMPLE_STATE = Path(__file__).with_name("state-1.json")
ODD_NAMES = ["<b>=1+1</b>", "[red]:smile:[/]", 'a"}\\\n\x1b[2J']


@pytest.fixture
def disk(monkeypatch):
    """`disk.room` is how many more bytes this thread's `os.write` takes."""
    write, thread = os.write, threading.current_thread()

    def limited(descriptor, data):
        if threading.current_thread() is not thread:
            return write(descriptor, data)
        if not limited.room:
            raise OSError(errno.ENOSPC, "No space left on device")
        count = write(descriptor, data[: limited.room])
        limited.room -= count
        return count

    limited.room = 2**30
    monkeypatch.setattr(os, "write", limited)
    return limited


def test_an_unread_pipe_never_blocks_and_loses_whole_old_lines_which_are_counted(monkeypatch):
    monkeypatch.setattr(_output, "BACKLOG_BYTES", 10_000)
    reading, writing = os.pipe()
    with open(reading) as reader, open(writing, "w") as writer:
        output = QueuedOutput("the pipe", Stream(writer), len)
        for number in range(3000):
            output.put(f"{number:0999}\n")
        assert "cannot write to the pipe (it is not being read fast enough)" in output.warning()
        assert output.warning() is None
        numbers = [int(reader.readline()) for _ in range(3000 - output.dropped)]
        assert output.close()
    assert numbers == sorted(numbers) and numbers[-10:] == list(range(2990, 3000)) and output.dropped > 1000
    assert output.warning() == f"writing to the pipe has resumed; {output.dropped} records were dropped."


def test_closing_gives_up_on_an_output_that_takes_nothing(monkeypatch):
    monkeypatch.setattr(_output, "_PATIENCE_S", 0.05)
    release = threading.Event()
    stuck = type("Stuck", (), {"write": lambda *_: release.wait(), "close": lambda _: None})
    output = QueuedOutput("the terminal", stuck(), len)
    output.put("line")
    assert not output.close()
    release.set()


def test_a_full_disk_tears_no_line(tmp_path, disk):
    with open(tmp_path / "out", "w") as file:
        stream, disk.room = Stream(file), 3
        with pytest.raises(OSError, match="No space"):
            stream.write("first\n")
        disk.room = 100
        stream.write("first\n")
        stream.write("second\n")
    assert (tmp_path / "out").read_text() == "first\nsecond\n"


def capture(path, frames, limit_bytes=10**6):
    pcap = PcapFile(str(path), limit_bytes)
    for frame in frames:
        pcap.write(record(frame, 1e9))
    return pcap


def test_a_capture_stays_within_two_files_that_hold_the_newest_frames(tmp_path):
    frames = [b"%084d" % number for number in range(95)]
    for first in range(0, 95, 20):
        capture(tmp_path / "air.pcap", frames[first : first + 20], 1024).close()
    kept = {path.name: pcap_frames(path.read_bytes()) for path in tmp_path.iterdir()}
    assert kept == {"air.1.pcap": frames[80:90], "air.pcap": frames[90:]}


@pytest.mark.parametrize("tail", [record(b"torn", 0)[:9], record(b"torn", 0)[:-1], bytes(4096)])
def test_what_a_power_cut_left_of_a_record_is_cut_off(tmp_path, tail):
    path = tmp_path / "air.pcap"
    capture(path, [b"one"]).close()
    path.write_bytes(path.read_bytes() + tail)
    capture(path, [b"two"]).close()
    assert pcap_frames(path.read_bytes()) == [b"one", b"two"]


def test_a_capture_is_whole_during_a_full_disk_and_goes_on_after_it_or_its_deletion(tmp_path, disk):
    path = tmp_path / "air.pcap"
    pcap, disk.room = capture(path, [b"one"]), 5
    with pytest.raises(OSError, match="No space"):
        pcap.write(record(b"two", 0))
    assert pcap_frames(path.read_bytes()) == [b"one"]
    disk.room = 1000
    pcap.write(record(b"two", 0))
    assert pcap_frames(path.read_bytes()) == [b"one", b"two"]
    path.unlink()
    pcap.write(record(b"three", 0))
    pcap.close()
    assert pcap_frames(path.read_bytes()) == [b"three"]


def test_a_users_file_where_the_older_capture_would_go_is_refused(tmp_path):
    (tmp_path / "air.1.pcap").write_text("mine")
    with pytest.raises(InputError, match=r"air\.1\.pcap is not a capture"):
        capture(tmp_path / "air.pcap", [])


def test_a_state_of_format_1_opens_and_is_written_back_the_same():
    state = read_state(str(SAMPLE_STATE))
    assert (state.gateway.id, state.gateway.place.serial) == ("bec7c1d4fec2", "01E2A7C4")
    assert state.schedule["scheduler"] == "best" and state.to_bytes() == SAMPLE_STATE.read_bytes()


def test_a_failed_write_leaves_the_old_state_and_no_draft(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "state.json"
    StateFile(str(path)).write(SAMPLE_STATE.read_bytes())
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        StateFile(str(path)).write(State().to_bytes())
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], SAMPLE_STATE.read_bytes())


@pytest.mark.parametrize("text", ["[]", "3", '{"format": 1}', '{"format": 1, "gateway": 5}', "{", "[" * 9999])
def test_another_file_is_not_taken_for_a_state(tmp_path, text):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match="not a state file"):
        read_state(str(tmp_path / "a"))


@pytest.fixture(scope="module")
def story():
    names = {name(number): odd for number, odd in enumerate(ODD_NAMES)} | {name(9): "ghost"}
    gateway = ScriptedGateway(names=names).settle()
    gateway.run(2)
    status = Status(names)
    for event in gateway.events:
        status = status.after(event)
    return gateway.events, status


def test_metrics_carry_the_figures_and_names_as_text_and_nothing_stale(story):
    now = [story[1]]
    server = MetricsServer(("127.0.0.1", 0), lambda: now[0], lambda: {"pcap": (False, 7)})
    try:
        with socket.create_connection(server.server_address):  # a client that says nothing holds up no other
            samples = scrape(server.url)
        now[0] = now[0].after(Event("link", 9.0, {"state": "down", "message": ""}))
        down = scrape(server.url)
    finally:
        server.close()
    present = {key[1]: value for key, value in samples.items() if key[0] == "rangeslot_board_up"}
    assert present == dict.fromkeys(ODD_NAMES, 1) | {"ghost": 0}
    assert samples["rangeslot_range_meters", ODD_NAMES[0], ODD_NAMES[2]] == 10
    assert samples["rangeslot_report_cycle_seconds",] == pytest.approx(64e6 / (128 * 499.2e6))
    assert (samples["rangeslot_link_up",], samples["rangeslot_output_dropped_total", "pcap"]) == (1, 7)
    assert down["rangeslot_link_up",] == 0 and not any("range_meters" in key[0] for key in down)


def drawn(status, width, height):
    console = Console(file=io.StringIO(), width=width)
    console.print(picture(status, width, height, "footer"))
    return console.file.getvalue()


def test_the_view_shows_names_as_text(story):
    screen = drawn(story[1], 100, 30)
    assert "\x1b" not in screen
    for shown in (ODD_NAMES[0], ODD_NAMES[1], r'a"}\\n\x1b[2J', "ghost", "10.00", "loss 0.00 %"):
        assert shown in screen


@pytest.mark.parametrize(("width", "height"), [(60, 20), (80, 24), (200, 60)])
def test_the_view_of_64_boards_fits_the_terminal(story, width, height):
    status = story[1]
    boards = {f"倉庫 number {number} in the hall": status.boards[ODD_NAMES[0]] for number in range(64)}
    lines = drawn(status.after(Event("stats", 9.0, {**status.stats, "boards": boards})), width, height).splitlines()
    assert len(lines) <= height and max(map(cell_len, lines)) <= width and lines[-1] == "footer"
    assert "of 68)" in lines[4]
    assert any(line.startswith("Some ranges") and line.rstrip().endswith("hall") for line in lines)


def test_the_log_has_one_line_an_event_and_figures_once_a_minute(story):
    log = Log()
    lines = [line for event in story[0] if (line := log.line(event, 1e9))]
    assert all(line.count("\n") == 1 and "\x1b" not in line for line in lines)
    assert sum("joined" in line for line in lines) == 3
    hour = [log.line(Event("stats", 100.0 + second, story[1].stats), 1e9) for second in range(3600)]
    assert sum(map(bool, hour)) == 60
