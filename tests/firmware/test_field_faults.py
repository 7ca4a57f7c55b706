"""Faults that users of DW1000 networks have met, each reproduced on the mock with either chip."""

import json
import random

import pytest

from both_chips import BOTH_CHIPS, BOTH_CHIPS_LONG
from live_network import LiveNetwork, kind_of, ring
from rangeslot.coordinator import advice
from rangeslot.link import Link
from rangeslot.radio import RadioSettings
from rangeslot_hil.mock import World

PAIR = {"a": (0, 0, 0), "b": (5, 0, 0)}
LONG_FRAMES = {"radio": RadioSettings(rate_kbps=850, preamble=2048)}  # replies of 3 ms
# Puts the least and the greatest range that the board has ever had, in cm, into its payload.
EXTREMES_HOOK = b"""
PAYLOAD_BYTES = 4
least, most = 65535, 0
def heard(peer, payload, range_mm):
    global least, most
    if range_mm is not None:
        cm = max(0, min(range_mm // 10, 65535))
        least, most = min(least, cm), max(most, cm)
def report(address, payload):
    payload[0] = least & 255
    payload[1] = least >> 8
    payload[2] = most & 255
    payload[3] = most >> 8
    return 4
"""


def watch_every_range(net):
    for board in net.boards.values():
        board.files["hook.py"] = EXTREMES_HOOK


def extreme_ranges_m(net):
    net.run(0.5)
    said = {event["board"]: bytes.fromhex(event["hex"]) for event in net.of("payload")}
    assert said.keys() == net.boards.keys()
    return [int.from_bytes(payload[at : at + 2], "little") / 100 for payload in said.values() for at in (0, 2)]


def watch_fire_errors(net):
    """The true distance of each report from its place in the gateway's superframe, in seconds."""
    errors_s, beacons_s = [], []
    gateway = next(iter(net.boards))

    def sent(name, frame, time_s):
        running = net.network.running
        if kind_of(frame) == "beacon" and name == gateway:
            beacons_s.append(time_s)
        elif kind_of(frame) == "report" and len(beacons_s) > 1 and running.version == frame[12]:
            steps = (2 + running.timetable["slots"]) * running.timetable["slot"]
            steps += frame[11] * running.timetable["cycle"] + running.delays[net.member(name).address]
            step_s = (beacons_s[-1] - beacons_s[-2]) / running.timetable["period"]
            errors_s.append(abs(time_s - beacons_s[-1] - steps * step_s))

    net.world.truth.on_send = sent
    return errors_s


@BOTH_CHIPS_LONG
def test_1_a_minute_of_clock_wraps_gives_no_wild_range_and_misses_no_slot(chip):
    """test_peers places the wrap between each pair of frames in turn."""
    with LiveNetwork(PAIR, options=LONG_FRAMES, chip=chip) as net:
        watch_every_range(net)
        net.settle()
        assert net.delivery(60) == 1
        assert extreme_ranges_m(net) == pytest.approx([5] * 4, abs=0.1)


@BOTH_CHIPS_LONG
@pytest.mark.parametrize("name", ["a", "b"])
def test_2_a_send_armed_too_late_is_cancelled_and_counted(chip, name):
    with LiveNetwork(PAIR, options=LONG_FRAMES, chip=chip) as net:
        net.settle()
        net.run(1)
        late = net.member(name).counters["late"]
        errors_s = watch_fire_errors(net)
        net.run(0.7)
        net.world.truth.clear()
        net.boards[name].stall_before_send(8e-3)
        net.run(18)  # a frame left armed would go out 17.2 s later
        assert 1 <= net.member(name).counters["late"] - late <= 3
        assert net.reports.not_listening <= 3
        assert max(errors_s) < 20e-9


@BOTH_CHIPS_LONG
@pytest.mark.usefixtures("registers")
def test_3_no_shifted_stamp_follows_a_receive_error(chip):
    with LiveNetwork(PAIR, chip=chip) as net:
        watch_every_range(net)
        for board in net.boards.values():
            board.chip.faults.error_rate = 0.05
        net.settle()
        errors_s = watch_fire_errors(net)
        net.run(4)
        assert net.total("errors") > 200
        assert net.total("outliers") == 0  # the filter had nothing to catch
        assert extreme_ranges_m(net) == pytest.approx([5] * 4, abs=0.1)
        assert max(errors_s) < 20e-9


@BOTH_CHIPS_LONG
@pytest.mark.parametrize("silent", [0.0, 1.0], ids=["flagged", "no interrupt"])
@pytest.mark.parametrize("resting", [False, True], ids=["in the cycles", "before any schedule"])
def test_4_a_receiver_that_a_collision_leaves_deaf_hears_again_within_three_beacons(chip, silent, resting):
    """Qorvo gives the DW3000 no reset of its receiver alone, so there it takes a restart and a new sync."""
    deaf_s = {"dw1000": 0.45, "dw3000": 2.0}[chip]
    with LiveNetwork(PAIR, chip=chip) as net:
        net.connect().until(lambda: len(net.network.members) == 2, 3)
        if not resting:
            net.settle()
        net.run(0.25)
        for board in net.boards.values():
            board.chip.faults.latch_on_collision, board.chip.faults.silent_latch_rate = True, silent
        outcomes = []
        net.world.truth.on_reception = lambda by, to, _, outcome: outcomes.append((net.world.now_s, to, outcome))
        began_s = net.world.now_s
        for offset_s in (0, 20e-6, 400e-6, 420e-6):
            net.world.at(began_s + offset_s, lambda: net.world.inject(bytes(30), (1, 1, 0), like="a"))
        net.run(deaf_s + 0.55)
        for name in PAIR:
            assert (name, "collided") in {outcome[1:] for outcome in outcomes}
            assert {outcome for time_s, to, outcome in outcomes if to == name and time_s > began_s + deaf_s} == {
                "delivered"
            }
        net.settle()
        assert net.delivery(0.5) == 1


@BOTH_CHIPS
def test_4_a_radio_that_stays_deaf_is_restarted_and_the_recovery_is_counted(chip):
    with LiveNetwork(PAIR, chip=chip) as net:
        period_s = net.settle().network.running.seconds("period")
        net.boards["b"].chip.faults.error_rate = 1.0
        net.run(3.2 * period_s)
        net.boards["b"].chip.faults.error_rate = 0.0
        net.until(lambda: net.member("b").counters["recoveries"], 2)
        net.run(2)
        assert net.delivery(0.5) == 1


@BOTH_CHIPS_LONG
@pytest.mark.parametrize("count", [4, 5, 16])
def test_5_every_pair_is_ranged_however_many_boards_there_are(chip, count):
    """test_network runs 8 boards, and 64 with one above the limit."""
    with LiveNetwork(ring(count), chip=chip) as net:
        lengths = set()
        net.world.truth.on_send = lambda _, frame, __: lengths.add(len(frame))
        net.settle()
        net.until(lambda: len(net.range_errors_m()) == count * (count - 1) // 2, 5)
        assert max(map(abs, net.range_errors_m())) < 0.08
        assert max(lengths) <= 127


@BOTH_CHIPS_LONG
def test_6_boards_with_one_unique_id_get_addresses_of_their_own_and_both_are_named(chip):
    with LiveNetwork({"g": (0, 0, 0), "near": (3, 0, 0), "far": (9, 0, 0)}, chip=chip) as net:
        net.boards["far"].unique_id = net.boards["near"].unique_id
        net.settle()
        net.run(1)
        twins = [member for member in net.network.members.values() if member.address]
        addresses = {member.name: member.address for member in twins}
        (warning,) = net.of("warning")
        assert warning["cause"] == "duplicate_id"
        assert all(member.name in warning["message"] for member in twins)
        for event in net.of("ranges"):
            assert all(min(abs(metres - 3), abs(metres - 9)) < 0.1 for metres in event["ranges_m"]["g"].values())
        assert sorted(net.network.ranges_m()["g"].values()) == pytest.approx([3, 9], abs=0.1)
        net.boards["far"].reboot()
        net.until(lambda: len(net.of("joined")) == 4, 5)
        assert {member.name: member.address for member in net.network.members.values() if member.address} == addresses


@BOTH_CHIPS_LONG
def test_8_borrowed_stamps_are_rejected_and_counted_and_real_movement_is_followed(chip):
    with LiveNetwork(PAIR, chip=chip) as net:
        watch_every_range(net)
        for board in net.boards.values():
            board.chip.faults.outlier_rate = 0.02
        net.settle()
        errors_s = watch_fire_errors(net)
        net.run(12)
        assert net.total("outliers") > 200
        assert extreme_ranges_m(net) == pytest.approx([5] * 4, abs=0.15)
        assert max(errors_s) < 20e-9
        net.boards["b"].move(velocity=(2, 0, 0))
        net.run(2)
        assert net.network.ranges_m()["a"]["b"] == pytest.approx(9, abs=0.5)  # as reported up to 0.2 s ago


@BOTH_CHIPS_LONG
@pytest.mark.parametrize("name", ["b0", pytest.param("b1", marks=pytest.mark.long)], ids=["gateway", "node"])
@pytest.mark.usefixtures("registers")
def test_9_a_radio_that_browns_out_is_set_up_again_and_resyncs_before_sending(chip, name):
    with LiveNetwork(ring(3), chip=chip) as net:
        net.settle()
        for _ in range(3):
            net.boards[name].chip.brown_out()
            net.run(1.5)
        assert net.delivery(1) == 1
        assert net.collisions == 0
        assert max(stats["fire_error_s"]["max"] or 0 for stats in net.of("stats")) < 20e-9
        assert any(w["board"] == name and "supply" in w["message"] for w in net.of("warning"))


@BOTH_CHIPS_LONG
def test_9_a_board_that_reboots_at_each_of_its_first_sends_is_reported_with_the_likely_cause(chip):
    with LiveNetwork(PAIR, chip=chip) as net:
        net.boards["b"].reboot_at_send(5)
        net.settle(within_s=20)
        assert [warning["message"] for warning in net.of("warning")] == [f"board b {advice.restarts(5, 'power')}"]
        assert "starts.txt" not in net.boards["b"].files


@BOTH_CHIPS
@pytest.mark.parametrize("idle", [0xFF, 0x00])
def test_10_a_wrong_chip_select_is_reported_with_the_value_read_and_the_pins(chip, idle):
    with LiveNetwork({"a": (0, 0, 0)}, cs_pin=21, chip=chip) as net:
        net.boards["a"].wiring.idle_miso = idle
        net.boards["a"].files["settings.json"] = json.dumps({"pins": "makerfabs"}).encode()
        with Link(net.bench, net.world.url("a")) as link:
            sentence = advice.radio_fault(link.greet(timeout_s=2))
            assert f"DEV_ID reads 0x{f'{idle:02x}' * 4}" in sentence
            assert "CS 4," in sentence
            net.world.run(5)
            assert link.greet(timeout_s=1).fault == "no_radio"
        assert not net.restarts()


@BOTH_CHIPS
def test_10_with_no_pin_map_set_the_board_with_a_display_finds_its_radio(chip):
    with LiveNetwork({"a": (0, 0, 0)}, cs_pin=21, chip=chip) as net, Link(net.bench, net.world.url("a")) as link:
        hello = link.greet()
        assert (hello.fault, hello.pins.cs) == ("none", 21)


@BOTH_CHIPS
def test_10_an_unwired_interrupt_line_is_named(chip):
    with LiveNetwork({"a": (0, 0, 0)}, chip=chip) as net:
        net.boards["a"].wiring.irq = 35
        with Link(net.bench, net.world.url("a")) as link:
            assert "wired to pin 34" in advice.radio_fault(link.greet())


@BOTH_CHIPS
@pytest.mark.parametrize("board", ["esp32", "rp2040"])
def test_11_spi_is_slow_after_every_reset_and_fast_only_once_the_pll_runs(chip, board):
    """The chip model fails any test in which it is clocked too fast."""
    with LiveNetwork({"a": (0, 0, 0)}, board=board, chip=chip) as net:
        radio = net.boards["a"].chip
        read, identifications = radio.read, []
        trials = {"dw1000": ((0, 0), (1, 0)), "dw3000": ((0, 0), (0, 0x0C))}[chip]

        def spy(address, sub, length, spi_hz):
            if (address, sub) in trials:  # DEV_ID, and the patterns in a spare register
                identifications.append("slow" if spi_hz <= 3e6 else "fast" if spi_hz <= 20e6 else "too fast")
            return read(address, sub, length, spi_hz)

        radio.read = spy
        net.world.run(0.5)
        radio.brown_out()
        net.world.run(0.5)
        assert identifications == ["slow"] + (["slow"] * 2 + ["fast"] * {"dw1000": 4, "dw3000": 8}[chip]) * 2


@pytest.mark.long
@BOTH_CHIPS
def test_12_opposite_crystals_that_drift_keep_their_range_and_their_time(chip):
    """test_peers covers unequal reply times."""
    world = World({}, chip=chip)
    world.add("a", PAIR["a"], clock_ppm=15, drift_ppb_per_s=0)
    world.add("b", PAIR["b"], clock_ppm=-15, drift_ppb_per_s=-50)
    with LiveNetwork(PAIR, world=world, options=LONG_FRAMES) as net:
        watch_every_range(net)
        net.settle()
        errors_s = watch_fire_errors(net)
        assert net.delivery(60) == 1
        assert extreme_ranges_m(net) == pytest.approx([5] * 4, abs=0.1)
        assert max(errors_s) < 20e-9


@BOTH_CHIPS_LONG
def test_13_a_second_network_on_the_channel_is_counted_and_never_joined_or_ranged(chip):
    ours, theirs = ring(4), {f"x{name}": (x + 1, y, 1) for name, (x, y, _) in ring(4).items()}
    world = World(ours | theirs, chip=chip)
    for name in theirs:
        world.boards[name].files["settings.json"] = json.dumps({"network": 7}).encode()
    with LiveNetwork(ours, world=world) as net, LiveNetwork(theirs, world=world) as other:
        net.connect()
        other.connect()
        while world.now_s < 6:
            net.run(0.01)
            other.run(0.01)
        for network, names in ((net, ours), (other, theirs)):
            assert {event["board"] for event in network.of("joined")} == names.keys()
        assert net.total("foreign") > 0
        assert net.total("errors") > 0
        assert max(map(abs, net.range_errors_m() + other.range_errors_m())) < 0.1


@BOTH_CHIPS_LONG
def test_13_a_neighbouring_channel_that_destroys_frames_shows_as_loss(chip):
    radio = RadioSettings(channel={"dw1000": 2, "dw3000": 9}[chip], code=10)
    with LiveNetwork(ring(4), options={"radio": radio}, chip=chip) as net:
        net.settle()
        for board in net.boards.values():
            board.chip.faults.error_rate, board.chip.faults.error_kinds = 0.1, ("checksum", "reed-solomon")
        net.run(4)
        assert net.of("stats")[-1]["loss_rate"] == pytest.approx(0.1, abs=0.03)
        assert max(map(abs, net.range_errors_m())) < 0.1
        assert net.collisions == 0


@BOTH_CHIPS_LONG
@pytest.mark.parametrize("name", ["b0", pytest.param("b1", marks=pytest.mark.long)], ids=["gateway", "node"])
@pytest.mark.usefixtures("registers")
def test_14_after_a_collection_a_board_skips_its_missed_slots_and_resumes_in_step(chip, name):
    with LiveNetwork(ring(3), chip=chip) as net:
        running = net.settle().network.running
        late = net.member(name).counters["late"]
        net.boards[name].stall_every(0.5, 2e-3)
        net.run(2.03)
        net.boards[name].stall(0.3)
        net.run(1)
        assert net.delivery(2) > 0.99
        assert net.member(name).counters["late"] - late >= 0.1 / net.cycle_s
        assert max(stats["fire_error_s"]["max"] or 0 for stats in net.of("stats")) < 20e-9
        assert (net.collisions, net.of("left"), net.network.running) == (0, [], running)


@pytest.mark.long
@BOTH_CHIPS
@pytest.mark.usefixtures("registers")
def test_random_stalls_and_errors_never_put_a_report_outside_its_slot(chip):
    chance = random.Random(1)
    with LiveNetwork(ring(3), loss=0.05, chip=chip) as net:
        net.settle()
        for _ in range(600):
            board = chance.choice(list(net.boards.values()))
            net.world.at(
                net.world.now_s + chance.uniform(0, 5), lambda b=board: b.stall(10 ** chance.uniform(-5, -2.3))
            )
        net.run(7)
        assert net.delivery(1) > 0.9
        assert (net.collisions, net.restarts()) == (0, {})
