"""Boards that follow a track."""

import pytest

from rangeslot.bench import load_bench
from rangeslot.errors import InputError
from rangeslot_hil.harness.rigfile import read_layout
from rangeslot_hil.mock import World

TRACK = "time_s,name,x,y\n0,gate,0,0\n1,cart,2,0\n3,cart,6,2\n4,cart,6,-2\n"


def test_a_board_rests_then_goes_straight_from_row_to_row_then_rests():
    tracks = {"a": [(1, 2, 0, 0), (3, 6, 2, 0), (4, 6, -2, 1)], "b": [(-1, 0, 0), (1, 4, 0)]}
    with World({"a": (9, 9), "b": (9, 9)}, tracks=tracks, powered=False) as world:
        assert world.boards["b"].position == (2, 0, 0)
        for time_s, position in ((0.5, (2, 0, 0)), (2, (4, 1, 0)), (3.5, (6, 0, 0.5)), (9, (6, -2, 1))):
            world.run(time_s - world.now_s)
            assert world.boards["a"].position == pytest.approx(position)


def test_a_track_in_a_file_starts_the_bench_and_a_moving_board_is_no_part_of_the_survey(tmp_path):
    (path := tmp_path / "walk.csv").write_text(TRACK)
    bench = load_bench("mock", path, powered=False)
    assert bench.positions == {"gate": (0, 0, 0), "cart": (2, 0, 0)}
    bench.close()
    rig = read_layout(path)
    assert (rig.surveyed, len(rig.tracks["cart"])) == ({"gate": (0, 0, 0)}, 3)


@pytest.mark.parametrize("tracks", [{"nobody": [(0, 1, 2)]}, {"a": []}, {"a": [(0, 1)]}, {"a": [(float("nan"), 1, 2)]}])
def test_a_bad_track_is_refused(tracks):
    with pytest.raises(InputError):
        World({"a": (0, 0)}, tracks=tracks)
