"""The experiments of section VI of the paper, as tables of means over random layouts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from rangeslot.errors import RangeslotError
from rangeslot.networkfile._network import Network, distances
from rangeslot.profiles import PAPER, to_problem
from rangeslot.scheduling import Problem, Schedule, check, guard_interval, interference_free_fraction, schedule

Row = dict[str, str | int | float]

EXPERIMENTS = ("size", "spread", "errors", "rate")
METHODS = ("ca", "ipa", "greedy", "tsp", "best")
FAMILIES = {"dense": (50.0, 50.0), "outliers": (50.0, 300.0), "sparse": (5000.0, 5000.0)}  # σ and σ_o in metres
SPREADS_M = (5.0, 15.0, 50.0, 150.0, 500.0, 1500.0, 5000.0)
SPREAD_NODES = 30
ERROR_NODES = 20
ERROR_METHODS = ("ca", "ipa", "tsp")
SIGMAS_NS = (1, 2, 5, 10, 20, 50)
GUARDS = (("none", 0.5), ("paper", 0.8), ("paper", 0.95), ("corrected", 0.95))
BIT_RATE_BPS = 1e9
_PAPER_METHOD_EFFORT = 10.0  # more than any of them uses at these sizes


@dataclass(frozen=True)
class Settings:
    nodes: tuple[int, ...] = tuple(range(10, 101, 10))
    layouts: int = 32
    error_layouts: int = 100
    effort: float = 0.5
    """For `best` at 100 nodes, and in proportion at other sizes."""
    seed: int = 0


def layout(nodes: int, sigma_m: float, outlier_sigma_m: float, case: int, seed: int) -> Network:
    """Gaussian positions in a plane. Each node is an outlier with probability 1/3."""
    rng = np.random.default_rng([seed, nodes, case])
    points = rng.standard_normal((nodes, 2)) * np.where(rng.random((nodes, 1)) < 1 / 3, outlier_sigma_m, sigma_m)
    return Network(tuple(map(str, range(nodes))), distances(points))


class Study:
    """Runs experiments, and calls `advance` with the node count of each layout that it finishes."""

    def __init__(self, settings: Settings, advance: Callable[[int], None]) -> None:
        self._settings, self._advance = settings, advance
        self._cycles: dict[tuple[int, float, float], dict[str, list[float]]] = {}

    def work(self, experiments: list[str]) -> int:
        """The sum of what `advance` will be given."""
        settings = self._settings
        cases = {case for name in experiments for case in self._cases(name)}
        errors = settings.error_layouts * ERROR_NODES * ("errors" in experiments)
        return errors + settings.layouts * sum(nodes for nodes, _, _ in cases)

    def run(self, experiment: str) -> list[Row]:
        return list(
            {"size": self._size, "spread": self._spread, "errors": self._errors, "rate": self._rate}[experiment]()
        )

    def _cases(self, experiment: str) -> list[tuple[int, float, float]]:
        if experiment == "spread":
            return [(SPREAD_NODES, spread, spread) for spread in SPREADS_M]
        families = {"size": list(FAMILIES), "rate": ["dense"], "errors": []}[experiment]
        return [(nodes, *FAMILIES[family]) for family in families for nodes in self._settings.nodes]

    def _plan(self, problem: Problem, method: str) -> Schedule:
        effort = self._settings.effort * problem.nodes / 100 if method == "best" else _PAPER_METHOD_EFFORT
        result = schedule(problem, method, effort=effort, seed=self._settings.seed)
        if check(problem, result.delays_ps, limit=1):
            raise RangeslotError(f"{method} made a schedule with a collision, which is a bug; please report it.")
        return result

    def _cycles_s(self, case: tuple[int, float, float]) -> dict[str, list[float]]:
        """Each method's report cycle on each layout. Experiments that share layouts share the work."""
        if case not in self._cycles:
            cycles: dict[str, list[float]] = {method: [] for method in ("orthogonal", *METHODS)}
            for number in range(self._settings.layouts):
                problem = to_problem(layout(*case, number, self._settings.seed), PAPER)
                for method in METHODS:
                    result = self._plan(problem, method)
                    cycles[method].append(result.report_cycle_ps / 1e12)
                cycles["orthogonal"].append(result.orthogonal_ps / 1e12)
                self._advance(problem.nodes)
            self._cycles[case] = cycles
        return self._cycles[case]

    def _cycle_rows(self, case: tuple[int, float, float]) -> Iterator[Row]:
        cycles = self._cycles_s(case)
        for method, values in cycles.items():
            yield {
                "nodes": case[0],
                "scheduler": method,
                "report_cycle_s": float(np.mean(values)),
                "std_s": float(np.std(values)),
                "gain": float(np.mean(cycles["orthogonal"]) / np.mean(values)),
            }

    def _size(self) -> Iterator[Row]:
        for family, nodes in product(FAMILIES, self._settings.nodes):
            yield from ({"family": family, **row} for row in self._cycle_rows((nodes, *FAMILIES[family])))

    def _spread(self) -> Iterator[Row]:
        for case in self._cases("spread"):
            yield from ({"spread_m": case[1], **row} for row in self._cycle_rows(case))

    def _rate(self) -> Iterator[Row]:
        """Section V: R_b·τ / T_R, and for CDMA R_b·τ / (M·T_D) with the shortest code, M = N."""
        for case in self._cases("rate"):
            for method, cycles in self._cycles_s(case).items():
                rate_bps = float(np.mean(BIT_RATE_BPS * PAPER.packet_ps / 1e12 / np.array(cycles)))
                yield {
                    "nodes": case[0],
                    "scheduler": "cdma" if method == "orthogonal" else method,
                    "rate_bps": rate_bps,
                }

    def _errors(self) -> Iterator[Row]:
        settings = self._settings
        guards_ps = {
            (sigma, form, probability): guard_interval(sigma * 1000, probability, paper=form == "paper")
            for sigma, (form, probability) in product(SIGMAS_NS, GUARDS)
        }
        means = {(method, key): np.zeros(2) for method in ERROR_METHODS for key in guards_ps}
        for number in range(settings.error_layouts):
            network = layout(ERROR_NODES, *FAMILIES["dense"], number, settings.seed)
            problems = {guard: to_problem(network, replace(PAPER, guard_ps=guard)) for guard in guards_ps.values()}
            for method in ERROR_METHODS:
                plans = {guard: self._plan(problem, method) for guard, problem in problems.items()}
                for key, guard in guards_ps.items():
                    free = interference_free_fraction(
                        problems[guard], plans[guard].delays_ps, key[0] * 1000, trials=8, seed=settings.seed + number
                    )
                    means[method, key] += np.array([free, plans[guard].report_cycle_ps / 1e12]) / settings.error_layouts
            self._advance(ERROR_NODES)
        for (method, (sigma, form, probability)), (free, cycle_s) in means.items():
            yield {
                "scheduler": method,
                "sigma_s": sigma / 1e9,
                "guard_form": form,
                "probability": probability,
                "guard_s": guards_ps[sigma, form, probability] / 1e12,
                "interference_free": float(free),
                "report_cycle_s": float(cycle_s),
            }
