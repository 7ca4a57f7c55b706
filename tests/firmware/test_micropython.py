"""The unchanged firmware on real MicroPython interpreters. The 32-bit one has a board's integers and heap."""

from pathlib import Path

import pytest

from both_chips import BOTH_CHIPS
from live_network import LiveNetwork, full_network_on_a_small_heap, ring
from programs import need_micropython


def ranges_and_frames(**mock):
    with LiveNetwork(ring(3, 60), **mock) as net:
        frames = []
        net.world.truth.on_send = lambda *sent: frames.append(sent)
        net.settle()
        assert net.delivery(0.5) == 1
        assert (net.collisions, net.restarts()) == (0, {})
        assert net.range_errors_m() == pytest.approx([0] * 3, abs=0.05)
        return net.network.ranges_m(), frames


@pytest.mark.parametrize("engine", [pytest.param("micropython", marks=pytest.mark.long), "micropython32"])
def test_a_network_joins_ranges_and_fires_exactly_as_on_cpython(engine):
    need_micropython(engine)
    assert ranges_and_frames(engine=engine) == ranges_and_frames(count_statements=False)


@pytest.mark.parametrize(
    ("board", "chip"),
    [
        ("esp32", "mixed"),
        pytest.param("esp32", "dw1000", marks=pytest.mark.long),
        pytest.param("esp32", "dw3000", marks=pytest.mark.long),
        pytest.param("rp2040", "mixed", marks=pytest.mark.long),
    ],
)
def test_the_steady_loop_allocates_nothing_under_loss_a_hook_and_a_new_schedule(board, chip):
    need_micropython("micropython32")
    with LiveNetwork(ring(3), engine="micropython32", precompiled=True, board=board, chip=chip, loss=0.05) as net:
        net.boards["b1"].files["hook.py"] = (Path(__file__).parents[2] / "examples" / "hook.py").read_bytes()
        first = net.settle().network.running
        for each in net.boards.values():
            each.lock_heap(True)
        net.boards["b2"].move((200, 0, 0))
        net.until(lambda: net.network.running is not first, 5)
        assert net.delivery(0.7) > 0.9
        assert (net.restarts(), net.total("hook_errors")) == ({}, 0)
        assert net.of("payload")


@pytest.mark.long
@BOTH_CHIPS
def test_a_gateway_of_64_boards_fits_a_heap_of_112_kb(chip):
    need_micropython("micropython32")
    with full_network_on_a_small_heap(chip) as net:
        net.boards["b0"].lock_heap(True)
        net.run(0.6)
        assert net.boards["b0"].heap_used().firmware_bytes < 106_000
        assert net.reports.delivered > 10_000
        assert (net.collisions, net.restarts()) == (0, {})
