from types import SimpleNamespace

from rangeslot import timing
from rangeslot.coordinator.overruns import OverrunMonitor
from rangeslot.coordinator.planning import Plan

PACKET_PS = timing.grid_to_ps(60_000)


def floors(each_second, counter="late", missed_each_cycle=0.0):
    member = SimpleNamespace(id="a", counters={"late": 0, "overruns": 0})
    running = Plan({"purpose": "planned", "cycle": 500_000, "packet": 60_000}, version=1)  # 250 cycles a second
    network = SimpleNamespace(members={0: member}, running=running, time_s=0.0)
    overruns = OverrunMonitor(network, SimpleNamespace(missed_each_cycle=lambda _: missed_each_cycle))
    found = []
    for count in (0, 0, *each_second):
        network.time_s += 1
        member.counters[counter] += count
        found.append(overruns.floor_ps(PACKET_PS))
    return found[2:]


def test_a_board_that_keeps_missing_its_slot_widens_the_slots():
    assert floors([20, 20, 20]) == [0, 0, round(1.1 * PACKET_PS)]


def test_long_pauses_and_rare_misses_widen_nothing():
    assert not any(floors([75, 0, 0, 0, 2, 2, 2, 2, 75, 75, 1]))


def test_reports_that_are_taken_late_widen_the_slots_only_if_some_are_missed():
    assert floors([60] * 3, "overruns", missed_each_cycle=0.05) == [0, 0, round(1.01 * PACKET_PS)]
    assert floors([500] * 3, "overruns", missed_each_cycle=2.0) == [0, 0, round(1.1 * PACKET_PS)]
    assert not any(floors([60] * 6, "overruns", missed_each_cycle=0.002))


def test_a_poor_link_widens_nothing():
    assert not any(floors([1] * 6, "overruns", missed_each_cycle=1.0))
