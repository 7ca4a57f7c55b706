"""What `rangeslot hil` reports, against what truly happened on the mock."""

import json
import math
import re

import pytest

from live_network import kind_of
from rangeslot.cli import main
from rangeslot.networkfile import read_positions
from rangeslot_protocol import air


def schedule(tmp_path, **plan):
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    return tmp_path / "plan.json"


@pytest.mark.parametrize(
    ("site", "cycles"), [("miluv-anchors", 300), pytest.param("plant", 40, marks=pytest.mark.long)]
)
def test_a_real_site_runs_as_planned(hil, shared_data, site, cycles):
    positions = read_positions(path := shared_data(f"real/{site}.csv"))
    run = hil("--mock", path, "--cycles", cycles, "--json")
    result, truth = run.json, run.witness
    assert (run.code, result["source"], result["cycles"]) == (0, "mock", cycles)
    assert {(board.options.ppm, board.options.noise_m) for board in truth.world.boards.values()} == {(20, 0.03)}
    assert result["nodes"] == len(positions) and list(result["delays_s"]) == list(positions)

    assert result["collision_rate"] == truth.collision_rate == result["loss_rate"] == 0
    assert truth.reports.delivered == truth.reports.total >= cycles * len(positions) * (len(positions) - 1)

    ranges_m = result["ranges_m"]
    errors = [ranges_m[a][b] - math.dist(positions[a], positions[b]) for a in positions for b in positions if a != b]
    assert result["range_error_m"]["rms"] == pytest.approx(math.hypot(*errors) / math.sqrt(len(errors)))
    assert result["range_error_m"]["rms"] <= 0.05

    cycle = result["report_cycle_s"]
    true_cycle_s, true_errors_s = truth.timing(result["delays_s"], cycle["planned"])
    assert cycle["mean"] == pytest.approx(true_cycle_s, rel=25e-6)  # the gateway's crystal is up to 20 ppm off
    assert (true_cycle_s, cycle["p99"], cycle["max"]) == pytest.approx((cycle["planned"],) * 3, rel=0.01)
    assert max(true_errors_s) <= 20e-9 and result["fire_error_s"]["max"] <= 20e-9
    true_rms_s = math.hypot(*true_errors_s) / math.sqrt(len(true_errors_s))
    assert result["fire_error_s"] == pytest.approx({"rms": true_rms_s, "max": max(true_errors_s)}, abs=1.5e-9)


@pytest.mark.parametrize(
    ("delays_s", "loss"),
    [
        ({"gate": 0, "door": 0.002, "lathe": 0.002, "store": 0.004}, 0),
        ({"gate": 0, "door": 0, "lathe": 0.002, "store": 0.004}, 0.05),
    ],
)
def test_a_shared_delay_shows_as_its_true_collision_rate(hil, layout, tmp_path, delays_s, loss):
    plan = schedule(tmp_path, delays_s=delays_s)
    run = hil("--mock", layout(4), "--schedule", plan, "--allow-collisions", "--loss", loss, "--json")
    result = run.json
    assert (run.code, result["passed"], len(result["failures"])) == (1, False, 1)
    assert run.witness.collision_rate == pytest.approx(0.5, abs=0.002 if loss else 0)  # an error can cost a send
    assert result["collision_rate"] == pytest.approx(run.witness.collision_rate, abs=0.02)
    assert result["report_cycle_s"]["mean"] == pytest.approx(result["report_cycle_s"]["planned"], rel=0.01)
    assert result["fire_error_s"]["max"] <= 20e-9


def test_collisions_are_measured_when_the_gateway_hears_nobody(hil, layout, tmp_path):
    plan = schedule(tmp_path, delays_s={"gate": 0, "door": 0.002, "lathe": 0.002})
    run = hil("--mock", layout(), "--schedule", plan, "--allow-collisions", "--json")
    assert run.code == 1
    assert run.json["collision_rate"] == pytest.approx(run.witness.collision_rate, abs=0.02) == 2 / 3
    assert run.json["report_cycle_s"]["mean"] is None
    assert run.json["ranges_m"]["door"] == pytest.approx({"gate": 6, "lathe": 8}, abs=0.1)


@pytest.mark.usefixtures("registers")
def test_link_loss_is_loss_and_passes(hil, layout):
    run = hil("--mock", layout(4), "--loss", 0.05, "--json")
    assert (run.code, run.json["collision_rate"], run.witness.collision_rate) == (0, 0, 0)
    assert run.json["loss_rate"] == pytest.approx(run.witness.loss_rate, abs=0.01)
    assert run.json["loss_rate"] == pytest.approx(0.05, abs=0.015)


def test_what_an_esp32s_jitter_costs_is_loss_and_passes(hil, layout, jitter):
    run = hil("--mock", layout(4), "--cycles", 1500, "--json")
    assert (run.code, run.json["collision_rate"], run.witness.collision_rate) == (0, 0, 0)
    assert 0.002 < run.json["loss_rate"] < 0.02


def test_jitter_hides_no_collision(hil, layout, tmp_path, jitter):
    plan = schedule(tmp_path, delays_s={"gate": 0, "door": 0.002, "lathe": 0.002, "store": 0.004})
    run = hil("--mock", layout(4), "--schedule", plan, "--allow-collisions", "--json")
    assert (run.code, run.json["collision_rate"]) == (1, pytest.approx(0.5, abs=0.02))


def test_a_board_that_misses_the_start_is_no_collision(hil, layout):
    def deafen_at_the_second_schedule(world):
        """For as long as the beacons announce the switch."""
        seen, tell = set(), world.truth.on_send

        def on_send(sender, frame, time_s):
            tell(sender, frame, time_s)
            beacon = air.decode(frame[:-2]).body if kind_of(frame) == "beacon" else None
            if beacon and beacon.switch_in and beacon.next_version == 3 and not seen:  # after the baseline and a rest
                seen.add(time_s)
                world.air.link_loss["gate", "door"] = 1.0
                world.at(time_s + 0.45, world.air.link_loss.clear)

        world.truth.on_send = on_send

    run = hil("--mock", layout(), "--json", prepare=deafen_at_the_second_schedule)
    assert "door lost the gateway's beacons" in run.err
    assert (run.code, run.json["collision_rate"], run.json["loss_rate"]) == (0, 0, 0)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"delays_s": {"gate": 0, "door": 0.002, "lathe": 0.002}}, "door and lathe collide at gate"),
        ({"delays_s": {"gate": 0, "door": 0.002}}, "no delay for lathe"),
        ({"delays_s": {"gate": 0, "door": 0.002, "lathe": 0.004, "attic": 0.006}}, "names attic"),
        ({"delays_s": {"gate": 0, "door": 2, "lathe": 4}}, "not fit a superframe"),
    ],
)
def test_a_bad_schedule_is_refused_before_any_board_runs(hil, layout, tmp_path, plan, words):
    run = hil("--mock", layout(), "--schedule", schedule(tmp_path, **plan), "--json")
    assert (run.code, run.out, run.witness.world.now_s) == (2, "", 0)
    assert words in run.err


def test_a_shared_delay_is_refused_before_the_port_is_opened(hil, tmp_path):
    run = hil("--port", tmp_path / "absent", "--schedule", schedule(tmp_path, delays_s={"a": 0, "b": 0.1, "c": 0.1}))
    assert run.code == 2 and "b and c collide at a" in run.err


def test_a_schedule_that_leaves_no_time_to_read_a_frame_is_refused_once_that_is_known(hil, layout, tmp_path):
    delays_s = {"gate": 0, "door": 210e-6, "lathe": 420e-6}  # just over the airtime
    run = hil("--mock", layout(), "--schedule", schedule(tmp_path, delays_s=delays_s), "--cycles", 20)
    assert run.code == 2 and "collide at" in run.err
    assert run.witness.reports.delivered == run.witness.reports.total  # only the baseline ran


def test_a_plan_with_the_default_profile_runs(hil, layout, tmp_path, capsys):
    assert main(["plan", str(layout(4)), "--json", "--time-limit", "0.1s"]) == 0
    plan = json.loads(capsys.readouterr().out)
    run = hil("--mock", layout(4), "--schedule", schedule(tmp_path, **plan), "--cycles", 50, "--json")
    assert (run.code, run.witness.collision_rate, run.json["loss_rate"]) == (0, 0, 0), run.err
    assert run.json["delays_s"] == pytest.approx(plan["delays_s"], abs=8.1e-9)
    assert run.json["report_cycle_s"]["mean"] == pytest.approx(plan["period_s"], rel=1e-3)


def test_a_run_in_which_nothing_is_received_fails_whatever_its_limits(hil, tmp_path):
    boards = '[{name = "a", position = [0, 0]}, {name = "b", position = [5, 0]}]'
    (tmp_path / "rig.toml").write_text(f"boards = {boards}\n[limits]\ncollision_rate = 1\nfire_error_max_s = 1")
    run = hil("--mock", "rig.toml", "--schedule", schedule(tmp_path, delays_s={"a": 0, "b": 0}), "--allow-collisions")
    assert (run.code, run.witness.reports.delivered) == (1, 0)
    assert "No report was received" in run.out and "Fire error, max: not measured" in run.out
    assert "PASSED" not in run.out


def test_the_radius_covers_known_positions_unless_one_is_given(hil, tmp_path):
    (tmp_path / "far.csv").write_text("name,x,y\na,0,0\nb,900,0")
    run = hil("--mock", "far.csv", "--cycles", 20, "--json")
    assert run.json["ranges_m"]["a"]["b"] == pytest.approx(900, abs=0.2)
    run = hil("--mock", "far.csv", "--radius", 100)
    assert run.code == 3 and re.search("board b is (899|900|901) m from the gateway", run.err)


def test_the_same_seed_gives_the_same_result_and_flags_reach_the_boards(hil, layout):
    flags = ("--mock", layout(2), "--cycles", 20, "--json", "--board", "rp2040", "--preamble", 256, "--seed")
    first, again, other = hil(*flags, 1), hil(*flags, 1), hil(*flags, 2)
    assert first.json == again.json != other.json
    assert {board.platform for board in first.witness.world.boards.values()} == {"rp2"}
    assert first.json["airtime_s"] > 256e-6
