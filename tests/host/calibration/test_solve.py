import math
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rangeslot.calibration import solve
from rangeslot.calibration.procedure import METRES_PER_TICK
from rangeslot.errors import InputError
from rangeslot.flashing import build
from rangeslot.networkfile import read_network
from rangeslot.radio import CHIPS


def errors(offsets, **extra):
    return {(a, b): offsets[a] + offsets[b] + extra.get(a + b, 0) for a, b in combinations(offsets, 2)}


def boards(count):
    return {name: 0.1 * place - 0.2 for place, name in enumerate("abcdefgh"[:count])}


def test_three_boards_have_the_closed_form():
    fit = solve.fit("abc", {("a", "b"): 0.7, ("a", "c"): 0.2, ("b", "c"): 0.3}, 0.05)
    assert fit.offsets_m == pytest.approx({"a": 0.3, "b": 0.4, "c": -0.1})
    assert (fit.spare_pairs, fit.doubt) == (0, None)


def test_eighty_ticks_on_both_boards_are_75_cm_and_the_defaults_are_the_firmwares():
    assert pytest.approx(0.75, abs=0.001) == 2 * 80 * METRES_PER_TICK
    for chip in CHIPS:
        assert build.constant(f"radio.{chip.name.lower()}.chip", "ANTENNA_DELAY") == chip.antenna_delay


@given(st.lists(st.floats(-1, 1), min_size=5, max_size=8), st.floats(0.2, 5), st.data())
def test_one_blocked_pair_among_five_or_more_boards_is_named_and_left_out(values, excess, data):
    offsets = dict(zip("abcdefgh", values, strict=False))
    pair = data.draw(st.sampled_from(list(combinations(offsets, 2))))
    fit = solve.fit(list(offsets), errors(offsets, **{"".join(pair): excess}), 0.05)
    assert (fit.outliers, fit.doubt) == ((pair,), None)
    assert fit.offsets_m == pytest.approx(offsets, abs=1e-9) and fit.residuals_m[pair] == pytest.approx(excess)


def test_four_boards_cannot_tell_a_bad_pair_from_its_opposite():
    assert "any of 'a' to 'b'; 'c' to 'd':" in solve.fit("abcd", errors(boards(4), ab=0.5), 0.05).doubt


def test_a_board_in_the_wrong_place_is_named():
    truth = {name: (6 * math.cos(turn), 6 * math.sin(turn)) for turn, name in enumerate("abcdef")}
    surveyed = truth | {"c": (truth["c"][0] + 1, truth["c"][1] + 0.5)}
    wrong = {a + b: math.dist(truth[a], truth[b]) - math.dist(surveyed[a], surveyed[b]) for a, b in errors(boards(6))}
    assert "around 'c':" in solve.fit("abcdef", errors(boards(6), **wrong), 0.05).doubt


def test_an_offset_that_no_antenna_has_is_doubted():
    assert "'b' would need a correction of 8.0 m" in solve.fit("abc", errors({"a": 0, "b": -8, "c": 1}), 0.05).doubt


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("p,q,5", "needs 3 to 64 boards, and this names 2"),
        ("p,q,5 q,r,5", "delays of 'p', 'q', 'r' apart"),
        ("p,q,5 q,r,5 r,s,5 s,p,5", "form a triangle"),
        ("p,q,5 q,r,5 r,p,5 s,t,5", "delays of 's', 't' apart"),
        ("p,q,3 q,r,4 p,r,70", "'p' to 'r' cannot be 70 m, as the way through 'q' is only 7 m"),
        ("p,q,0.1 q,r,4 p,r,4", "move them apart"),
    ],
)
def test_geometry_that_cannot_serve_is_refused(tmp_path, rows, words):
    (tmp_path / "site.csv").write_text("\n".join(["a,b,range_m", *rows.split()]))
    with pytest.raises(InputError, match=words):
        solve.known_distances(read_network(tmp_path / "site.csv"))


def test_boards_in_a_line_and_one_with_a_single_distance_serve(tmp_path):
    (tmp_path / "site.csv").write_text("a,b,range_m\np,q,3\nq,r,4\np,r,7.02\nr,s,2\n")
    assert len(solve.known_distances(read_network(tmp_path / "site.csv"))) == 4
