"""The network's figures in docs/figures.md, all from the mock and its cost models: none is a hardware result.

Run `python benchmarks/network.py [--chip C] [PART...]` in a checkout. It compares with the mock's ground truth as the
tests do, through their helper, and exits 1 when a target is missed.
"""

import argparse
import math
import random
import statistics
import sys
import time
from dataclasses import replace
from pathlib import Path

from rings import ALLOWED, GATEWAY, NODE, SETTLING_S, network
from targets import missed, show  # isort: split

from live_network import LiveNetwork, full_network_on_a_small_heap, ring
from rangeslot.networkfile import read_positions
from rangeslot.radio import RadioSettings
from rangeslot_hil.mock import World
from rangeslot_hil.mock.processors.costs import MODELS


def measured_cycle_s(net: LiveNetwork) -> float:
    return float(net.of("stats")[-1]["report_cycle_s"])


def cycles(chip: str) -> None:
    """Eight boards, all 28 pairs in every cycle."""
    for board, preamble, slowdown, longest_s in (
        ("esp32", 128, 1, 8 * 320e-6),
        ("rp2040", 128, 1, 8 * 270e-6),
        ("rp2040", 64, 1, 1.0),
        ("ideal", 128, 1, None),
        ("esp32", 128, 3, 1.0),
        ("rp2040", 128, 3, 1.0),
    ):
        options = {"radio": RadioSettings(preamble=preamble)}
        with LiveNetwork(ring(8), chip=chip, board=board, slowdown=slowdown, options=options) as net:
            net.settle(within_s=30).run(SETTLING_S)
            delivery = net.settle().delivery(slowdown)
            running = net.network.running
            cycle_s, airtime_s = measured_cycle_s(net), 8 * net.network.snapshot().report.airtime_ps / 1e12
            control = 1 - running.cycles * net.cycle_s / running.seconds("period")
            whole = delivery > 0.999 and not net.collisions and running.timetable["echoes"] == 7
            # Pair by pair, a double-sided exchange takes three frames, here given the same slot each.
            show(
                f"{board}, preamble {preamble}, {slowdown}x the model's cost",
                f"cycle {cycle_s * 1e3:.2f} ms = {cycle_s / 8 * 1e6:.0f} µs a board = {cycle_s / airtime_s:.2f} x the "
                f"airtime of {airtime_s * 1e3:.2f} ms; 2 ms TDMA 16 ms; pair by pair {28 * 3 * cycle_s / 8 * 1e3:.0f} "
                f"ms; control {control:.1%}; delivered {delivery:.2%}",
                whole and cycle_s <= (longest_s or 1.2 * airtime_s) * ALLOWED[chip] and control < 0.1,
            )


def fall_back(chip: str) -> None:
    """Eight boards whose SPI registers fail their trial, over the likely costs of a call of the ESP32's driver."""
    usual = MODELS["esp32"]
    for board, driver_us in (("rp2040", 0), ("esp32", 55), ("esp32", usual.spi_driver_us), ("esp32", 90)):
        MODELS["esp32"] = replace(usual, spi_driver_us=driver_us)
        with network(8, chip=chip, board=board) as net:
            for each in net.boards.values():
                each.wiring.registers_fail = True
            net.settle(within_s=30).run(SETTLING_S)
            delivery = net.settle().delivery(2)
            label = f"{board} through machine.SPI" + (f", {driver_us:g} µs a call" if driver_us else "")
            show(label, f"cycle {net.cycle_s * 1e3:.2f} ms; delivered {delivery:.2%}", not net.collisions)
    MODELS["esp32"] = usual


def joining(chip: str) -> None:
    """The gateway and one node are of the kind named; the others' processors cost nothing."""
    for board, most_us in (("esp32", 480), ("rp2040", 400)):
        with network(64, (GATEWAY, NODE), chip=chip, board=board) as net:
            net.connect().until(lambda net=net: len(net.network.members) == 64, 30)
            joined_s = net.world.now_s
            planned_s = net.settle(within_s=60).world.now_s
            net.run(1.2)
            airtime_s = 64 * net.network.snapshot().report.airtime_ps / 1e12
            show(
                f"64 boards powered at once, {board}",
                f"joined at {joined_s:.1f} s, planned at {planned_s:.1f} s; cycle {net.cycle_s * 1e3:.1f} ms = "
                f"{net.cycle_s / 64 * 1e6:.0f} µs a board; airtime {airtime_s * 1e3:.1f} ms; "
                f"{net.collisions} collisions in {net.reports.total:,} receptions",
                joined_s <= 10 and not net.collisions and net.cycle_s <= 64e-6 * most_us * ALLOWED[chip],
            )


def churn(chip: str, rate_step_ppm: float) -> None:
    """Eight boards walk at 2 m/s; every 4 s one reboots, or one leaves or comes back; a tenth of all frames is lost."""
    chance = random.Random(1)
    world = World(ring(8, 15), chip=chip, loss=0.1, rate_step_ppm=rate_step_ppm, seed=1)
    with LiveNetwork(ring(8, 15), world=world) as net:
        nodes = list(net.boards.values())[1:]
        began_s = time.process_time()
        net.settle(within_s=30)
        turn = 0
        while net.reports.delivered < 300_000:
            for board in net.boards.values():
                x, y, _ = board.position
                east, north = chance.uniform(-30, 30) - x, chance.uniform(-30, 30) - y
                scale = 2 / (east**2 + north**2) ** 0.5
                board.move(velocity=(east * scale, north * scale, 0))
            absent = [board for board in nodes if not board.powered]
            if turn % 3 == 0:
                chance.choice([board for board in nodes if board.powered]).reboot()
            elif absent:
                absent[0].power_on()
            else:
                chance.choice(nodes).power_off()
            turn += 1
            net.run(4)
        rate = net.reports.total / (time.process_time() - began_s)
        show(
            f"moving, joining, rebooting; step {rate_step_ppm:g} ppm",
            f"{net.collisions} collisions; {net.reports.delivered:,} receptions of {net.reports.total:,} in "
            f"{net.world.now_s:.0f} s, {len(net.of('schedule'))} schedules, {len(net.of('joined'))} joins; the mock "
            f"made {rate:,.0f} a processor second",
            not net.collisions,
        )


def rate_step_bias(chip: str) -> None:
    for board in ("esp32", "rp2040"):
        for step_ppm in (0, 2):
            with LiveNetwork(ring(8), chip=chip, board=board, rate_step_ppm=step_ppm) as net:
                net.settle().run(2.5)
                errors_m = net.range_errors_m()
                fire_s = max(stats["fire_error_s"]["max"] or 0 for stats in net.of("stats"))
                show(
                    f"range error, {board}, step {step_ppm} ppm",
                    f"mean {statistics.mean(errors_m) * 100:+.1f} cm, worst {max(errors_m, key=abs) * 100:+.1f} cm; "
                    f"worst fire error {fire_s * 1e9:.0f} ns",
                    not net.collisions,
                )


def stretched(chip: str) -> None:
    """The example workshop, magnified far beyond any DW1000's reach, with its central board as the gateway."""
    workshop = read_positions(Path(__file__).resolve().parents[1] / "examples" / "workshop.csv")
    workshop = {"cart": workshop["cart"]} | workshop
    for times, most in ((25_000, 1.0), (40_000, 0.5)):
        positions = {name: tuple(times * metres for metres in place) for name, place in workshop.items()}
        across_m = max(math.dist(a, b) for a in positions.values() for b in positions.values())
        found = {}
        for scheduler in ("orthogonal", "best"):
            with LiveNetwork(positions, chip=chip, options={"scheduler": scheduler, "radius_m": 11.5 * times}) as net:
                net.settle(within_s=60).run(3)
                delivery = net.delivery(3)
                found[scheduler] = measured_cycle_s(net)
                share = found[scheduler] / found["orthogonal"]
                show(
                    f"{across_m / 1000:.0f} km across (unreal), {scheduler}",
                    f"cycle {found[scheduler] * 1e3:.2f} ms = {share:.2f} of orthogonal; {net.collisions} collisions; "
                    f"delivered {delivery:.2%}",
                    not net.collisions and delivery == 1 and (scheduler == "orthogonal" or share <= most),
                )


def heap(chip: str) -> None:
    with full_network_on_a_small_heap(chip) as net:
        used = net.boards["b0"].heap_used().firmware_bytes
        show("gateway of 64, 32-bit MicroPython", f"{used / 1000:.0f} kB live in a 112 kB heap", not net.restarts())


PARTS = {
    "cycles": cycles,
    "fall-back": fall_back,
    "joining": joining,
    "churn": lambda chip: churn(chip, 0),
    "churn-with-step": lambda chip: churn(chip, 2),
    "bias": rate_step_bias,
    "stretched": stretched,
    "heap": heap,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--chip", choices=ALLOWED, default="dw1000")
    args = parser.parse_args()
    if unknown := set(args.parts) - PARTS.keys():
        parser.error(f"no part {', '.join(sorted(unknown))}: choose from {', '.join(PARTS)}")
    print(f"Modelled figures, from the mock, with --chip {args.chip}.")
    for part in args.parts or PARTS:
        PARTS[part](args.chip)
    sys.exit(bool(missed))
