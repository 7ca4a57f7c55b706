import itertools
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from rangeslot.errors import InputError
from rangeslot.positioning import Tracker

ROOM = {"A": (0, 0, 0), "B": (12, 0, 0), "C": (12, 10, 0), "D": (0, 10, 0), "E": (6, -1, 0)}
TALL = {"A": (0, 0, 0), "B": (6, 0, 3), "C": (6, 5, 0), "D": (0, 5, 3), "E": (3, -1, 4), "F": (0, 2, 1)}


def feed(tracker, time_s, places, pairs=None, error=lambda a, b: 0.0, quality=None):
    a, b = zip(*(pairs or itertools.combinations(places, 2)), strict=True)
    ranges = [np.linalg.norm(np.subtract(places[i], places[j])) + error(i, j) for i, j in zip(a, b, strict=True)]
    tracker.add([time_s] * len(a), a, b, ranges, quality and list(map(quality, a, b)))


def once(anchors, boards, pairs=None, error=lambda a, b: 0.0, **options):
    tracker = Tracker(anchors, **options)
    feed(tracker, 0, anchors | boards, pairs, error)
    return tracker.fix(0)


def circling(time_s, phase=0.0):
    return 6 + 2 * np.cos(time_s + phase), 5 + 2 * np.sin(time_s + phase), 0


def test_exact_ranges_give_the_position_in_three_dimensions():
    fix = once(TALL, {"t": (2, 3, 1.5)})
    assert fix.positions_m["t"] == pytest.approx((2, 3, 1.5), abs=0.005)
    assert (fix.positions_m["B"], fix.sigma_m["B"], fix.reasons) == ((6, 0, 3), 0, {})


def test_a_survey_follows_the_convention_in_the_natural_order_of_names():
    places = {"n10": (9, 9, 0), "n3": (-1, 4, 0), "n2": (3, 5, 0), "n1": (3, 1, 0)}
    found = once({}, places, flat=True).positions_m
    expected = [(0, 0, 0), (4, 0, 0), (3, 4, 0), (8, -6, 0)]
    assert np.array([found[name] for name in ("n1", "n2", "n3", "n10")]) == pytest.approx(np.array(expected), abs=0.01)


def test_a_survey_finds_heights_only_where_the_ranges_show_them():
    places = TALL | {"G": (3, 3, 0), "H": (4, 2, 4)}
    found = once({}, places).positions_m
    assert pdist([found[name] for name in places]) == pytest.approx(pdist(list(places.values())), abs=0.01)
    level = once({}, ROOM)
    assert {point[2] for point in level.positions_m.values()} == {0}
    assert "flat" in level.reasons["A"]


def test_a_survey_bridges_gaps_and_resists_outliers_and_an_offset():
    random = np.random.default_rng(1)
    places = {f"{x}{y}": (*random.normal((5 * x, 5 * y), 0.7), 0) for x in range(6) for y in range(4)}
    pairs = [(a, b) for a, b in itertools.combinations(places, 2) if pdist([places[a], places[b]]) < 12]
    found = once({}, places, pairs, lambda a, b: random.normal(0.3, 0.03) + 2 * (random.random() < 0.08)).positions_m
    assert np.abs(pdist([found[name] for name in places]) - pdist(list(places.values()))).max() < 0.25


@pytest.mark.parametrize(
    ("anchors", "pairs", "words"),
    [
        (ROOM, ["tA", "tB"], "too few links"),
        ({"A": (0, 0, 0), "B": (5, 0, 0), "C": (9, 0, 0)}, None, "one line"),
        ({"A": (0, 0, 0), "B": (5, 0, 2), "C": (9, 0, 0), "D": (2, 0, 3)}, None, "one line"),
        ({"A": (0, 0, 0), "B": (5, 0.15, 0), "C": (9, 0, 0)}, None, "mirror"),
        (ROOM, ["tu", "tv", "uv", "tA", "uA", "vA", "tB", "uB", "vB"], "too few links"),
        (ROOM, ["tu", "tv", "uv", "tA", "vA", "tw", "uw", "vw", "wA", "wB", "wC"], "too few links"),
    ],
)
def test_a_board_that_could_be_elsewhere_is_not_guessed(anchors, pairs, words):
    boards = {"t": (4, 3, 0)} | ({"u": (7, 4, 0), "v": (5, 7, 0), "w": (9, 6, 0)} if pairs else {})
    fix = once(anchors, boards, pairs, flat=True)
    assert (fix.positions_m["t"], fix.sigma_m["t"]) == (None, None)
    assert words in fix.reasons["t"]


def test_boards_that_see_two_anchors_each_lean_on_one_another():
    boards = {"t": (4, 2, 0), "u": (9, 5, 0), "v": (4, 8, 0)}
    fix = once(ROOM, boards, ["tA", "tB", "uB", "uC", "vC", "vD", "tu", "uv", "tv"], flat=True)
    for name, place in boards.items():
        assert fix.positions_m[name] == pytest.approx(place, abs=0.02)


def test_level_anchors_give_no_height_unless_it_is_stated():
    ceiling = {name: (x, y, 3) for name, (x, y, _) in ROOM.items()}
    fix = once(ceiling, {"t": (4, 3, 1)})
    assert fix.positions_m["t"][:2] == pytest.approx((4, 3), abs=0.02)
    assert "height" in fix.reasons["t"]
    fix = once(ceiling, {"t": (4, 3, 1)}, height_m=1)
    assert (fix.positions_m["t"], fix.reasons) == (pytest.approx((4, 3, 1), abs=0.005), {})


def test_a_mistyped_anchor_is_named():
    tracker = Tracker(ROOM | {"C": (15, 13, 0)}, flat=True)
    feed(tracker, 0, ROOM | {"t": (4, 3, 0)})
    fix = tracker.fix(0)
    assert list(fix.reasons) == ["C"]
    assert fix.positions_m["t"] == pytest.approx((4, 3, 0), abs=0.1)


def test_a_link_of_poor_quality_counts_for_less():
    def miss(quality):
        tracker, pairs = Tracker(ROOM, flat=True), ["tA", "tB", "tC", "tD"]
        feed(tracker, 0, ROOM | {"t": (4, 3, 0)}, pairs, lambda a, b: 0.5 * (b == "A"), quality)
        return pdist([tracker.fix(0).positions_m["t"], (4, 3, 0)])[0]

    assert miss(lambda a, b: float(b != "A")) < miss(None) / 3


def test_moving_boards_are_followed_without_lag_and_with_an_honest_sigma():
    random, tracker, errors, sigmas = np.random.default_rng(2), Tracker(ROOM, flat=True), [], []
    offsets = dict(zip([*ROOM, "t", "u"], random.normal(0.15, 0.05, 7), strict=True))

    def error(a, b):
        return offsets[a] + offsets[b] + random.normal(0, 0.03) + (random.random() < 0.03)

    for time_s in np.arange(0, 8, 0.04):
        feed(tracker, time_s, ROOM | {"t": circling(time_s), "u": circling(time_s, 2)}, error=error)
        fix = tracker.fix(time_s + 0.039)  # 8 cm farther on
        errors.append(pdist([fix.positions_m["t"], circling(time_s + 0.039)])[0])
        sigmas.append(fix.sigma_m["t"])
    assert np.sqrt(np.mean(np.square(errors[10:]))) < 0.04
    assert np.mean(np.array(errors) < 2.45 * np.array(sigmas)) > 0.9
    assert np.median(sigmas) < 0.04


def test_a_later_range_changes_no_earlier_fix():
    early, late = Tracker(ROOM, flat=True), Tracker(ROOM, flat=True)
    for time_s in (3, 0, 1, 2):
        feed(late, time_s, ROOM | {"t": circling(time_s)})
    for time_s in range(3):
        feed(early, time_s, ROOM | {"t": circling(time_s)})
        assert early.fix(time_s + 0.1) == late.fix(time_s + 0.1)


def test_a_surveys_frame_stays_with_the_still_boards_while_others_move_join_and_leave():
    random, tracker, frames = np.random.default_rng(3), Tracker(), []
    for time_s in np.arange(0, 12, 0.1):
        places = ROOM | {"0": circling(time_s), "1": circling(-time_s, 2)} | ({"00": (3, 3, 0)} if time_s > 4 else {})
        if time_s > 8:
            del places["A"]
            tracker.forget("A")
        feed(tracker, time_s, places, error=lambda a, b: random.normal(0, 0.02))
        fix = tracker.fix(time_s)
        frames.append([fix.positions_m[name] for name in "BCDE"])
    assert "A" not in fix.positions_m
    assert np.ptp(frames[10:], axis=0).max() < 0.2


def test_a_silent_board_is_dropped_and_found_again_elsewhere():
    tracker = Tracker(ROOM, flat=True)
    feed(tracker, 0, ROOM | {"t": (4, 3, 0)})
    tracker.fix(0)
    assert tracker.fix(100).reasons == {"t": "no recent range"}
    feed(tracker, 101, ROOM | {"t": (20, -8, 0)})
    assert tracker.fix(101).positions_m["t"] == pytest.approx((20, -8, 0), abs=0.02)


def test_memory_is_flat_while_names_come_and_go_for_weeks():
    tracker, sizes = Tracker(ROOM, flat=True), []
    for step in range(60):
        feed(tracker, step * 86400, ROOM | {f"t{step:02}{x}": (x, 3, 0) for x in range(5)})
        fix = tracker.fix(step * 86400)
        if step in (11, 59):
            sizes.append(len(pickle.dumps(tracker)))
    assert fix.positions_m["t594"] == pytest.approx((4, 3, 0), abs=0.02)
    assert sizes[1] < sizes[0] + 1000


@pytest.mark.parametrize(
    "call",
    [
        lambda: Tracker({"A": (1,)}),
        lambda: Tracker({"A": (1, float("nan"))}),
        lambda: Tracker(height_m=float("inf")),
        lambda: Tracker().add([0, 0], ["a"], ["b"], [1, 1]),
        lambda: Tracker().add([0] * 300, ["a"] * 300, list(map(str, range(300))), [1] * 300),
        lambda: Tracker().fix(float("nan")),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(InputError):
        call()


_NAMES = st.sampled_from("ABCtuv")
_RANGES = st.sampled_from([0.0, -1.0, 5.0, 9e4, float("nan")]) | st.floats(0, 20)
_STEP = st.tuples(st.floats(-1, 5), st.lists(st.tuples(_NAMES, _NAMES, _RANGES), min_size=15, max_size=30), _NAMES)


@pytest.mark.filterwarnings("error")
@settings(max_examples=25)
@given(st.sampled_from([None, ROOM, TALL]), st.booleans(), st.lists(_STEP, max_size=3))
def test_any_ranges_give_finite_positions_or_reasons(anchors, flat, steps):
    tracker, time_s = Tracker(anchors, flat=flat), 0.0
    for pause_s, readings, leaver in steps:
        time_s += pause_s
        tracker.add([time_s] * len(readings), *zip(*readings, strict=True))
        event = json.loads(json.dumps(tracker.fix(time_s).to_json(), allow_nan=False))
        assert {name for name, point in event["positions_m"].items() if point is None} <= set(event["reasons"])
        tracker.forget(leaver)
