"""One run of a rig with awkward names, in every report, and its replay."""

import csv
import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree as ET

import pytest

from rangeslot import scheduling
from rangeslot_hil.harness import recording
from rangeslot_hil.harness.rates import Rates
from rangeslot_hil.harness.results import Results
from rangeslot_hil.harness.verdict import judge
from rangeslot_hil.reports import terminal

SAMPLES = Path(__file__).parents[1] / "samples"
RECORDING = SAMPLES / "recording-format-1.jsonl"
MARKUP, FORMULA = "<b>=1+1</b>", r"=2+2\x1b[2J[red]"  # as they must read
REPORTS = ("--junit", "junit.xml", "--html", "report.html", "--csv", "links.csv")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append((self.lasttag, text.strip()))


@pytest.fixture
def no_planner(monkeypatch):
    return lambda: monkeypatch.setattr(scheduling, "schedule", lambda *args, **options: pytest.fail("it planned"))


def test_a_rig_compares_schedulers_in_every_report_and_replays(hil, tmp_path, no_planner):
    rig = (SAMPLES / "rig-format-1.toml").read_text(encoding="utf-8").replace("loss_rate = 0.2", "loss_rate = 0.001")
    (tmp_path / "rig.toml").write_text(rig, encoding="utf-8")
    run = hil("--mock", "rig.toml", "--loss", 0.05, "--json", "--record", "out/run.jsonl", *REPORTS)
    orthogonal, ca = run.json["compared"]
    assert (run.code, orthogonal["scheduler"], ca["scheduler"], ca["cycles"]) == (1, "orthogonal", "ca", 60)
    assert [failure.split(": ")[:2] for failure in run.json["failures"]] == [
        ["orthogonal", "Loss rate"],
        ["ca", "Loss rate"],
    ]
    assert orthogonal["packet_s"] == ca["packet_s"] and run.json["delays_s"] == orthogonal["delays_s"]
    assert {board.chip.phy.channel for board in run.witness.world.boards.values()} == {2}

    suites = ET.parse("junit.xml").getroot()
    assert [suite.get("name") for suite in suites] == ["rangeslot.mock.orthogonal", "rangeslot.mock.ca"]
    assert [suites.get(count) for count in ("tests", "failures", "errors")] == ["10", "2", "0"]
    assert {case.get("name") for case in suites.iterfind(".//testcase[failure]")} == {"loss_rate"}
    assert suites.find(".//property[@name='boards']").get("value") == f"Büro, {MARKUP}, {FORMULA}"

    with open("links.csv", encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["schedule"] == "ca"]
    assert {row["sender"] for row in rows} == {row["receiver"] for row in rows} == {"Büro", MARKUP, f"'{FORMULA}"}
    assert sum(int(row["heard"]) for row in rows) == round(6 * 60 * (1 - ca["loss_rate"]))
    assert (rows[0]["surveyed_m"], float(rows[0]["range_m"])) == ("5.000", ca["ranges_m"]["Büro"][MARKUP])

    page = Page("report.html")
    assert {("span", MARKUP), ("span", FORMULA), ("span", "Failed"), ("h2", "Timeline")} <= set(page.texts)
    assert ("b", "=1+1") not in page.texts and not {"script", "link"} & set(page.tags)
    assert page.tags.count("img") == 5 and all(link.startswith(("data:", "#")) for link in page.links)
    assert ("span", "Simulated boards (the mock), not hardware; chip: DW1000") in page.texts

    written = {name: (tmp_path / name).read_bytes() for name in REPORTS[1::2]}
    no_planner()
    replayed = hil("--replay", "out/run.jsonl", "--json", *REPORTS)
    assert (replayed.code, replayed.out, replayed.witness) == (1, run.out, None)
    for name, data in written.items():
        assert (tmp_path / name).read_bytes().replace(b"; replayed from a recording", b"") == data


def test_names_stay_text_in_the_terminal():
    results = recording.replay(RECORDING)
    measurement = results.measurements[0]
    for board in measurement.figures["boards"].values():
        board["sent"] = 0  # the failure that names boards
    out = terminal.render(results)
    assert f"No report was sent by Büro, {MARKUP}, {FORMULA}" in out and "\x1b" not in out


def test_a_recording_of_format_1_gives_its_result_again(hil, no_planner):
    no_planner()
    run = hil("--replay", RECORDING, "--json")
    then = json.loads((SAMPLES / "result-format-1.json").read_text())
    for key, value in then.items():
        if key != "compared":
            nested = key in ("boards", "ranges_m")
            assert run.json[key] == (value if nested else pytest.approx(value)), key
    out = hil("--replay", RECORDING).out
    assert re.search(r"Schedule +orthogonal +ca +Limit", out) and out.endswith("PASSED\n")
    assert "Simulated boards (the mock), not hardware; replayed" in out


def rewritten(tmp_path, head=None, change=lambda entry: entry):
    """The sample, as a recorder would have written it with another head or other traffic."""
    first, *entries, _ = map(json.loads, RECORDING.read_text().splitlines())
    about = {key: first[key] for key in ("title", "source", "limits", "positions")} | (head or {})
    with open(tmp_path / "other.jsonl", "w") as file:
        recorder = recording.Recorder(file, Results(**about))
        for entry in filter(None, map(change, entries)):
            recorder.write(*entry)
        recorder.finish(0, {})
    return tmp_path / "other.jsonl"


def test_a_replay_keeps_the_label_of_hardware(hil, tmp_path):
    assert hil("--replay", rewritten(tmp_path, {"source": "hardware"}), "--json").json["source"] == "hardware"


def test_a_replay_works_from_the_bytes(hil, tmp_path):
    run = hil("--replay", rewritten(tmp_path, change=lambda entry: None if entry[1] == "rx" else entry))
    assert run.code == 2 and "damaged" in run.err


def test_a_recording_of_no_measurement_does_not_pass(hil, tmp_path):
    assert (
        hil("--replay", rewritten(tmp_path, change=lambda entry: None if entry[1] == "measured" else entry)).code == 1
    )


def test_a_recording_checked_out_on_windows_replays(hil, tmp_path):
    (tmp_path / "crlf").write_bytes(b"\xef\xbb\xbf" + RECORDING.read_text().replace("\n", "\r\n").encode())
    assert hil("--replay", "crlf", "--json").out == hil("--replay", RECORDING, "--json").out != ""


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text.replace('"format":1', '"format":2'), "upgrade rangeslot"),
        (lambda text: text.replace('"protocol":1', '"protocol":99'), "the release that made it"),
        (lambda text: text.replace('"source":"mock"', '"source":"hardware"'), "changed since it was recorded"),
        (lambda text: text[: text.rindex("[")], "ends before its test did"),
        (lambda text: text.replace('"rx","', '"rx","z', 1), "damaged at or before line"),
        (lambda text: text.replace('"positions":{', '"positions":7,"x":{'), "damaged"),
        (lambda text: "name,x,y", "not a recording"),
        (lambda text: "", "not a recording"),
    ],
)
def test_a_recording_that_cannot_be_trusted_is_refused(hil, tmp_path, change, words):
    (tmp_path / "bad").write_text(change(RECORDING.read_text()))
    run = hil("--replay", "bad")
    assert (run.code, run.out) == (2, "") and words in run.err


def test_too_few_receptions_to_show_a_shared_delay_do_not_pass():
    measurement = recording.replay(RECORDING).measurements[0]
    assert judge(measurement, {}) == {"measured": None}
    measurement.rates = Rates(0.0, (0.0, 0.7), 0.6)
    assert "Run more cycles" in judge(measurement, {})["measured"]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")
def test_progress_goes_to_a_terminal_and_leaves_the_json_clean(layout):
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "rangeslot", "hil", "--mock", layout(2), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as screen, suppress(OSError):  # Linux ends a terminal with an error
            while data := screen.read(4096):
                shown += data
        assert json.load(run.stdout)["passed"]
    assert b"baseline" in shown and b"%" in shown
