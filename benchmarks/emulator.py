"""Holds the RP2040's cost model and the firmware against the real Pico image, and exits 1 when a target is missed.

cycles   the modelled cycle against the emulated one (the default)
hook     an emulated gateway of eight boards that all run the example hook
key      the emulated cycle of a keyed network against an open one, and with sealed reports
flash    `rangeslot flash` onto a blank Pico and onto one that runs the first release; then many opens of the port
profile  where the time of an emulated gateway and of a node goes, by firmware function
"""

import argparse
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rings import ALLOWED, GATEWAY, NODE, SETTLING_S, network
from targets import missed, show  # isort: split

import emulated
from live_network import LiveNetwork
from rangeslot import keys
from rangeslot.errors import RangeslotError
from rangeslot_hil.mock import Violation, World

MOST_ABOVE, MOST_BELOW = 0.15, 0.10  # the modelled cycle, as a share of the emulated one
MOST_US = {8: 270, 64: 400}  # of the cycle for each board
MOST_FOR_A_KEY = 0.05  # of the open cycle
ALWAYS_WHOLE = 4  # a network up to this size is emulated whole
PROFILED_FUNCTIONS = 22


@contextmanager
def planned(count: int, real: list[str] | None, **mock: Any) -> Iterator[LiveNetwork]:
    """A ring under its first plan. The boards in `real`, or all, are RP2040s; the others' processors cost nothing."""
    with network(count, real, board="rp2040", **mock) as net:
        yield net.settle(within_s=60)


def measure(label: str, net: LiveNetwork, seconds: float, timed: bool = True) -> float:
    """Show a network's figures, and give its cycle, which has a target if it is `timed`."""
    # The first plan may be replaced once the boards have timed themselves under it.
    net.run(max(SETTLING_S, 1 + (17 + len(net.boards)) * net.network.running.seconds("period")))
    net.settle()
    delivered, total = net.reports.delivered, net.reports.total  # by the mock's ground truth
    net.run(seconds)
    delivery = (net.reports.delivered - delivered) / (net.reports.total - total)
    each_us, airtime_s = net.cycle_s / len(net.boards) * 1e6, net.network.snapshot().report.airtime_ps / 1e12
    most_us = MOST_US.get(len(net.boards), 1e9) * ALLOWED[net.world.chips["chip"]]
    show(
        label,
        f"cycle {net.cycle_s * 1e3:.3f} ms = {each_us:.1f} µs a board; airtime {len(net.boards) * airtime_s * 1e3:.2f} "
        f"ms; {net.collisions} collisions; delivered {delivery:.2%}",
        not (net.collisions or net.restarts()) and delivery > 0.999 and (each_us <= most_us or not timed),
    )
    for name, board in net.boards.items():
        if board.emulator or name in (GATEWAY, NODE):
            member = net.member(name)
            text = f"service {member.pace.service_us} µs, busy {member.pace.busy_us} µs, late {member.counters['late']}"
            if board.emulator:
                used, size = board.heap_used().firmware_bytes, board.emulator.heap_bytes()
                text += f"; heap {used / 1000:.0f} of {size / 1000:.0f} kB"
            show(f"  {'gateway' if name == GATEWAY else name}, {'emulated' if board.emulator else 'modelled'}", text)
    return net.cycle_s


def cycles(args: argparse.Namespace) -> None:
    for count in args.boards or (4, 8, 64):
        real, which = (None, "all") if args.all or count <= ALWAYS_WHOLE else ([GATEWAY, NODE], "two")
        with planned(count, real, chip=args.chip) as net:
            modelled_s = measure(f"{count} boards, {which} modelled", net, args.seconds or 1)
        with planned(count, real, chip=args.chip, engine="emulator", image=args.image) as net:
            emulated_s = measure(f"{count} boards, {which} emulated", net, args.seconds or 1)
        off = modelled_s / emulated_s - 1
        show(f"{count} boards, model against that", f"{off:+.1%}\n", -MOST_BELOW <= off <= MOST_ABOVE)


def hook(args: argparse.Namespace) -> None:
    seconds = args.seconds or 60
    real = None if args.all else [GATEWAY]
    with network(8, real, chip=args.chip, board="rp2040", engine="emulator", image=args.image) as net:
        for board in net.boards.values():
            board.files["hook.py"] = Path(emulated.HOOK).read_bytes()
        net.settle(within_s=60)
        late, payloads = emulated.late_sends(net, GATEWAY, seconds), len(net.of("payload"))
        show(
            f"hook, {'all' if args.all else 'gateway'} of 8 emulated",
            f"{late} late sends of the gateway in {seconds:g} s; cycle {net.cycle_s * 1e3:.3f} ms; "
            f"{net.collisions} collisions; {payloads:,} payloads; {net.restarts().total()} restarts",
            bool(payloads) and not (late or net.collisions or net.restarts()),
        )


def key(args: argparse.Namespace) -> None:
    for count in args.boards or (8,):
        real, cycles_s = None if args.all else [GATEWAY, NODE], {}
        with TemporaryDirectory() as folder:
            file = Path(folder, "network.key")
            keys.make_key(file)
            for label in ("open", "keyed", "with sealed reports"):
                options = {"key_file": None if label == "open" else file, "seal_reports": "sealed" in label}
                mock = {"chip": args.chip, "engine": "emulator", "image": args.image, "options": options}
                with planned(count, real, **mock) as net:
                    cycles_s[label] = measure(f"{count} boards, {label}", net, args.seconds or 1, timed=False)
                    running = net.network.running
                    rate_hz = running.cycles / running.seconds("period")
                    show("  superframe", f"{running.seconds('period') * 1e3:.0f} ms; {rate_hz:.0f} cycles a second")
        more = {label: cycle_s / cycles_s["open"] - 1 for label, cycle_s in cycles_s.items()}
        show(f"{count} boards, keyed against open", f"{more['keyed']:+.1%}", more["keyed"] <= MOST_FOR_A_KEY)
        show("  and with sealed reports", f"{more['with sealed reports']:+.1%}\n")


def flash(args: argparse.Namespace) -> None:
    released = emulated.released_files()
    if released is None:
        return show("flash", f"git does not have release {emulated.RELEASE} here", met=False)
    for label, files in (("a blank Pico", {}), (f"release {emulated.RELEASE}", released)):
        with World({"a": (0, 0, 0)}, engine="emulator", image=args.image, blank=True) as world:
            board = world.boards["a"]
            board.files.update(files)
            world.run(3)
            flashed = emulated.flash(world, "a")
            kept = not files or json.loads(board.files["settings.json"]).items() >= emulated.SETTINGS.items()
            show(
                f"flash onto {label}",
                f"{flashed.copied_bytes:,} bytes in {world.now_s - 3:.1f} s{'' if kept else '; SETTINGS LOST'}",
                kept and emulated.holds_todays_firmware(board),
            )
            boots, lost = board.boots, len(board.emulator.lost_usb_events)
            failures = emulated.unanswered_opens(world, "a", args.opens)
            show(
                f"  then {args.opens} opens",
                f"{failures} unanswered; {board.boots - boots} restarts; USB events lost: {lost} before, "
                f"{len(board.emulator.lost_usb_events) - lost} meanwhile",
                not failures and board.boots == boots,
            )


def profile(args: argparse.Namespace) -> None:
    for count in args.boards or (8,):
        with planned(count, [GATEWAY, NODE], chip=args.chip, engine="emulator", image=args.image) as net:
            net.run(args.seconds or 1)
            running, picos = net.network.running, {name: net.boards[name].emulator for name in (GATEWAY, NODE)}
            for _ in range(2):  # in the first superframe, the calls under way become known
                for pico in picos.values():
                    pico.profile()
                began_s = net.world.now_s
                net.run(running.seconds("period"))
            slots = (net.world.now_s - began_s) / running.seconds("period") * running.cycles * count
            for name, pico in picos.items():
                spent, clocks = pico.profile(go_on=False), pico.clocks()
                show(
                    f"{'gateway' if name == GATEWAY else 'node'} of {count} boards",
                    f"cycle {net.cycle_s * 1e3:.3f} ms; {clocks.processor_hz / 1e6:g} MHz, SPI "
                    f"{clocks.spi_hz / 1e6:.3g} MHz. µs a report, waits included (of which flash-cache misses):",
                )
                for function in sorted(spent, key=spent.get, reverse=True)[:PROFILED_FUNCTIONS]:
                    total_us, flash_us = spent[function]
                    show(f"  {function}", f"{total_us / slots:7.1f} ({flash_us / slots:.1f})")


PARTS = {"cycles": cycles, "hook": hook, "key": key, "flash": flash, "profile": profile}


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    about = "an RPI_PICO .uf2 (default: RANGESLOT_PICO_IMAGE, or else the one that `rangeslot flash` pins)"
    parser.add_argument("--image", default=os.environ.get("RANGESLOT_PICO_IMAGE") or None, help=about)
    parser.add_argument("--boards", type=int, nargs="+", metavar="N", help="sizes for cycles, key and profile")
    parser.add_argument("--chip", choices=ALLOWED, default="dw1000", help="for all but flash")
    parser.add_argument("--all", action="store_true", help="emulate every board in cycles, hook and key")
    parser.add_argument("--seconds", type=float, help="simulated, under the plan (default: 1, and 60 for hook)")
    parser.add_argument("--opens", type=int, default=100, metavar="N", help="of the port, in flash (default: 100)")
    args = parser.parse_args()
    if unknown := set(args.parts) - PARTS.keys():
        parser.error(f"no part {', '.join(sorted(unknown))}: choose from {', '.join(PARTS)}")
    if min(args.boards or [2]) < 2 or max(args.boards or [2]) > 64:
        parser.error("--boards takes sizes from 2 to 64")
    try:
        with World({"a": (0, 0, 0)}, engine="emulator", image=args.image) as world:
            print(f"Emulated figures are of MicroPython {world.engines['image_version']}. None is a hardware result.")
    except RangeslotError as error:
        parser.exit(error.exit_code, f"{error}\n")
    for part in args.parts or ["cycles"]:
        try:
            PARTS[part](args)
        except (AssertionError, RangeslotError, Violation) as error:
            show(part, str(error), met=False)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
