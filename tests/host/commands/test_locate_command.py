import itertools
import json
import math

import pytest

from rangeslot.cli import main
from rangeslot.networkfile import read_positions

ROOM = {"A": (0, 0), "B": (12, 0), "C": (12, 10), "D": (0, 10)}


@pytest.fixture
def locate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "room.csv").write_text("name,x,y\n" + "".join(f"{n.lower()},{x},{y}\n" for n, (x, y) in ROOM.items()))
    rows = ["time_s,a,b,range_m"]
    for step in range(1, 62):
        places = ROOM | {"$t_$": (2 + step / 10, 3)}
        for a, b in itertools.combinations(places, 2):
            rows.append(f"{100 + step / 20},{a},{b},{math.dist(places[a], places[b]):.4f}")
    (tmp_path / "log.csv").write_text("\n".join(rows))
    return lambda words: (main(["locate", *words.split()]), *capsys.readouterr())


def test_events_fall_on_whole_multiples_of_the_period_on_the_logs_clock(locate):
    code, out, _ = locate("log.csv --anchors room.csv --flat --hz 2 --json")
    events = [json.loads(line) for line in out.splitlines()]
    assert (code, [event["time_s"] for event in events]) == (0, [100.5, 101, 101.5, 102, 102.5, 103])
    assert list(events[0]) == ["event", "time_s", "positions_m", "sigma_m", "reasons"]
    assert events[1]["positions_m"]["$t_$"] == pytest.approx([4, 3, 0], abs=0.01)


def test_a_long_pause_gives_no_flood_of_events(locate, tmp_path):
    with open(tmp_path / "log.csv", "a") as log:
        log.write("\n9000000.5,A,B,12")
    times = [json.loads(line)["time_s"] for line in locate("log.csv --json")[1].splitlines()]
    assert times == [*range(101, 164), 9000001]


def test_a_file_with_no_times_gives_one_event_from_medians(locate, tmp_path):
    (tmp_path / "three.csv").write_text("a,b,range_m\nA,B,4\nB,A,4\nA,B,9\nA,C,3\nB,C,5\n")
    event = json.loads(locate("three.csv --height 2 --json")[1])
    assert event["positions_m"] == {"A": [0, 0, 2], "B": [4, 0, 2], "C": [0, 3, 2]}


def test_a_table_of_positions_is_a_site(locate):
    assert ["c", "12.00", "10.00", "0.00"] in [line.split()[:4] for line in locate("room.csv")[1].splitlines()]


def test_saved_anchors_are_the_still_boards_and_can_be_used(locate, tmp_path):
    code, _, err = locate("log.csv --hz 10 --save-anchors saved.csv --plot map.svg")
    saved = read_positions(tmp_path / "saved.csv")
    assert (code, list(saved)) == (0, list(ROOM))
    assert math.dist(saved["A"], saved["C"]) == pytest.approx(math.hypot(12, 10), abs=0.05)
    assert "'$t_$'" in err
    assert "$t_$" in (tmp_path / "map.svg").read_text(encoding="utf-8")
    assert locate("log.csv --anchors saved.csv")[1].count(" anchor\n") == 4


def test_a_saved_name_is_no_formula_and_still_matches(locate, tmp_path):
    (tmp_path / "three.csv").write_text("a,b,range_m\n=A,B,4\n=A,C,3\nB,C,5\n")
    locate("three.csv --save-anchors saved.csv")
    assert "\n'=A," in (tmp_path / "saved.csv").read_text()
    assert json.loads(locate("three.csv --anchors saved.csv --json")[1])["sigma_m"] == {"=A": 0, "B": 0, "C": 0}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("log.csv --hz 0", "--hz 0 is out of range"),
        ("log.csv --height nan", "height"),
        ("log.csv --save-anchors log.csv", "overwrite"),
        ("log.csv --save-anchors no/such.csv", "folder"),
        ("log.csv --plot map.doc", ".png"),
        ("log.csv --anchors other.csv", "none of its anchors"),
        ("pair.csv --save-anchors saved.csv", "was not written"),
        ("missing.csv", "cannot be read"),
    ],
)
def test_bad_input_is_refused_with_its_cause(locate, tmp_path, words, cause):
    (tmp_path / "other.csv").write_text("name,x,y\nP,0,0\nQ,5,0\nR,0,5\n")
    (tmp_path / "pair.csv").write_text("a,b,range_m\nA,B,4\n")
    code, _, err = locate(words)
    assert code == 2
    assert cause in err
