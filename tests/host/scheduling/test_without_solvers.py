"""A computer for which OR-Tools and PyVRP have no wheels."""

import json
import sys

import numpy as np
import pytest

from rangeslot import cli
from rangeslot.scheduling import Problem, check, schedule

SITE = "name,x,y\n" + "".join(f"n{n},{n * n % 17},{n * 7 % 11}\n" for n in range(9))


def block(monkeypatch, *packages):
    for name in [*packages, *(name for name in sys.modules if name.partition(".")[0] in packages)]:
        monkeypatch.setitem(sys.modules, name, None)


def scattered(nodes):
    xy = np.random.default_rng(nodes).uniform(0, 500, (nodes, 2))
    return Problem(np.rint(np.linalg.norm(xy[:, None] - xy, axis=2) / 3e8 * 1e12), 100_000)


@pytest.fixture
def command(monkeypatch, tmp_path, capfd):
    block(monkeypatch, "ortools", "pyvrp")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.csv").write_text(SITE)
    return lambda line: (cli.main(line.split()), *capfd.readouterr())


@pytest.mark.parametrize("periodic", [False, True])
def test_best_does_without_both(monkeypatch, periodic):
    block(monkeypatch, "ortools", "pyvrp")
    problem = scattered(10)
    result = schedule(problem, effort=0.2 if periodic else 1.1, periodic=periodic)  # over 1 s, it would try a proof
    assert not check(problem, result.delays_ps, result.period_ps)
    assert result.period_ps < schedule(problem, "tsp", effort=1).period_ps


def test_a_tour_is_repeatable_and_nearly_as_short_without_pyvrp(monkeypatch):
    pytest.importorskip("pyvrp")
    with_it = schedule(scattered(40), "tsp", effort=1)
    block(monkeypatch, "pyvrp")
    first, second = (schedule(scattered(40), "tsp", effort=1) for _ in range(2))
    assert list(first.delays_ps) == list(second.delays_ps)
    assert first.report_cycle_ps < 1.03 * with_it.report_cycle_ps


@pytest.mark.parametrize("start", ["plan", "run --duration 1s --mock"])
def test_exact_says_what_is_missing(command, start):
    code, _, err = command(f"{start} site.csv --scheduler exact")
    assert code == 2 and "needs OR-Tools" in err and "use best" in err


def test_tsp_and_the_study_say_that_their_tours_differ(command):
    for line in ("plan site.csv --scheduler tsp", "study size --layouts 1 --nodes 10 --effort 0.01"):
        code, _, err = command(line)
        assert code == 0 and "PyVRP is not installed" in err


def test_the_daemon_plans_without_both(command):
    code, out, _ = command("run --mock site.csv --duration 5s --json")
    events = [json.loads(line) for line in out.splitlines()]
    assert code == 0 and any(event.get("purpose") == "planned" and len(event["delays_s"]) == 9 for event in events)
