"""The chips' habits at the end of a frame, which the manuals state or leave open."""

import random

import pytest

from both_chips import BOTH_CHIPS, BOTH_CHIPS_LONG
from live_network import LiveNetwork, kind_of, ring

PAIR = {"a": (0, 0, 0), "b": (5, 0, 0)}


@BOTH_CHIPS_LONG
@pytest.mark.parametrize("board", ["rp2040", "ideal"])
@pytest.mark.usefixtures("registers")
def test_a_stamp_that_trails_its_frame_is_waited_for(chip, board):
    with LiveNetwork(PAIR, board=board, chip=chip) as net:
        for each in net.boards.values():
            each.chip.receiver.stamp_trails = True
        net.settle()
        assert net.delivery(0.5) == 1
        assert net.range_errors_m() == pytest.approx([0], abs=0.05)


@BOTH_CHIPS_LONG
def test_a_slot_outlasts_the_search_for_a_short_frames_leading_edge(chip):
    with LiveNetwork(ring(3), board="ideal", chip=chip) as net:
        net.settle()
        first = net.network.running
        assert net.delivery(0.5) == 1
        assert first.seconds("packet") > (138.4 + 21.5 + 60) * 1e-6
        assert net.total("late") == 0


@pytest.mark.long
@BOTH_CHIPS
@pytest.mark.usefixtures("registers")
def test_a_reception_cut_by_our_own_send_spoils_no_stamp(chip):
    with LiveNetwork(ring(3), board="rp2040", chip=chip) as net:
        net.add("slow", (0, 0, 1), board="esp32", slowdown=2)  # for gaps that an intruder fits
        cycle_s = net.settle(4, within_s=20).cycle_s
        sends = []

        def intrude(name, frame, time_s):
            """A frame that b1 is in the middle of when it next has to arm."""
            if (name, kind_of(frame)) == ("b1", "report") and len(sends) < 200:
                sends.append(time_s)
                if len(sends) % 10 == 0:
                    start_s = time_s + cycle_s - 330e-6
                    net.world.at(start_s, lambda: net.world.inject(bytes(20), (40, 0, 0), like="b1", sender="x"))

        net.world.truth.on_send = intrude
        net.run(2)
        assert len(sends) == 200
        assert net.total("outliers") == 0


@pytest.mark.parametrize("board", ["esp32", "rp2040"])
@pytest.mark.usefixtures("registers")
def test_flags_that_fall_late_are_not_taken_for_new_errors(board):
    with LiveNetwork(PAIR, board=board) as net:
        net.settle().run(0.5)
        before = net.total("errors")
        net.world.truth.clear()
        for each in net.boards.values():
            each.chip.receiver.clearing_us = 16
            each.chip.faults.error_rate = 0.05
        net.run(2)
        for each in net.boards.values():
            each.chip.faults.error_rate = 0
        net.run(1)
        assert 50 < net.total("errors") - before <= net.world.truth.total.lost


@pytest.mark.long
@BOTH_CHIPS
def test_a_pause_after_a_send_does_not_leave_the_radio_idle(chip):
    """The frame that ends in the pause must still be there to take."""
    chance = random.Random(0)
    with LiveNetwork(ring(8), board="rp2040", chip=chip) as net:
        net.settle()
        board, idle = net.boards["b1"], []
        write = board.chip.write
        clearing_sent = {"dw1000": (0x0F, 0), "dw3000": (0, 0x44)}[chip]

        def watch(address, sub, data, spi_hz):
            write(address, sub, data, spi_hz)
            if (address, sub) == clearing_sent and data == b"\xf8":
                idle.append(not (board.chip.irq or board.chip.receiver.on))

        def pause(name, frame, time_s):
            if name == "b1" and chance.random() < 0.1:
                net.world.at(time_s, lambda: board.stall(1e-3))

        board.chip.write, net.world.truth.on_send = watch, pause
        net.run(0.6)
        assert len(idle) > 100
        assert not any(idle)
