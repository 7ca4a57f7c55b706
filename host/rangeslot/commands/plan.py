"""Work out when each node should send, from a file of positions or ranges.

FILE is a table of positions (name,x,y[,z]), a list or a log of ranges (a,b,range_m) or a square matrix with names, as
text or .xlsx; or anchors in YAML or JSON; or a rig file. Lengths are in metres unless it gives another unit. Every plan
is checked for collisions before it is shown.
"""

import argparse
import json
import math
from dataclasses import replace
from typing import Any

from rangeslot import planfile
from rangeslot.errors import InputError, RangeslotError
from rangeslot.networkfile import Network, read_network
from rangeslot.networkfile._names import name_key
from rangeslot.networkfile._network import RADIO_REACH_M, size_notes
from rangeslot.profiles import PROFILES, Profile, named_profile, to_problem
from rangeslot.scheduling import (
    SCHEDULERS,
    Problem,
    Schedule,
    check,
    guard_interval,
    interference_free_fraction,
    schedule,
)
from rangeslot.scheduling._solvers import NO_PYVRP, has_pyvrp
from rangeslot.text import print_note, quoted
from rangeslot.units import format_duration, parse_duration, to_ps

_TIME_LIMIT_S = 2.0
_EXACT_TIME_LIMIT_S = 60.0
_LONGEST_S = 86_400
_REACH_M = {"dw1000": RADIO_REACH_M, "acoustic": 50_000.0}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print the plan as JSON, in seconds")
    parser.add_argument("--plot", metavar="FILE", help="draw the layout and the arrivals to a .png, .svg or .pdf")

    model = parser.add_argument_group("the network", "Times take a unit, as in 100ns, 1.5ms or 2s.")
    model.add_argument("--profile", type=str.lower, choices=PROFILES, default="dw1000", help="default: dw1000")
    model.add_argument(
        "--packet", action="append", default=[], metavar="[NAME=]TIME", help="packet length, for all or for one node"
    )
    model.add_argument("--speed", type=float, metavar="M_PER_S", help="speed of the signal")
    model.add_argument("--half-duplex", action="store_true", help="a node cannot receive while it sends")
    model.add_argument("--periodic", action="store_true", help="let cycles overlap, and minimise the period")
    model.add_argument("--reuse", action="store_true", help="nodes with no range between them cannot interfere")

    errors = parser.add_argument_group("range and clock errors")
    errors.add_argument("--guard", metavar="TIME", help="least gap between two packets at a receiver")
    errors.add_argument("--sigma", metavar="TIME", help="standard deviation of an arrival; sets the guard")
    errors.add_argument(
        "--probability", type=float, metavar="P", help="that neighbouring packets stay apart (default: 0.95)"
    )
    errors.add_argument("--guard-form", type=str.lower, choices=("corrected", "paper"), help="default: corrected")

    search = parser.add_argument_group("the search")
    search.add_argument("--scheduler", type=str.lower, choices=SCHEDULERS, default="best", help="default: best")
    limit = search.add_mutually_exclusive_group()
    limit.add_argument("--time-limit", metavar="TIME", help="default: 2s, or 60s for exact")
    limit.add_argument(
        "--effort", type=float, metavar="X", help="counted work in place of a time limit (1 is about 1 s): repeatable"
    )
    search.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")


def run(args: argparse.Namespace) -> int:
    if args.plot is not None:
        from rangeslot.plotting import check_target

        check_target(args.plot)
    limit_s = _EXACT_TIME_LIMIT_S if args.scheduler == "exact" else _TIME_LIMIT_S
    if args.time_limit is not None:
        limit_s = _flag_ps("--time-limit", args.time_limit) / 1e12
    sigma_ps = None if args.sigma is None else _flag_ps("--sigma", args.sigma)
    network = read_network(args.file)
    for note in network.notes + _size_notes(args, network):
        print_note(note)
    if args.scheduler == "tsp" and not has_pyvrp():
        print_note(NO_PYVRP)
    profile = _profile(args, len(network.names), sigma_ps)
    problem = to_problem(network, profile, _packets_ps(args.packet, network, profile), reuse=args.reuse)
    result = schedule(
        problem, args.scheduler, time_limit_s=limit_s, effort=args.effort, seed=args.seed, periodic=args.periodic
    )
    for collision in check(problem, result.delays_ps, result.period_ps, limit=1):
        first, second, receiver = (quoted(network.names[node]) for node in collision)
        raise RangeslotError(
            f"{args.scheduler} made {first} and {second} collide at {receiver}, which is a bug; please report it,"
            " and use another scheduler."
        )
    plan = _describe(args, network, profile, problem, result)
    if sigma_ps is not None:
        period_ps = result.period_ps if args.periodic else None
        plan["sigma_s"] = sigma_ps / 1e12
        plan["interference_free"] = interference_free_fraction(problem, result.delays_ps, sigma_ps, period_ps)
    if args.plot is not None:
        from rangeslot.plotting import plot_plan

        plot_plan(args.plot, network, problem, result, periodic=args.periodic)
    if args.json:
        print(json.dumps(plan, indent=2))
    else:
        _show(plan)
    return 0


def _size_notes(args: argparse.Namespace, network: Network) -> tuple[str, ...]:
    if not network.unit_assumed or args.speed is not None or args.profile not in _REACH_M:
        return ()
    return size_notes(network.ranges_m, _REACH_M[args.profile])


def _flag_ps(flag: str, text: str, least_ps: int = 0) -> int:
    try:
        seconds = parse_duration(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    if seconds >= 1 and flag != "--time-limit" and text.strip()[-1].isdigit():
        raise InputError(f"{flag}: {quoted(text)} needs a unit; write {text.strip()}ns or {text.strip()}s, say.")
    if seconds > _LONGEST_S or to_ps(seconds) < least_ps:
        raise InputError(f"{flag}: {quoted(text)} is out of range; give a time from {least_ps} ps to 24 h.")
    return to_ps(seconds)


def _profile(args: argparse.Namespace, nodes: int, sigma_ps: int | None) -> Profile:
    profile = named_profile(args.profile, nodes)
    if args.speed is not None:
        if not 0 < args.speed < math.inf:
            raise InputError(f"--speed: {args.speed:g} is not a speed; give metres a second, such as 1500 or 3e8.")
        profile = replace(profile, speed_m_s=args.speed)
    if (args.probability is not None or args.guard_form) and (sigma_ps is None or args.guard is not None):
        raise InputError("--probability and --guard-form work out a guard from --sigma; give --sigma and no --guard.")
    if args.guard is not None:
        profile = replace(profile, guard_ps=_flag_ps("--guard", args.guard))
    elif sigma_ps is not None:
        probability = 0.95 if args.probability is None else args.probability
        needed_ps = guard_interval(sigma_ps, probability, paper=args.guard_form == "paper")
        profile = replace(profile, guard_ps=max(profile.guard_ps, needed_ps))
    return replace(profile, half_duplex=profile.half_duplex or args.half_duplex)


def _packets_ps(flags: list[str], network: Network, profile: Profile) -> list[int]:
    """A node's own flag comes first, then its row in the file, then the flag for all, then the profile."""
    own = {name_key(name): to_ps(seconds) for name, seconds in network.packets_s.items()}
    keys, for_all = [name_key(name) for name in network.names], profile.packet_ps
    for flag in flags:
        name, named, length = flag.rpartition("=")
        length_ps = _flag_ps("--packet", length, least_ps=1)
        if not named:
            for_all = length_ps
        elif name_key(name) in keys:
            own[name_key(name)] = length_ps
        else:
            raise InputError(f"--packet: the file has no node {quoted(name)}; its first is {quoted(network.names[0])}.")
    return [own.get(key, for_all) for key in keys]


def _describe(
    args: argparse.Namespace, network: Network, profile: Profile, problem: Problem, result: Schedule
) -> dict[str, Any]:
    packets_s = dict(zip(network.names, (problem.packet_ps / 1e12).tolist(), strict=True))
    achieved_ps = result.period_ps if args.periodic else result.report_cycle_ps
    return {
        "format": planfile.FORMAT,
        "scheduler": args.scheduler,
        "profile": args.profile,
        "delays_s": dict(zip(network.names, (result.delays_ps / 1e12).tolist(), strict=True)),
        "packet_s": max(packets_s.values()),
        **({"packets_s": packets_s} if len(set(packets_s.values())) > 1 else {}),
        "report_cycle_s": result.report_cycle_ps / 1e12,
        "period_s": result.period_ps / 1e12,
        "lower_bound_s": result.lower_bound_ps / 1e12,
        "gap": achieved_ps / result.lower_bound_ps - 1,
        "orthogonal_s": result.orthogonal_ps / 1e12,
        "guard_s": profile.guard_ps / 1e12,
        "speed_m_s": profile.speed_m_s,
        "half_duplex": profile.half_duplex,
        "periodic": args.periodic,
        "reuse": args.reuse,
    }


def _show(plan: dict[str, Any]) -> None:
    from rangeslot.commands._table import table

    packets = plan.get("packets_s")
    nodes = [["Node", "Sends at", "Packet" if packets else ""]]
    for name, delay_s in sorted(plan["delays_s"].items(), key=lambda item: item[1]):
        nodes.append([name, format_duration(delay_s), format_duration(packets[name]) if packets else ""])

    goal, key = ("period", "period_s") if plan["periodic"] else ("report cycle", "report_cycle_s")
    gap = f"{plan['gap'] * 100:.1f} %" if plan["gap"] >= 0.001 else "under 0.1 %"
    rate = 1 / plan["period_s"]
    remarks = {
        "Report cycle": f"by {plan['scheduler']}; no collision",
        "Period": f"{rate:,.0f} cycles a second" if rate >= 1000 else f"{rate:.4g} cycles a second",
        "Lower bound": f"the {goal} is {gap} above it" if plan["gap"] else f"the {goal} is optimal",
        "Orthogonal": f"{plan['orthogonal_s'] / plan[key]:.2f} times the {goal}",
        "Packet": f"profile {plan['profile']}, {'half' if plan['half_duplex'] else 'full'} duplex",
        "Guard": "",
    }
    summary = [
        [label, format_duration(plan[f"{label.lower().replace(' ', '_')}_s"]), remark]
        for label, remark in remarks.items()
    ]
    if "sigma_s" in plan:
        share = f"{plan['interference_free'] * 100:.3f} %"
        summary.append(["Free of overlap", share, f"with arrivals off by {format_duration(plan['sigma_s'])} rms"])
    print(table(nodes), table(summary), sep="\n\n")
