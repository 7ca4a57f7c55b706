"""What MicroPython and the processors ask of the firmware: its heap, its scheduler, its clock."""

import random
import sys
from pathlib import Path

import pytest

from live_network import LiveNetwork, kind_of, ring
from rangeslot.flashing import build
from rangeslot.flashing.frames import heap_frames
from rangeslot.link import Link
from rangeslot.radio import RadioSettings
from rangeslot_hil.mock.engines.heap import Heap

PAIR = {"a": (0, 0, 0), "b": (5, 0, 0)}
EXAMPLE_HOOK = (Path(__file__).parents[3] / "examples" / "hook.py").read_bytes()


def test_no_call_in_a_running_network_takes_its_frame_from_the_heap(monkeypatch):
    """Through joins, a departure, schedules, commands, errors and hooks. Start-up and saving a file are not timed."""
    callers = set()

    def note(_):
        caller = sys._getframe(1)
        callers.add((Path(caller.f_code.co_filename).stem, caller.f_code.co_name))

    monkeypatch.setattr(Heap, "frame", note)
    with LiveNetwork(ring(3), loss=0.02) as net:
        for board in net.boards.values():
            board.files["hook.py"] = EXAMPLE_HOOK
        net.connect().until(lambda: net.network.members, 2)
        assert ("app", "main") in callers
        callers.clear()
        net.coordinator._requests.add("tap", {"forward": "payloads", "cycles": 1})
        net.settle()
        net.boards["b2"].power_off()
        net.until(lambda: net.of("left"), 5)
        net.link.close()
        net.world.run(0.3)
        net.link = None
        net.settle(2)
    assert {module for module, _ in callers} <= {"restarts"}


def test_the_functions_with_such_frames_are_all_known_to_be_untimed():
    found = {
        f"{Path(path).stem}.{name}"
        for path, text in build.sources().items()
        for name in heap_frames(text, path).values()
    }
    starting = ("app.", "bias.table", "chip._", "driver.", "programs._assemble", "restarts.", "settings.", "tuning.")
    assert {name for name in found if not name.startswith(starting)} == {
        "bus.__init__",
        "chips.driver_for",
        "hooks.load",
        "phy.airtimes_us",
        "program.expect",
        "programs.__init__",
        "programs.assemble",
        "programs.begin",
        "station.start_radio",
        "station._find_chip",
        "gateway.__init__",
        "gateway._move_network",
    }


def test_a_frame_comes_from_the_heap_from_twelve_words_on():
    def function(name, count, decorator=""):
        return f"{decorator}def {name}():\n    " + "; ".join(f"x{i} = 0" for i in range(count)) + "\n"

    source = function("small", 10) + function("large", 11) + function("fast", 20, "@micropython.viper\n")
    assert heap_frames(source, "hook.py") == {3: "large"}


def slow_beacons(board, extra_s):
    """Every beacon takes longer to make than the board's figures from its boot foretell."""
    write = board.chip.write

    def slowly(address, sub, data, spi_hz):
        if address == 0x09 and kind_of(data) == "beacon":
            board.stall(extra_s)
        write(address, sub, data, spi_hz)

    board.chip.write = slowly


@pytest.mark.parametrize(
    "running", [False, pytest.param(True, marks=pytest.mark.long)], ids=["from the start", "under a plan"]
)
def test_a_gateway_whose_beacons_are_late_gets_more_time(running):
    with LiveNetwork(ring(3), board="rp2040") as net:
        if running:
            net.settle()
        slow_beacons(net.boards["b0"], 4e-3)
        net.settle(within_s=20)
        net.run(8)
        net.settle()
        late = net.member("b0").counters["late"]
        assert net.delivery(2) > 0.9  # through machine.SPI, a gateway misses up to a fifth of the reports
        assert net.network.running.seconds("slot") > 2e-3
        assert (net.member("b0").counters["late"], net.collisions) == (late, 0)


@pytest.mark.parametrize(
    ("count", "radio"),
    [(2, RadioSettings()), (24, RadioSettings()), (3, RadioSettings(rate_kbps=110, preamble=2048))],
    ids=["2 boards", "24 boards", "110 kb/s"],
)
def test_the_usb_task_never_waits_ten_milliseconds(count, radio):
    with LiveNetwork(ring(count), board="rp2040", options={"radio": radio}) as net:
        net.world.run(0.5)
        net.connect().until(lambda: net.network.running and len(net.network.running.delays) == count, 40)
        net.run(3 * net.network.running.seconds("period"))
        assert net.reports.delivered
        assert {board.serial.longest_starvation_us for board in net.boards.values()} == {0}


@pytest.mark.parametrize("joined", [False, True], ids=["searching", "in a network"])
@pytest.mark.usefixtures("registers")
def test_a_nodes_port_answers_however_often_it_is_opened(joined):
    chance = random.Random(0)
    with LiveNetwork(PAIR, board="rp2040") as net:
        if joined:
            net.settle()
        for _ in range(20):
            with Link(net.bench, net.world.url("b")) as link:
                link.greet(1.5)
                assert link.command("release", 1.0) == "done"
            net.world.run(chance.uniform(0, 0.05))


def test_an_esp32_runs_at_its_rated_clock():
    with LiveNetwork({"a": (0, 0, 0)}) as net:
        net.world.run(0.5)
        board = net.boards["a"]
        assert board.cpu.scale == pytest.approx(board._model.scale * 160 / 240)


@pytest.mark.long
def test_an_esp32s_jitter_costs_a_few_reports_and_neither_collides_nor_unsettles_the_plan(jitter):
    with LiveNetwork(ring(4)) as net:
        net.settle().run(2)
        running = net.network.running
        assert 0.98 < net.delivery(6) < 1
        assert net.total("late") + net.reports.not_listening > 0
        assert (net.collisions, net.network.running) == (0, running)


@pytest.mark.parametrize("board", ["esp32", "rp2040"])
def test_a_hooks_garbage_is_collected_when_planned_and_never_by_force(board):
    with LiveNetwork(ring(3), board=board) as net:
        net.boards["b1"].files["hook.py"] = b"def heard(peer, payload, range_mm):\n    kept = [peer]\n"
        net.settle()
        heap, callers = net.boards["b1"]._engine.heap, []
        live_bytes = heap.live_bytes
        heap.live_bytes = lambda: callers.append(sys._getframe(2).f_code.co_name) or live_bytes()
        net.run(3)
        assert set(callers) == {"collect"}
