"""Boards, gateway and host disagree about the network. Each case heals, or the user is told who, why and what to do."""

import json

import pytest

from live_network import LiveNetwork, kind_of
from rangeslot.coordinator.core import Coordinator
from rangeslot.errors import BoardError
from rangeslot.link import Link
from rangeslot.radio import RadioSettings
from rangeslot.session import Session
from rangeslot_hil.mock import World
from rangeslot_protocol import air

SITE = {"a": (0, 0, 0), "b": (5, 0, 0), "c": (2, 4, 0), "d": (6, 5, 0)}
LONG = pytest.mark.long
THREE = {name: SITE[name] for name in "abc"}


def warnings(net, cause):
    return [warning for warning in net.of("warning") if warning["cause"] == cause]


def hello_of(net, name):
    with Link(net.bench, net.world.url(name)) as link:
        return link.greet()


def network(site=SITE, options=None, **special):
    """Keywords give single boards their own options."""
    world = World({})
    for name, position in site.items():
        world.add(name, position, **special.get(name, {}))
    return LiveNetwork(site, world=world, options=options)


# Two gateways


@pytest.mark.parametrize("restarted", [False, pytest.param(True, marks=LONG)], ids=["running", "reset by its port"])
def test_a_host_on_another_board_takes_over_from_a_gateway_that_has_none(restarted):
    with LiveNetwork(SITE) as net:
        net.settle()
        net.world.truth.clear()
        began_s = net.world.now_s
        if restarted:
            net.boards["b"].reboot()
        net.connect("b").until(lambda: len(net.network.members) == 4, 5 + 2 * restarted)
        assert net.world.now_s - began_s < 5 + 2 * restarted
        assert (net.network.members[0].name, hello_of(net, "a").gateway) == ("b", 0)
        net.settle()
        assert (net.collisions, net.of("warning"), net.delivery(0.5)) == (0, [], 1)


def test_a_second_host_is_told_of_the_first_and_takes_over_once_that_has_gone():
    with LiveNetwork(THREE) as net:
        net.settle()
        net.world.truth.clear()
        second = Coordinator(net.options, effort=0.01)
        session = Session(net.bench, Link(net.bench, net.world.url("b")), second)
        began_s = net.world.now_s
        with pytest.raises(BoardError, match=r"another gateway runs network 0x5253.*stop that one's host"):
            while net.world.now_s < began_s + 5:
                net.run(0.01)
                session.step()
                session.check_claim()
        assert [warning["board"] for warning in warnings(net, "takeover")] == ["b"]
        assert (len(net.network.members), net.collisions, net.of("left")) == (3, 0, [])
        net.link.close()
        while len(second.network.members) < 3:
            session.step()
            assert net.world.now_s < began_s + 10
        assert second.trouble is None


def test_two_networks_that_come_within_reach_are_reported_and_neither_is_ended():
    pairs = {"a": (0, 0, 0), "b": (5, 0, 0), "far": (5000, 0, 0), "its node": (5005, 0, 0)}
    with LiveNetwork(pairs, reach_m=100) as net:
        net.connect("far").until(lambda: len(net.network.members) == 2, 3)
        net.connect("a").until(lambda: len(net.network.members) == 2, 3)
        net.boards["far"].move((0, 5, 0))
        net.boards["its node"].move((5, 5, 0))
        net.until(lambda: warnings(net, "rival"), 5)
        assert "restart that one" in warnings(net, "rival")[0]["message"]
        assert (hello_of(net, "far").gateway, net.coordinator.claimed) == (1, True)


def test_a_gateway_with_no_members_joins_a_network_that_it_meets():
    with LiveNetwork({"a": (0, 0, 0), "b": (5, 0, 0), "far": (5000, 0, 0)}, reach_m=100) as net:
        net.connect("far").run(1)
        net.connect("a").settle(2)
        net.boards["far"].move((0, 5, 0))
        net.settle(3, within_s=10)
        assert net.network.members[0].name == "a"


# A slow hook

HOOK = """
import time
PAYLOAD_BYTES = 1
calls = 0
def {function}(*arguments):
    global calls
    calls += 1
    if {when}:
        time.sleep_ms({ms})
    return 1
"""


def with_hook(ms, name="d", function="report", when="True", site=SITE):
    net = LiveNetwork(site)
    net.boards[name].files["hook.py"] = HOOK.format(ms=ms, function=function, when=when).encode()
    return net


def hook_ms(warning):
    return float(warning["message"].split("takes ")[1].split()[0])


@pytest.mark.parametrize(
    ("ms", "name", "function"),
    [(5, "d", "report"), (25, "d", "report"), (25, "a", "report"), pytest.param(5, "d", "heard", marks=LONG)],
)
def test_the_schedule_widens_for_a_slow_hook_and_the_board_is_named(ms, name, function):
    with with_hook(ms, name, function) as net:
        net.connect().run(12)
        net.settle(within_s=4)
        assert net.delivery(16 - net.world.now_s) > 0.99
        assert net.range_errors_m() == pytest.approx([0] * 6, abs=0.1)
        (warning,) = net.of("warning")
        assert (warning["board"], warning["cause"]) == (name, "slow_hook")
        assert hook_ms(warning) == pytest.approx(ms, abs=0.2)
        assert function == "heard" or net.of("payload")[-1]["board"] == name


@pytest.mark.parametrize(
    ("name", "function"),
    [("d", "report"), pytest.param("a", "report", marks=LONG), pytest.param("d", "heard", marks=LONG)],
)
def test_a_hook_that_no_schedule_fits_is_left_out_and_the_board_ranges_on(name, function):
    with with_hook(750, name, function) as net:
        net.connect().until(lambda: warnings(net, "idle_hook"), 12)
        net.settle(within_s=16 - net.world.now_s)
        assert net.delivery(0.6) > 0.99
        assert net.range_errors_m() == pytest.approx([0] * 6, abs=0.1)
        (warning,) = warnings(net, "idle_hook")
        assert (warning["board"], hook_ms(warning)) == (name, pytest.approx(750, abs=1))
        assert (net.cycle_s < 0.004, net.restarts()) == (True, {})


@LONG
def test_a_hook_that_hangs_is_named_as_the_likely_cause_of_the_restarts():
    with with_hook(5000, "b", site=THREE) as net:
        net.connect().until(lambda: warnings(net, "restarts"), 30)
        assert warnings(net, "restarts")[0]["board"] == "b" and "hook.py" in warnings(net, "restarts")[0]["message"]


def test_a_hook_that_is_slow_once_is_kept_and_not_blamed():
    with with_hook(750, "b", when="calls == 1", site=THREE) as net:
        net.settle().run(1)
        assert (net.of("warning"), net.of("payload")[-1]["board"]) == ([], "b")


@pytest.mark.parametrize(("ms", "cause"), [(40, "slow_hook"), pytest.param(750, "idle_hook", marks=LONG)])
def test_a_hook_that_is_slow_now_and_then_widens_nothing_and_is_left_out_only_if_it_cripples_its_board(ms, cause):
    with with_hook(ms, "b", when="calls % 200 == 0", site=THREE) as net:
        net.connect().until(lambda: warnings(net, cause), 12)
        net.settle().run(1)
        assert (net.cycle_s < 0.003, bool(warnings(net, "idle_hook"))) == (True, cause == "idle_hook")


# Clocks and settings


def test_a_board_whose_crystal_is_too_far_off_is_named_with_the_figure():
    with network(THREE, a={"clock_ppm": -65}, b={"clock_ppm": 65}, c={"clock_ppm": -40}) as net:
        net.connect().until(lambda: warnings(net, "clock"), 5)
        (warning,) = warnings(net, "clock")
        assert warning["board"] == "b" and "crystal" in warning["message"]
        assert int(warning["message"].split(" ppm")[0].split()[-1]) == pytest.approx(130, abs=1)
        assert hello_of(net, "b").standing == "clock"
        net.settle(2).run(1)
        assert net.collisions == 0


@pytest.mark.parametrize("sign", [1, pytest.param(-1, marks=LONG)])
def test_crystals_just_within_the_limit_work(sign):
    pair = {name: SITE[name] for name in "ab"}
    with network(pair, a={"clock_ppm": -58 * sign}, b={"clock_ppm": 58 * sign}) as net:
        assert net.settle().delivery(1) > 0.99
        assert net.range_errors_m() == pytest.approx([0], abs=0.1)


def test_a_board_tells_at_its_own_port_why_it_is_no_member():
    with LiveNetwork({**SITE, "e": (1, 1, 0), "f": (1, 2, 0)}) as net:
        net.world.air.link_loss.update({("a", "c"): 1, ("d", "a"): 1})
        net.boards["e"].files["settings.json"] = json.dumps({"network": 7}).encode()
        net.boards["f"].files["settings.json"] = json.dumps({"radio": {"channel": 2}}).encode()
        net.connect().until(lambda: net.network.running, 5)
        standings = {name: str(hello_of(net, name).standing) for name in "bcdef"}
        assert standings == {"b": "member", "c": "no_beacon", "d": "unanswered", "e": "no_beacon", "f": "alone"}


def test_a_network_with_long_superframes_follows_a_change_of_radio_settings():
    with with_hook(25) as net:
        net.connect().until(lambda: net.network.running and net.network.running.seconds("period") > 0.2, 10)
        net.options = type(net.options)(names=net.bench.names, radio=RadioSettings(code=10))
        sent = []
        net.world.truth.on_send = lambda _, frame, __: sent.append(kind_of(frame))
        net.connect().until(lambda: "retune" in sent and len(net.network.members) == 4, 6)
        assert {json.loads(board.files["settings.json"])["radio"]["code"] for board in net.boards.values()} == {10}


@pytest.mark.parametrize(
    ("gateway", "other", "radio", "cause"),
    [
        ("dw3000", "dw1000", RadioSettings(channel=9), "channel 9, which the DW1000 of c lacks"),
        ("dw1000", "dw3000", RadioSettings(channel=2), "channel 2, which the DW3000 of c lacks"),
        ("dw1000", "dw3000", RadioSettings(rate_kbps=110, preamble=2048), "110 kb/s, which the DW3000 of c lacks"),
        ("dw1000", "dw3000", RadioSettings(channel=9), "channel 9, which the DW1000 of a lacks"),
        ("dw1000", "dw3000", RadioSettings(power=0x85), "a different gain"),
    ],
)
def test_settings_that_a_member_cannot_take_are_refused_before_any_board_is_changed(gateway, other, radio, cause):
    chips = {"a": {"chip": gateway}, "b": {"chip": gateway}, "c": {"chip": other}}
    with network(THREE, {"radio": radio}, **chips) as net:
        with pytest.raises(BoardError, match=f"{cause}.*No board was changed"):
            net.connect()
        net.world.run(1)
        assert not any("settings.json" in board.files for board in net.boards.values())


def test_a_new_board_that_cannot_follow_the_call_to_the_networks_channel_is_named():
    with network(THREE, a={"chip": "dw3000"}, b={"chip": "dw3000"}) as net:
        net.boards["a"].files["settings.json"] = json.dumps({"radio": {"channel": 9}}).encode()
        net.connect().until(lambda: len(net.network.members) == 2, 5)
        assert [warning["board"] for warning in warnings(net, "lacks_radio")] == ["c"]
        assert (hello_of(net, "c").standing, "settings.json" in net.boards["c"].files) == ("lacks_radio", False)


def test_a_member_that_cannot_follow_a_call_amid_its_cycles_leaves_without_a_crash():
    with network(THREE) as net:
        net.connect().until(lambda: net.network.running and net.network.running.cycles, 5)
        lacking = {"radio": vars(RadioSettings(channel=9))}
        sent = []

        def call_after_some_reports(by, frame, _):
            sent.append((by, kind_of(frame)))
            if sent[-1] == ("b", "report") and sent.count(sent[-1]) == 3:
                call = air.encode("retune", lacking, network=0x5253, source=0, session=frame[8])
                net.world.at(net.world.now_s + 0.56 * net.cycle_s, lambda: net.world.inject(call, (0, 0, 1), like="a"))

        net.world.truth.on_send = call_after_some_reports
        net.run(2)
        assert net.restarts() == {}
        assert ("b", "join") in sent
