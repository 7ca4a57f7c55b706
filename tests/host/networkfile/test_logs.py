"""Logs of ranges over time, and tracks."""

import json
from itertools import combinations

import numpy as np
import pytest

from rangeslot.errors import InputError
from rangeslot.networkfile import read_log, read_positions, read_track


def readings(log):
    times = [None] * len(log.a) if log.time_s is None else (log.time_s - log.time_s[0]).round(4).tolist()
    ends = [(log.names[a], log.names[b]) for a, b in zip(log.a, log.b, strict=True)]
    return [
        (time, *pair, metres) for time, pair, metres in zip(times, ends, log.range_m.round(6).tolist(), strict=True)
    ]


@pytest.mark.parametrize(
    "text",
    [
        "time_s,a,b,range_m\n0,tag,P,4.5\n0,tag,Q,6\n0.5,tag,P,4.6\n",
        "time_s,a,b,range_m\n0.5,tag,P,4.6\n0,tag,P,4.5\n0,tag,Q,6\n0.6,tag",
        "Time (ms);Tag;Anchor;Distance (mm)\n0;tag;P;4500\n0;tag;Q;6000\n500;tag;P;4600\n500;tag;Q;65535\n",
        "t;from;to;range\n0,0;tag;P;4,5\n0,0;tag;Q;6\n0,5;tag;P;4,6\n0,5;tag;Q;-1\n0,7;tag;Q;0\n0,8;tag;Q;-0,02\n",
        "timestamp,anchor_id,distance\n1700000000000,P,4.5\n1700000000000,Q,6\n1700000000500,P,4.6\n",
        "t,a,b,dist\n2025-03-01T12:00Z,tag,P,4.5\n2025-03-01 12:00:00,tag,Q,6\n2025-03-01T13:00:00.5+01:00,tag,P,4.6",
        "time,a,b,range\n23:59:59.75,tag,P,4.5\n23:59:59.75,tag,Q,6\n00:00:00.25,tag,P,4.6\n",
        "time,a,b,range,valid\n0,tag,P,4.5,1\n0,tag,Q,6,true\n0.5,tag,P,4.6,1\n0.5,tag,Q,9,0\n0.6,tag,Q,timeout,1\n",
        "0.1,tag,P,4.5\n0.1,tag,Q,6\n0.6,tag,P,4.6\n",
        "time_s,range_P,range_Q\n0,4.5,6\n0.5,4.6,\n",
        "time_s,x,y,dist P (cm),dist Q (cm)\n0,1,1,450,600\n0.5,1,2,460,0\n",
        "time_s,P_range_mm,Q_range_mm,rssi\n0,4500,6000,-80\n0.5,4600,NaN,-81\n",
        "time,P,Q\n0,4.5,6\n0.5,4.6,-1\n",
        "time,P,Q\ns,cm,cm\n0,450,600\n0.5,460,-1\n",
        "time,tag,P,Q\n0,tag,4.5,6\n0.5,tag,4.6,inf\n0.6,tag,,\n",
        "time,P,Q\nms,-,-\n0,4.5,6\n500,4.6,\n",
        '"time","P","Q"\n"0","4.5","6"\n"0.5","4.6",""\n',
        "  time    P    Q\n   0.0  4.5    6\n   0.5  4.6   -1\n",
        "time, a, b, range,\n   0, tag, P, 4.5,\n   0, tag, Q, 6,\n\n # moved, 1\n 0.5, tag, P, 4.6, \n",
        "time,tag->P,tag->Q\n0,4.5,6\n0.5,4.6,\n",
        "time,id1,dist1,id2,dist2\n0,P,4.5,Q,6\n0.5,P,4.6,,\n",
    ],
)
def test_every_spelling_gives_the_same_log(read, text):
    assert readings(read(text, read_log)) == [(0, "tag", "P", 4.5), (0, "tag", "Q", 6), (0.5, "tag", "P", 4.6)]


@pytest.mark.parametrize("text", ["a,b,range\nA,B,4\nB,C,0\nA,C,5\n", ",A,B,C\nA,0,4,5\nB,4,0,\nC,5,,0\n"])
def test_ranges_without_times(read, text):
    assert readings(read(text, read_log)) == [(None, "A", "B", 4), (None, "A", "C", 5)]


def test_quality_is_a_share(read):
    assert read("time,a,b,range,qf\n2,A,B,4,50\n1,A,B,4,\n", read_log).quality.tolist() == [1, 0.5]
    assert read("time,a,b,range,quality\n1,A,B,4,-80\n", read_log).quality is None


def event(time_s, metres, age_s=None, **more):
    def both(value):
        return {"A": {"B": value}, "B": {"A": value}}

    fields = {"ranges_m": metres, "age_s": age_s, **more}
    tables = {key: both(value) for key, value in fields.items() if value is not None}
    return json.dumps({"event": "ranges", "time_s": time_s, **tables}) + "\n"


def test_the_daemons_events_give_each_measurement_once(read):
    text = '{"event": "link", "time_s": 0, "state": "open"}\nrangeslot: a warning\n'
    text += event(1, 4.0, 0.25, quality=0.5) + event(2, 4.0, 1.2501) + event(3, 4.0, 0.5) + event(4, 5.0, 0.5)
    log = read((text + '{"event": "ran').encode("utf-16"), read_log)
    assert log.time_s.tolist() == [0.75, 2.5, 3.5]
    assert log.range_m.tolist() == [4, 4, 5]
    assert log.quality.tolist() == [0.5, 1, 1]
    assert "line 2 and 1 more" in log.notes[0]
    assert read(text).ranges_m[0, 1] == 4


def test_events_without_ages_and_from_two_runs(read):
    log = read(event(1, 4.0) + event(2, 4.0) + event(3, 4.5) + event(1, 5.0), read_log)
    assert log.time_s.tolist() == [1, 3, 4]
    assert "2 runs" in log.notes[0]


def test_a_track(read):
    text = "time_s,name,x,y\n2,T,3,4\n0,T,1,2\n0,A,0,0\n"
    assert read(text, read_track) == {"T": [(0, 1, 2, 0), (2, 3, 4, 0)], "A": [(0, 0, 0, 0)]}
    assert read(text, read_positions) == {"T": (1, 2, 0), "A": (0, 0, 0)}
    with pytest.raises(InputError, match="a track over time"):
        read(text)
    with pytest.raises(InputError, match=r"line 5: .* two places"):
        read(text + "2,t,3,5\n", read_track)


@pytest.mark.parametrize("text", ["name,x,y\nA,0,0\n", "time,a,b,range\n0,A,B,4\n", "name,x,y,time\nA,0,0,noon\n"])
def test_other_files_are_no_track(read, text):
    assert read(text, read_track) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,a,b,range\n0,A,B,4\nsoon,A,B,4\n", "line 3: the time 'soon'"),
        ("time,a,b,range\n0,A,B,4\n,A,B,4\n", "line 3: the time is empty"),
        ("time (ticks),a,b,range\n0,A,B,4\n", "unit of time"),
        ("time,a,b,range\n0,A,B,-1\n", "no pair"),
        ("name,x,y\nA,0,0\n", "ranges are needed"),
        pytest.param("a,b,range\nA,B,4\n" + "\n" * 70_000 + "A,B,far\n", "line 70003", id="empty rows"),
        ('{"event": "ranges", "time_s": 1, "ranges_m": {"A": {"B": "far"}}}', "line 1: a range is not"),
    ],
)
def test_a_bad_log_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, read_log)


@pytest.mark.parametrize("note", ['"two\nlines"', "\n"])
def test_a_log_of_many_blocks_keeps_its_lines_and_its_decimal_mark(read, note):
    text = f"a\tb\trange\tnote\nA\tB\t1,5\t{note}\n" + "A\tC\t1,250\n" * 20_000 + "\n# pause\na\tb\trange\tnote\n"
    assert read(text).ranges_m[0].tolist() == [0, 1.5, 1.25]
    with pytest.raises(InputError, match="line 20007: the range 'far'"):
        read(text + "B\tC\tfar\n")


@pytest.mark.parametrize("seed", range(3))
def test_each_pair_gets_the_median_of_its_good_readings(read, seed):
    rng = np.random.default_rng(seed)
    a, step, metres = rng.integers(5, size=5000), rng.integers(1, 5, size=5000), rng.uniform(1, 50, 5000).round(2)
    b, metres = (a + step) % 5, np.where(rng.random(5000) < 0.3, rng.choice([0, -1], 5000), metres)
    network = read("a,b,range\n" + "".join(f"{i},{j},{m}\n" for i, j, m in zip(a, b, metres, strict=True)))
    for (i, one), (j, other) in combinations(enumerate(map(int, network.names)), 2):
        good = np.isin(a, (one, other)) & np.isin(b, (one, other)) & (metres > 0)
        assert network.ranges_m[i, j] == np.median(metres[good])


def test_too_many_lines_are_refused(read):
    with pytest.raises(InputError, match="20,000,000 lines"):
        read(b"\n" * 20_000_001)


def test_the_real_wide_log(shared_data):
    path = shared_data("real/trolley-ranges.csv")
    table = np.genfromtxt(path, delimiter=",", skip_header=1)[:, 4:]
    log = read_log(path)
    assert log.names == ["tag", *"01234567"]
    assert np.array_equal(log.range_m, table[~np.isnan(table)])
