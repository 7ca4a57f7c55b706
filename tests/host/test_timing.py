import pytest

from live_network import LiveNetwork, ring
from rangeslot import timing
from rangeslot.coordinator import planning
from rangeslot.errors import InputError
from rangeslot.radio import RadioSettings


@pytest.mark.parametrize(
    ("radio", "length", "airtime_us"),
    [
        (RadioSettings(), 12, 178.4),
        (RadioSettings(), 41, 208.1),
        (RadioSettings(), 42, 215.3),
        (RadioSettings(preamble=64), 127, 249.7),
        (RadioSettings(rate_kbps=850, preamble=256), 30, 585.6),
        (RadioSettings(rate_kbps=110, preamble=1024), 12, 2461.0),
    ],
)
def test_airtime_follows_the_user_manual(radio, length, airtime_us):
    assert timing.ticks_to_ps(radio.airtime_ticks(length)) / 1e6 == pytest.approx(airtime_us, abs=0.06, rel=2e-4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"channel": 6}, "use 1, 2, 3, 4, 5, 7"), ({"code": 3}, "use 9, 10, 11, 12"), ({"power": 256}, "use 1 to 255")],
)
def test_impossible_radio_settings_name_the_possible_ones(settings, words):
    with pytest.raises(InputError, match=words):
        RadioSettings(**settings)


@pytest.mark.parametrize("steps", [0, 1, 2, 12_345_679, 2**27])
def test_grid_steps_survive_a_round_trip_through_picoseconds(steps):
    assert timing.ps_to_grid(timing.grid_to_ps(steps)) == steps


def test_a_cycle_that_fits_no_superframe_is_refused_with_the_cure():
    with pytest.raises(InputError, match="fewer boards"):
        timing.superframe(10**9, 4, 2 * 10**12)


@pytest.mark.parametrize(("boards", "direct"), [(2, True), (3, False), (4, False)])
def test_the_default_packet_suits_the_default_boards(boards, direct, request):
    if direct:
        request.getfixturevalue("registers")
    with LiveNetwork(ring(boards), loss=0.05) as net:
        net.settle()
        net.run(1)
        assert net.network.snapshot().least_packet_ps() < timing.default_packet_ps(boards)


def test_a_long_imposed_cycle_gets_a_guard_that_lets_the_boards_send():
    with LiveNetwork(ring(3)) as net:
        net.settle()
        plan = planning.impose(net.network.snapshot(), {"b0": 0, "b1": 0.2, "b2": 0.4}, None, False)
        net.coordinator.push(plan)
        net.until(lambda: net.network.running.timetable is plan.timetable, 3)
        net.world.truth.clear()
        net.world.run(3 * plan.seconds("period"))
        assert net.reports.delivered == pytest.approx(3 * plan.cycles * 6, abs=2)
