"""Ranges from the air to the events, on the mock. A moving board's range tells when it was truly measured."""

import math
from statistics import median

import pytest

from live_network import LiveNetwork, kind_of
from rangeslot.coordinator import speed
from rangeslot.coordinator.speed import FAST_BAUD, USUAL_BAUD
from rangeslot.radio import RadioSettings
from rangeslot_protocol import air

PAIR = {"a": (0, 0, 0), "b": (5, 0, 0)}
FOUR = {**PAIR, "c": (0, 4, 0), "d": (3, 4, 0)}
FEW_FRAMES = RadioSettings(preamble=1024)
RATES = [FEW_FRAMES, RadioSettings(rate_kbps=850, preamble=1024), RadioSettings(rate_kbps=110, preamble=2048)]
TELLING_HOOK = b"""
PAYLOAD_BYTES = 3
latest = 0
def report(address, payload):
    payload[0] = latest & 255
    payload[1] = latest >> 8 & 255
    payload[2] = latest >> 16
    return 3
def heard(peer, payload, range_mm):
    global latest
    if peer == 0:
        latest = range_mm or 0
"""


def ranges_since(net, since_s):
    return [event for event in net.events if event.kind == "ranges" and event.time_s > since_s]


@pytest.mark.parametrize("radio", RATES[::2], ids=["6800", "110"])
def test_fault_31_a_range_that_is_no_longer_measured_leaves_the_events(radio):
    with LiveNetwork({**PAIR, "c": (0, 4, 0)}, options={"radio": radio}) as net:
        net.settle(within_s=40).run(1.3)
        assert set(net.of("ranges")[-1]["ranges_m"]["b"]) == {"a", "c"}
        cut_s, limit_s = net.world.now_s, max(1, 3 * net.network.running.seconds("period"))
        net.world.air.link_loss.update({("b", "c"): 1, ("c", "b"): 1})
        net.run(limit_s)
        last = net.of("ranges")[-1]
        for key in ("ranges_m", "age_s", "quality", "blocked"):
            assert {name: set(row) for name, row in last[key].items()} == {"a": {"b", "c"}, "b": {"a"}, "c": {"a"}}
        for event in ranges_since(net, cut_s):
            assert event.time_s - event.data["age_s"]["b"].get("c", math.inf) < cut_s


def test_fault_36_ranges_come_at_the_chosen_rate_and_every_pair_is_new_and_young():
    with LiveNetwork(FOUR, options={"hz": 20, "radio": FEW_FRAMES}) as net:
        start_s = net.settle().world.now_s + 0.3
        net.boards["b"].move(velocity=(1.5, 0, 0))
        net.run(1.8)
        events = ranges_since(net, start_s)
        assert 29 <= len(events) <= 33  # it may make up for a tenth of a second lost at the switch
        assert not net.of("warning")
        measured_s = dict.fromkeys(((a, b) for a in FOUR for b in FOUR if a != b), 0)
        for event in events:
            for (a, b), before_s in measured_s.items():
                measured_s[a, b] = event.time_s - event.data["age_s"][a][b]
                assert event.time_s - 0.15 < measured_s[a, b] > before_s + 0.002
            walked_m = 1.5 * (measured_s["a", "b"] - start_s + 0.3)
            assert event.data["ranges_m"]["a"]["b"] == pytest.approx(5 + walked_m, abs=0.15)


@pytest.mark.parametrize("radio", RATES, ids=["6800", "850", "110"])
def test_fault_37_a_board_at_30_metres_a_second_is_followed(radio):
    with LiveNetwork(PAIR, options={"radio": radio}, powered=False) as net:
        net.boards["b"].files["hook.py"] = TELLING_HOOK
        for board in net.boards.values():
            board.power_on()
        net.settle(within_s=40).boards["b"].move(velocity=(30, 0, 0))
        errors_m = []

        def compare(sender, frame, _):
            if sender == "b" and kind_of(frame) == "report":
                told_m = int.from_bytes(air.decode(frame[:-2]).body.payload, "little") / 1000
                errors_m.append(abs(net.boards["b"].position[0] - told_m))

        net.world.truth.on_send = compare
        net.run(1.5)
        assert median(errors_m) < 0.1 + 3 * 30 * net.cycle_s


@pytest.mark.parametrize(("board", "radius_m"), [("rp2040", 300), ("esp32", 600)])
def test_no_range_is_older_than_it_claims_whatever_stalls(board, radius_m):
    """In the larger cell they are polled."""
    with LiveNetwork(PAIR, board=board, options={"hz": 50, "radio": FEW_FRAMES, "radius_m": radius_m}) as net:
        start_s = net.settle().world.now_s
        assert bool(net.network.running.ranges) == (radius_m == 300)
        net.boards["b"].move(velocity=(20, 0, 0))
        for stall in (
            lambda: net.world.run(0.6),
            lambda: net.boards["a"].stall(0.2),
            lambda: net.boards["b"].stall(0.2),
        ):
            net.run(0.4)
            stall()
        net.run(0.8)
        events = [event for event in ranges_since(net, start_s) if event.data["ranges_m"]["a"]]
        assert events[-1].time_s > net.world.now_s - 0.2
        for event in events:
            claimed_s = event.time_s - event.data["age_s"]["a"]["b"]
            assert event.data["ranges_m"]["a"]["b"] > 5 + 20 * (claimed_s - start_s) - 0.12


def test_the_port_speeds_up_for_a_heavy_stream_and_comes_back_after_a_stall(monkeypatch):
    monkeypatch.setattr(speed, "_SPARE_BYTES_S", 100)  # so that a network that is quick to simulate counts as heavy
    with LiveNetwork(PAIR, options={"hz": 50, "radio": FEW_FRAMES}) as net:
        line = net.boards["a"].serial
        net.connect().until(lambda: line.baud == FAST_BAUD, 10)
        net.run(0.3)
        assert net.of("ranges") and line.host_baud == FAST_BAUD
        net.world.run(1.8)
        assert line.baud == USUAL_BAUD
        net.until(lambda: line.baud == FAST_BAUD, 2)
        since_s = net.world.now_s
        net.run(1)
        assert len(ranges_since(net, since_s)) > 10


@pytest.mark.usefixtures("registers")
def test_a_blocked_path_reads_long_and_is_flagged():
    with LiveNetwork(PAIR, options={"hz": 10, "radio": FEW_FRAMES}) as net:
        net.settle().run(0.3)
        told = []
        for extra_m, shadow_db in ((0, 0), (0.8, 10), (0, 6)):
            net.world.block("b", "a", extra_m=extra_m, shadow_db=shadow_db)
            net.run(0.25)
            told.append([net.of("ranges")[-1][key]["a"]["b"] for key in ("ranges_m", "quality", "blocked")])
        near = pytest.approx(5, abs=0.08)
        assert told == [[near, 1, False], [pytest.approx(5.8, abs=0.08), 0.25, True], [near, 0.75, False]]
        assert not [event for event in net.events if event.kind == "warning"]
