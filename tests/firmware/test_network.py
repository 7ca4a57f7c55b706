"""Whole networks of unchanged firmware on the mock, judged against its ground truth."""

import csv
import json
import math
from pathlib import Path

import pytest

from live_network import LiveNetwork, kind_of, ring
from rangeslot import timing
from rangeslot.link import Link
from rangeslot.radio import RadioSettings

PAIR = {"a": (0, 0, 0), "b": (5, 0, 0)}
PROFILES = {
    "ch5_prf64_pre128_6m8": {},
    "ch5_prf64_pre64_6m8": {"preamble": 64},
    "ch2_prf64_pre1024_110k": {"channel": 2, "preamble": 1024, "rate_kbps": 110},
}


@pytest.mark.parametrize("profile", PROFILES)
def test_after_start_up_the_chip_holds_the_vendor_drivers_tuning(profile, shared_data):
    with shared_data("dw1000/tuning.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["profile"] == profile and row["kind"] != "command"]
    with LiveNetwork({"a": (0, 0, 0)}) as net:
        net.boards["a"].files["settings.json"] = json.dumps({"format": 1, "radio": PROFILES[profile]}).encode()
        net.world.run(0.5)
        peek = net.boards["a"].chip.peek
        held = {r["name"]: peek(int(r["register_id"], 16), int(r["sub_address"], 16), int(r["length"])) for r in rows}
    assert len(rows) >= 25
    extra_step = {"DRX_TUNE2": 0x3120006B} if "pre64" in profile else {}  # which the recording leaves out
    assert held == {row["name"]: int(row["value"], 16) for row in rows} | extra_step


@pytest.mark.parametrize(("board", "longest_s", "loss"), [("esp32", 8 * 320e-6, 0), ("rp2040", 8 * 270e-6, 0.001)])
@pytest.mark.usefixtures("registers")
def test_eight_boards_range_all_pairs_in_a_short_cycle(board, longest_s, loss):
    with LiveNetwork(ring(8), board=board) as net:
        net.settle()
        running = net.network.running
        assert net.cycle_s <= longest_s
        assert running.timetable["echoes"] == 7
        assert running.cycles * net.cycle_s > 0.9 * running.seconds("period")
        assert 1 - loss <= net.delivery(0.7) <= 1
        assert net.collisions == 0
        assert net.network.running is running
        assert net.range_errors_m() == pytest.approx([0] * 28, abs=0.05)


@pytest.mark.long
@pytest.mark.usefixtures("registers")
def test_the_short_cycle_of_eight_picos_lasts():
    with LiveNetwork(ring(8), board="rp2040") as net:
        first_s = net.settle().cycle_s
        net.run(15)
        assert net.settle().delivery(3) > 0.999
        assert net.cycle_s < 1.03 * first_s


def test_a_processor_that_costs_nothing_comes_within_a_fifth_of_the_airtime():
    with LiveNetwork(ring(8), board="ideal") as net:
        airtimes_s = []
        net.settle()
        net.world.truth.on_send = lambda _, frame, __: (
            kind_of(frame) == "report"
            and airtimes_s.append(timing.ticks_to_ps(RadioSettings().airtime_ticks(len(frame))) / 1e12)
        )
        assert net.delivery(0.4) == 1
        assert net.cycle_s <= 1.2 * 8 * max(airtimes_s)


@pytest.mark.parametrize("board", ["esp32", "rp2040"])
def test_boards_three_times_slower_settle_on_a_longer_cycle_with_no_loss(board):
    with LiveNetwork(ring(4), board=board, slowdown=3) as net:
        net.settle(within_s=20)
        net.run(4)
        assert net.delivery(3) == 1
        assert net.cycle_s > 4 * 0.8e-3
        assert net.collisions == 0


def test_one_slow_board_joining_fast_ones_widens_the_schedule_for_all():
    with LiveNetwork(ring(3), board="rp2040") as net:
        fast_s = net.settle().network.running.seconds("packet")
        net.add("slow", (1, 1, 1), board="esp32", slowdown=4)
        net.settle(4, within_s=20)
        net.run(2)
        assert net.delivery(3) == 1
        assert net.network.running.seconds("packet") > 3 * fast_s
        assert net.collisions == 0


@pytest.mark.long
def test_two_wraps_of_the_radio_clock_and_one_of_the_processors_lose_nothing():
    with LiveNetwork(PAIR) as net:
        net.settle()
        late = net.total("late")
        assert net.delivery(35) == 1
        assert (net.total("late"), net.total("outliers"), net.total("recoveries")) == (late, 0, 0)
        assert max(stats["fire_error_s"]["max"] or 0 for stats in net.of("stats")) < 20e-9
        assert [event["ranges_m"]["a"]["b"] for event in net.of("ranges")[-35:]] == pytest.approx([5] * 35, abs=0.06)


def test_sixty_four_boards_powered_together_join_within_ten_seconds_and_the_next_is_refused():
    with LiveNetwork(ring(64, 20)) as net:
        net.connect().until(lambda: len(net.network.members) == 64, 10 - net.world.now_s)
        net.add("one too many", (0, 0, 0))
        net.until(lambda: net.of("warning"), 5)
        assert net.of("warning")[0]["message"].startswith("board one too many cannot join, as a network holds 64")
        net.until(lambda: net.reports.total > 20_000, 10)
        assert (len(net.network.running.delays), net.collisions) == (64, 0)
        assert not net.of("left")


def test_far_apart_boards_fire_at_range_aware_delays_in_half_the_orthogonal_cycle():
    """Hundreds of kilometres: beyond any DW1000's reach, so that flight times rival the frame."""
    positions = {"g": (0, 0, 0), **{name: (x + 1000, y, z) for name, (x, y, z) in ring(5, 350_000).items()}}
    cycles_s = {}
    for scheduler in ("orthogonal", "best"):
        options = {"scheduler": scheduler, "radius_m": 360_000}
        with LiveNetwork(positions, board="rp2040", slowdown=0.5, options=options) as net:
            net.settle(within_s=30)
            net.run(2)
            assert net.delivery(2) == 1
            assert net.collisions == 0
            cycles_s[scheduler] = net.of("stats")[-1]["report_cycle_s"]
    assert cycles_s["best"] <= cycles_s["orthogonal"] / 2


def test_a_board_outside_the_radius_is_refused_with_the_cure():
    with LiveNetwork(PAIR | {"far": (900, 0, 0)}) as net:
        net.settle(2)
        (warning,) = net.of("warning")
        assert warning["message"] in [
            f"board far is {metres} m from the gateway, outside the cell's radius of 300 m: raise --radius."
            for metres in (899, 900, 901)  # from a single join frame
        ]


def test_the_host_plans_again_when_a_board_has_moved_enough_to_matter():
    with LiveNetwork({"a": (0, 0, 0), "b": (50, 0, 0), "c": (0, 40, 0)}) as net:
        first = net.settle().network.running
        net.boards["b"].move((52, 0, 0))
        net.run(3)
        assert net.network.running is first
        net.boards["b"].move((250, 0, 0))
        net.until(lambda: net.network.running is not first, 5)
        net.run(2)
        assert net.range_errors_m() == pytest.approx([0] * 3, abs=0.06)
        assert net.collisions == 0


def test_boards_leave_join_and_reboot_under_loss_with_no_collision():
    with LiveNetwork(ring(4), loss=0.1, rate_step_ppm=2, seed=3) as net:
        net.settle()
        net.boards["b1"].power_off()
        net.boards["b2"].move(velocity=(2, 0, 0))
        net.until(lambda: net.network.running.boards == 3, 8)
        net.add("new", (2, 2, 2))
        net.boards["b3"].reboot()
        net.run(1)
        net.settle(4)
        net.run(2)
        assert net.delivery(2) == pytest.approx(0.9, abs=0.025)
        assert [event["board"] for event in net.of("left")] == ["b1"]
        assert net.collisions == 0


@pytest.mark.long
@pytest.mark.usefixtures("registers")
def test_a_board_that_misses_a_schedule_stays_silent_until_it_has_it():
    with LiveNetwork(ring(4)) as net:
        net.settle()
        old = net.network.running
        deaf = net.boards["b2"].chip.faults
        net.boards["b1"].power_off()
        net.until(lambda: net.of("left"), 5)
        deaf.error_rate = 1.0
        net.until(lambda: net.network.running is not old, 5)
        net.run(0.3)
        deaf.error_rate = 0.0
        net.settle(3)
        net.run(1)
        assert net.delivery(0.7) == 1
        assert net.collisions == 0


def test_the_network_outlives_the_host_and_the_next_one_adopts_it():
    with LiveNetwork(ring(3)) as net:
        running = net.settle().network.running
        net.link.close()
        net.world.truth.clear()
        net.world.run(1.3)
        assert net.reports.delivered > 3000
        net.connect().settle()
        net.run(2)
        assert (net.of("schedule")[-1]["adopted"], net.network.running.version) == (True, running.version)
        assert net.network.running.delays == running.delays


@pytest.mark.parametrize(
    "radio",
    [
        RadioSettings(preamble=64),
        RadioSettings(channel=2, rate_kbps=110, preamble=1024),
        RadioSettings(channel=1, prf_mhz=16, rate_kbps=850, preamble=256, code=2, power=0x55),
    ],
    ids=["short preamble", "110 kb/s", "PRF 16 and more power"],
)
def test_radio_settings_come_from_the_host_and_boards_keep_them(radio):
    with LiveNetwork(ring(3), options={"radio": radio}) as net:
        net.settle(within_s=40)
        assert net.delivery(3 * net.network.running.seconds("period")) == 1
        assert net.range_errors_m() == pytest.approx([0] * 3, abs=0.07)
        assert json.loads(net.boards["b1"].files["settings.json"])["radio"] == vars(radio)
        net.boards["b1"].reboot()
        net.until(lambda: len(net.of("joined")) == 4, 20)


@pytest.mark.long
@pytest.mark.usefixtures("registers")
def test_the_example_hook_sends_payloads_and_sees_ranges():
    positions = {"a": (0, 0, 0), "b": (3, 0, 0), "c": (10, 0, 0)}
    with LiveNetwork(positions) as net:
        for board in net.boards.values():
            board.files["hook.py"] = (Path(__file__).parents[2] / "examples" / "hook.py").read_bytes()
        net.settle()
        net.run(3)
        assert net.delivery(1) == 1
        said = {event["board"]: bytes.fromhex(event["hex"]) for event in net.of("payload")}
        for name, nearest in {"a": "b", "b": "a", "c": "b"}.items():
            assert said[name][0] == net.member(nearest).address
            metres = math.dist(positions[name], positions[nearest])
            assert int.from_bytes(said[name][1:], "little") == pytest.approx(100 * metres, abs=7)


@pytest.mark.parametrize(
    "source",
    [b"PAYLOAD_BYTES = 2\ndef report(a, p):\n    return 1 // 0\n", b"def heard(*a):\n    a[9]\n", b"import nothing\n"],
)
def test_a_failing_hook_is_reported_and_stops_nothing(source):
    with LiveNetwork(PAIR) as net:
        net.boards["b"].files["hook.py"] = source
        net.settle()
        net.run(2)
        assert net.delivery(0.5) == 1
        assert [(warning["board"], warning["cause"]) for warning in net.of("warning")] == [("b", "hook_errors")]


@pytest.mark.parametrize("board", ["esp32", "rp2040"])
def test_the_watchdog_restarts_a_hung_board_which_says_why(board):
    with LiveNetwork(PAIR, board=board) as net:
        net.settle()
        net.boards["b"].hang()
        net.until(lambda: len(net.of("joined")) == 3, 8)
        assert [event["restart"] for event in net.of("joined")] == ["power", "power", "watchdog"]


@pytest.mark.parametrize("name", ["a", "b"])
@pytest.mark.usefixtures("registers")
def test_a_hung_radio_is_restarted(name):
    with LiveNetwork(PAIR) as net:
        net.settle()
        net.boards[name].chip.hang()
        net.run(3)
        assert net.delivery(1) == 1
        assert net.member(name).counters["recoveries"] >= 1
        assert not net.restarts()


def test_released_settings_open_whole_and_keep_keys_that_a_later_release_added():
    stored = json.loads((Path(__file__).parent / "settings-format-1.json").read_text())
    with LiveNetwork(PAIR) as net:
        for board in net.boards.values():
            board.files["settings.json"] = json.dumps(stored | {"later": [1]}).encode()
        net.settle()
        assert (net.coordinator.hello.network, net.network.radio.channel) == (4660, 2)
        assert net.member("b").antenna_delay == 16450
        net.coordinator.calibrate(net.member("b").address, 16460)
        net.until(lambda: net.member("b").antenna_delay == 16460, 3)
        assert json.loads(net.boards["b"].files["settings.json"]) == stored | {"later": [1], "antenna_delay": 16460}


@pytest.mark.parametrize(
    "text",
    [b"{", b"[]", b'{"format": 2}', b'{"radio": {"channel": 6}}', b'{"pins": "breadboard"}', b'{"network": "x"}'],
)
def test_unreadable_settings_are_reported_and_left_in_place(text):
    with LiveNetwork({"a": (0, 0, 0)}) as net:
        net.boards["a"].files["settings.json"] = text
        with Link(net.bench, net.world.url("a")) as link:
            hello = link.greet()
        assert (hello.bad_settings, hello.fault) == (1, "none")
        assert net.boards["a"].files["settings.json"] == text


@pytest.mark.parametrize(("name", "kind"), [("b", "beacon"), ("b", "report"), ("a", "report"), ("a", "telemetry")])
def test_a_radio_that_hangs_holding_a_frame_is_not_taken_for_one_that_hears(name, kind):
    with LiveNetwork(PAIR) as net:
        net.settle()

        def hang_after(_, receiver, frame, outcome):
            if (receiver, kind_of(frame), outcome) == (name, kind, "delivered"):
                net.world.truth.on_reception = None
                net.world.at(net.world.now_s + 1e-6, net.boards[name].chip.hang)

        net.world.truth.on_reception = hang_after
        net.run(3)
        assert net.member(name).counters["recoveries"] >= 1
        assert net.delivery(0.7) == 1
