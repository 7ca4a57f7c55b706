"""The whole daemon on the mock, when boards or links are lacking and when the gateway is."""

import io
from contextlib import contextmanager
from dataclasses import replace

import pytest
from rich.console import Console

from live_network import LiveNetwork, ring
from outages import scrape
from rangeslot.daemon import _web
from rangeslot.daemon._service import Service
from rangeslot.daemon._settings import Settings
from rangeslot.daemon._state import read_state
from rangeslot.daemon._view import picture
from rangeslot.hotplug import Ports
from rangeslot.radio import RadioSettings

FOUR = {"a": (0, 0, 0), "b": (5, 0, 0), "c": (2, 4, 0), "d": (6, 5, 0)}
SLUGGISH = {"slowdown": 4}  # few cycles a second: quick to simulate
BOARDS = [pytest.param(SLUGGISH, id="sluggish"), pytest.param({}, id="esp32", marks=pytest.mark.long)]


@contextmanager
def serve(net, gateway, options, **settings):
    """Make the daemon the host of a `LiveNetwork`."""

    class OnTheMock(Settings):
        def open_bench(self):
            return net.bench, self

    net.bench.close = lambda: None  # the boards outlive the daemon
    with Service(OnTheMock(options, port=net.world.url(gateway), **settings)) as service:
        net.session = net.service = service
        yield net


@contextmanager
def daemon(positions, mock, options=None, **settings):
    with LiveNetwork(positions, options=options, **mock) as net:
        gateway = next(iter(positions))
        with serve(net, gateway, net.options, **settings):
            yield net


def notices(net):
    told = (event for event in net.events if event.kind in ("warning", "cleared"))
    return [(event.kind, event.data["cause"], event.data["boards"]) for event in told if "boards" in event.data]


def screen(status):
    console = Console(file=io.StringIO(), width=100)
    console.print(picture(status, 100, 40))
    return " ".join(console.file.getvalue().split())


def pairs(status):
    return {a + b for a, row in status.ranges_m.items() for b in row if a < b}


@pytest.mark.parametrize("mock", BOARDS)
@pytest.mark.parametrize("cut", ["ad", pytest.param("da", marks=pytest.mark.long)])
def test_32_a_board_with_a_one_way_link_to_the_gateway_is_named_within_10_s(mock, cut):
    with daemon(FOUR, mock) as net:
        net.world.air.link_loss[tuple(cut)] = 1
        net.until(lambda: notices(net), 10)
        (warning,) = net.of("warning")
        assert (warning["board"], warning["cause"]) == ("d", "missing")
        for words in ("board d has not joined", "power", "reach", "network id", "radio settings", "network key"):
            assert words in warning["message"]
        assert warning["message"] in screen(net.service.status)
        assert pairs(net.service.status) == {"ab", "ac", "bc"} and net.of("stats")[-1]["loss_rate"] == 0

        net.world.air.link_loss.clear()
        net.until(lambda: len(pairs(net.service.status)) == 6, 30)  # its back-off can last 64 superframes
        assert notices(net) == [("warning", "missing", ["d"]), ("cleared", "missing", ["d"])]
        assert net.service.status.troubles == []


@pytest.mark.parametrize("mock", BOARDS)
def test_32_a_one_way_link_between_two_nodes_is_named_and_its_loss_shown(mock):
    with daemon(FOUR, mock, metrics=("127.0.0.1", 0)) as net:
        net.world.air.link_loss["d", "c"] = 1
        net.until(lambda: notices(net), 10)
        (warning,) = net.of("warning")
        assert warning["message"].startswith("c does not hear d though d hears c: ")
        status = net.service.status
        assert status.link_loss == {a: {b: float(a + b == "dc") for b in FOUR if b != a} for a in FOUR}
        assert pairs(status) == {"ab", "ac", "ad", "bc", "bd"}
        samples = scrape(net.service.metrics_url)  # its keys have the labels in the order of their names
        assert (samples["rangeslot_link_loss_ratio", "c", "d"], samples["rangeslot_link_loss_ratio", "d", "c"]) == (
            1,
            0,
        )
        assert samples["rangeslot_board_trouble", "c", "one_way"] == 1
        assert "Loss d to c 100 %" in screen(status) and "100% ?" in screen(status)
        assert _web._panel(status)["troubles"] == [warning["message"]]

        net.world.air.link_loss.clear()
        net.until(lambda: len(notices(net)) == 2, 4)
        assert notices(net)[1] == ("cleared", "one_way", ["d", "c"])


@pytest.mark.parametrize("mock", BOARDS)
@pytest.mark.parametrize("outage", ["power", pytest.param("cable", marks=pytest.mark.long)])
def test_40_no_figure_describes_a_network_that_the_host_cannot_see(mock, outage, tmp_path, monkeypatch):
    (tmp_path / "anchors.csv").write_text("name,x,y\na,0,0\nb,5,0\nc,2,4\n")
    with daemon(FOUR, mock, metrics=("127.0.0.1", 0), anchors=str(tmp_path / "anchors.csv"), flat=True) as net:
        service = net.service

        def whole():
            status = service.status
            placed = status.positions and status.positions.data["positions_m"].get("d")
            return status.up and status.schedule and placed and sum(map(len, status.link_loss.values())) == 12

        net.until(whole, 10)
        if outage == "power":
            net.boards["a"].power_off()
        else:
            net.world.unplug("a")
        net.run(2.6)
        assert not any(net.of("ranges")[-1]["ranges_m"].values())
        net.run(1.2)
        assert net.of("link")[-1]["state"] == {"power": "silent", "cable": "down"}[outage]
        net.events.clear()
        net.run(26 if outage == "power" else 2)
        nothing = {"nodes": 0, "boards": {}, "link_loss": {}, "troubles": [], "loss_rate": None, "report_cycle_s": None}
        assert net.of("stats") and all(nothing.items() <= stats.items() for stats in net.of("stats"))
        assert net.of("positions") and all(event["positions_m"] == dict.fromkeys(FOUR) for event in net.of("positions"))
        assert net.of("ranges") == net.of("warning") == []
        status, panel = service.status, _web._panel(service.status)
        assert [panel[key] for key in ("boards", "absent", "links", "schedule")] == [[], [], [], None]
        assert "Schedule not known Measured nothing, as the gateway is not heard" in screen(status)
        names = {key[0] for key in scrape(service.metrics_url)}
        assert "rangeslot_link_up" in names and not [name for name in names if "board" in name or "nodes" in name]

        if outage == "power":
            net.boards["a"].power_on()
        else:
            url = net.world.replug("a")
            monkeypatch.setattr(Ports, "around", lambda *_: [url])
        net.until(whole, 12)
        assert service.status.stats["nodes"] == 4 and notices(net) == []
        assert service.status.positions.data["positions_m"]["d"][:2] == pytest.approx([6, 5], abs=0.2)


def test_a_daemon_with_other_names_and_another_gateway_misses_the_board_that_its_state_remembers(tmp_path):
    state = str(tmp_path / "state.json")
    with LiveNetwork({name: FOUR[name] for name in "abc"}, **SLUGGISH) as net:
        ids = {name: identifier for identifier, name in net.bench.names.items()}

        def run(gateway, names, done):
            with serve(net, gateway, replace(net.options, names=names), state=state):
                net.events.clear()
                net.until(done, 12)

        run("a", net.options.names, lambda: net.of("stats") and net.of("stats")[-1]["nodes"] == 3)
        net.boards["a"].power_off()
        net.world.unplug("a")
        run("b", {ids["c"]: "cart"}, lambda: notices(net))
        assert notices(net) == [("warning", "missing", [ids["a"]])]
        assert list(net.of("stats")[-1]["boards"]) == [ids["b"], "cart"]
    assert set(read_state(state).boards) == {ids["b"], ids["c"]}


@pytest.mark.long
@pytest.mark.parametrize(
    ("count", "radio", "seconds"),
    [(4, RadioSettings(rate_kbps=110, preamble=2048), 90), (64, RadioSettings(rate_kbps=110, preamble=2048), 10)],
)
def test_a_slow_network_is_not_taken_for_a_faulty_one(count, radio, seconds):
    with daemon(ring(count, 20), {"count_statements": False}, {"radio": radio}) as net:
        net.until(lambda: len(net.service.status.schedule.get("delays_s", ())) == count, 120)
        net.run(seconds)
        assert notices(net) == []
