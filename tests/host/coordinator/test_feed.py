"""What the coordinator asks of the stream and makes of it, against a scripted gateway."""

import pytest

from rangeslot.coordinator.clock import GatewayClock
from rangeslot.coordinator.rounds import Rounds, fewest_ranges
from rangeslot.coordinator.speed import FAST_BAUD, USUAL_BAUD
from rangeslot.errors import InputError
from rangeslot_protocol.fields import DIRECT_SPI, RANGED_REPORTS
from scripted_gateway import ScriptedGateway, name

ABLE = RANGED_REPORTS | DIRECT_SPI


def network(abilities, **options):
    gateway = ScriptedGateway(len(abilities), **options)
    gateway.abilities = dict(enumerate(abilities))
    gateway.settle().run(1)
    return gateway


def sent(gateway, kind):
    return [command.body for command in gateway.commands if command.kind == kind]


@pytest.mark.parametrize(
    ("abilities", "radius_m", "ranges", "old"),
    [
        ([ABLE, ABLE, ABLE], 500, 1, None),
        ([ABLE, ABLE, ABLE], 501, None, None),
        ([ABLE, None, None], 300, None, f"{name(1)}, {name(2)}"),
        ([None, ABLE, ABLE], 300, None, name(0)),
    ],
)
def test_reports_carry_ranges_only_if_all_can_and_the_rest_are_named(abilities, radius_m, ranges, old):
    gateway = network(abilities, radius_m=radius_m)
    assert {commit.ranges for commit in sent(gateway, "commit")} == {ranges}
    assert bool(sent(gateway, "stream")) == bool(ranges) and not sent(gateway, "speed")
    assert [f" on {old}: run `rangeslot flash`" in w["message"] for w in gateway.of("warning")] == [True] * bool(old)


def test_a_new_host_adopts_a_schedule_with_ranges_and_streams_from_it():
    gateway = network([ABLE] * 3)
    gateway.restart_host()
    gateway.run(5)
    assert not sent(gateway, "commit") and sent(gateway, "stream")[-1].round == 1


def test_a_board_without_the_fast_bus_is_named_once():
    gateway = network([ABLE, RANGED_REPORTS, ABLE])
    gateway.coordinator.network.time_s += 1000
    gateway.run(1)
    assert [(warning["board"], warning["cause"]) for warning in gateway.of("warning")] == [(name(1), "slow_spi")]


@pytest.mark.parametrize(("abilities", "words"), [(ABLE, "the network is no faster"), (None, "they are polled")])
def test_a_rate_out_of_reach_is_said_once(abilities, words):
    gateway = network([abilities] * 3, hz=1000)
    gateway.run(3)
    (warning,) = gateway.of("warning", cause="rate")
    assert words in warning["message"] and "not 1000" in warning["message"]


def test_a_fast_rate_that_does_not_work_is_given_up_and_the_stream_thinned():
    gateway = network([ABLE] * 8, hz=60)
    fast = sent(gateway, "stream")[-1].every
    assert gateway.coordinator.baud == FAST_BAUD and not gateway.of("warning")
    for _ in range(100):
        gateway.superframe(obey=gateway.coordinator.baud == USUAL_BAUD)
    assert gateway.coordinator.baud == USUAL_BAUD and len(sent(gateway, "speed")) <= 3
    assert sent(gateway, "stream")[-1].every > fast
    assert "921600" in gateway.of("warning", cause="rate")[0]["message"]


def test_a_port_with_no_rate_is_asked_once_and_streams_in_full():
    gateway = ScriptedGateway(8, hz=60)
    gateway.abilities, gateway.has_rate = dict.fromkeys(range(8), ABLE), False
    gateway.settle().run(3)
    assert (len(sent(gateway, "speed")), gateway.coordinator.baud, gateway.of("warning")) == (1, USUAL_BAUD, [])


def test_ranges_leave_when_the_gateway_falls_silent():
    gateway = network([None] * 3)
    gateway.run(2)
    assert all(gateway.of("ranges")[-1]["ranges_m"].values())
    for _ in range(10):
        gateway.wait(0.1)
    assert not any(gateway.of("ranges")[-1]["ranges_m"].values())


def test_commands_are_not_repeated_faster_than_a_slow_gateway_takes_them():
    gateway = network([None] * 3)
    gateway.coordinator.calibrate(1, 16000)
    repeated = []
    for _ in range(5):
        repeated.append(gateway.listen() is not None)
        gateway.wait(0.5)
        gateway.say("tick", gateway.tick_body())
    assert repeated == [True, False, True, False, True]


def test_the_clock_keeps_its_best_bound_across_the_counters_wrap_and_drops_one_that_is_disproved():
    clock, wrap = GatewayClock(), 1 << 30
    clock.note_ack(10.0, wrap - 500_000, 10.1)
    clock.note_ack(10.9, 500_000, 11.1)  # held up for 0.1 s
    assert 11.4995 < clock.earliest_s(1_000_000) < 11.5
    clock.note_ack(11.2, 60_000_000, 11.3)  # our clock stood still while the computer slept
    assert clock.earliest_s(60_000_000) == 11.2


@pytest.mark.parametrize(
    ("boards", "cycle_s", "hz", "ranges"),
    [(8, 2.4e-3, 1, 1), (8, 2.4e-3, 100, 1), (8, 2.8e-3, 100, 2), (2, 1e-3, 1000, 1)],
)
def test_the_fewest_ranges_that_give_the_rate(boards, cycle_s, hz, ranges):
    assert fewest_ranges(boards, boards, boards - 1, cycle_s, hz) == ranges


def test_rounds_come_no_faster_than_the_echoes_make_new_ranges():
    assert Rounds(span=8, boards=8, echoes=1, ranges=1, cycle_s=0.01).every(100) == 7


@pytest.mark.parametrize("hz", [0, -1, float("nan"), 1001])
def test_an_impossible_rate_is_refused(hz):
    with pytest.raises(InputError, match="times a second: use"):
        ScriptedGateway(hz=hz)
