"""Two boards across the wraps of their counters. The firmware's code takes no time, which simulates fastest."""

from dataclasses import replace

import pytest

from live_network import LiveNetwork

PAIR = {"a": (0, 0, 0), "b": (5, 0, 0)}
QUICK = {"board": "ideal", "count_statements": False}


def mishaps(net):
    return [net.total(counter) for counter in ("late", "overruns", "silences", "recoveries", "outliers")]


def assert_unharmed(net, restarts=None):
    """Since `start_afresh`."""
    ranges_m = [event["ranges_m"]["a"].get("b") for event in net.of("ranges")]
    assert ranges_m and ranges_m == pytest.approx([5] * len(ranges_m), abs=0.1)
    assert net.reports.delivered == net.reports.total > 0
    assert {event["loss_rate"] for event in net.of("stats")} - {None} == {0}
    assert (net.of("left"), net.of("warning"), net.restarts()) == ([], [], restarts or {})
    assert mishaps(net) == net.mishaps_before


def start_afresh(net):
    net.run(0.5)
    net.mishaps_before = mishaps(net)
    net.events.clear()
    net.world.truth.clear()


@pytest.mark.long
def test_39_the_counts_of_sent_and_heard_wrap_under_one_schedule():
    with LiveNetwork(PAIR, options={"hz": 10}, **QUICK) as net:
        start_afresh(net.settle())
        running = net.network.running
        net.run(70_000 / running.cycles * running.seconds("period"))
        assert net.network.running is running and net.reports.total == pytest.approx(140_000, abs=2 * running.cycles)
        assert_unharmed(net)


@pytest.mark.long
def test_39_the_schedules_version_wraps():
    with LiveNetwork(PAIR, options={"hz": 10}, **QUICK) as net:
        start_afresh(net.settle())
        first = net.network.running
        plan = replace(first, timetable={**first.timetable, "cycles": 8})  # the rest of each superframe is idle
        for count in range(1, 261):
            net.coordinator.push(plan)
            net.until(lambda count=count: len(net.of("schedule")) == count, 2)
        versions = [event["version"] for event in net.of("schedule")]
        assert versions == [(first.version + count) % 255 + 1 for count in range(260)]
        assert_unharmed(net)


@pytest.mark.long
def test_39_a_node_waits_for_its_gateway_past_the_wrap_of_its_microseconds():
    with LiveNetwork(PAIR, options={"hz": 10}, **QUICK) as net:
        net.settle().boards["a"].power_off()
        net.world.run(1100)
        net.boards["a"].power_on()
        net.until(lambda: net.of("left"), 3)
        net.settle(within_s=5)
        start_afresh(net)
        net.run(2)
        assert_unharmed(net, restarts={"a": 1})
