"""What the daemon tells the tracker and when, with scripted events."""

import threading
from concurrent.futures import Future

import pytest

from programs import until
from rangeslot.bench import Bench, complete
from rangeslot.coordinator.events import Event
from rangeslot.daemon import _locator
from rangeslot.daemon._anchors import Anchors
from rangeslot.daemon._log import Log
from rangeslot.daemon._status import Status
from rangeslot.errors import InputError
from rangeslot.positioning import Fix

ID, OTHER_ID = "24a160e1f2c4", "24a160e20b18"


class Clock(Bench):
    time_s, threads = 0.0, False

    def now_s(self):
        return self.time_s

    def submit(self, job):
        if self.threads:
            return super().submit(job)
        complete(future := Future(), job)
        return future


class Script:
    """Stands on both sides of a locator that runs at 10 Hz: it gives the events, and it is the tracker."""

    def __init__(self):
        self.clock, self.calls, self.on_fix = Clock(), [], lambda: None

    def step(self, time_s, kind=None, **data):
        self.clock.time_s = time_s
        return list(self.locator.follow([Event(kind, time_s, data)] if kind else []))

    def ranges(self, time_s, metres, age_s):
        tables = {"ranges_m": metres, "age_s": age_s, "quality": 0.5, "blocked": False}
        return self.step(time_s, "ranges", **{key: {"a": {"b": x}, "b": {"a": x}} for key, x in tables.items()})

    def add(self, *columns):
        self.calls += zip(*columns, strict=True)

    def forget(self, name):
        self.calls.append(name)

    def fix(self, time_s):
        self.on_fix()
        return Fix({"a": (time_s, 0, 0)}, {"a": 0.1}, {})


@pytest.fixture
def script(monkeypatch):
    script = Script()
    monkeypatch.setattr(_locator, "Tracker", lambda *_, **__: script)
    script.locator = _locator.Locator(script.clock, Anchors({}, {}), 10, None, False)
    return script


def test_each_measurement_counts_once_at_its_own_time_and_a_board_that_left_is_forgotten(script):
    script.step(0.95, "joined", board="b")
    ranges, positions = script.ranges(1.0, 5.0, 0.25)
    assert (ranges.kind, positions.kind, positions.time_s) == ("ranges", "positions", 1.0)
    assert positions.data["positions_m"] == {"a": [1, 0, 0], "b": None} and list(positions.data["reasons"]) == ["b"]
    script.ranges(1.1, 5.0, 0.3499)
    script.step(1.15, "left", board="c")
    script.ranges(1.25, 6.0, 0.125)
    assert script.calls == [(0.75, "a", "b", 5.0, 0.5), "c", (1.125, "a", "b", 6.0, 0.5)]


def test_positions_keep_their_rate_while_ranges_fail_and_the_log_stays_calm(script):
    script.ranges(1.0, 5.0, 0.0)
    later = [event for step in range(1, 101) for event in script.step(1 + step / 50)]
    assert [event.time_s for event in later] == pytest.approx([1.16 + step / 10 for step in range(19)])
    log = Log()
    lines = [line for event in later if (line := log.line(event, 0))]
    assert len(lines) == 1 and lines[0].endswith("positions a at (1.16, 0.00, 0.00)\n")


def test_a_slow_tracker_does_not_hold_up_the_link_and_is_told_of_once(script):
    release = threading.Event()
    script.clock.threads, script.on_fix = True, release.wait
    told = [event for step in range(120) for event in script.ranges(step / 10, step, 0.0) if event.kind != "ranges"]
    assert [event.data["cause"] for event in told] == ["positions"]
    release.set()
    assert until(lambda: script.step(11.9))[0].time_s == 0
    script.ranges(12.0, 119, 0.1)
    script.locator.close()
    assert [call[3] for call in script.calls] == [0, 119]


def test_a_tracker_that_fails_does_not_end_the_run(script):
    script.on_fix = lambda: 1 / 0
    assert "ZeroDivisionError" in script.ranges(1.0, 5.0, 0.0)[1].data["message"]
    script.on_fix = lambda: None
    assert script.ranges(1.1, 5.0, 0.0)[1].kind == "positions"


def test_anchors_go_by_name_or_id_and_those_that_no_board_answers_to_are_told_of_once():
    rows = dict.fromkeys([ID.upper(), "DOOR", "dor", "aabbccddeeff"], (0, 0, 0))
    anchors = Anchors(rows, {ID: "office", OTHER_ID: "door"})
    assert list(anchors.positions_m) == ["office", "door", "dor", "aabbccddeeff"]
    assert (anchors.complaints([]), anchors.unnamed) == ([], ["aabbccddeeff"])
    assert anchors.complaints(["office"]) == ["no board has the name of the anchor 'dor': did you mean 'door'?"]
    (complaint,) = anchors.complaints(["office"], missing=["cart", "door", "aabbccddeeff"])
    assert complaint.endswith("have not joined: aabbccddeeff, door.")
    assert anchors.complaints(["office"], missing=["door"]) == []
    with pytest.raises(InputError, match="hold the board 'office' twice"):
        Anchors(dict.fromkeys([ID, "office"], (0, 0, 0)), {ID: "office"})


def test_an_anchor_that_was_saved_safe_for_a_spreadsheet_keeps_its_board():
    assert Anchors({"'+1 floor": (1, 2, 3)}, {ID: "+1 floor"}).positions_m == {"+1 floor": (1, 2, 3)}


def test_a_range_that_an_event_leaves_out_leaves_the_status():
    status = Status({}).after(Event("ranges", 1, {"ranges_m": {"a": {"b": 5.0, "c": 2.0}}}))
    assert status.after(Event("ranges", 1.1, {"ranges_m": {"a": {"b": 5.0}}})).ranges_m == {"a": {"b": 5.0}}
