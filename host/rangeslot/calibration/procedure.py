"""Measure, solve, store, and measure again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from rangeslot import timing
from rangeslot.calibration import solve
from rangeslot.calibration.site import Reading, Site
from rangeslot.calibration.solve import Fit, Pair
from rangeslot.errors import BoardError
from rangeslot.radio import chip_of

METRES_PER_TICK = timing.ticks_to_ps(10**9) * 1e-21 * timing.LIGHT_IN_AIR_M_S
_ROUNDS = 3  # boards take the range bias off by the range that they read, so a large error takes a second round
_SETTLED = 0.2  # of the tolerance: smaller offsets are not worth another round


@dataclass
class Calibration:
    """Delays are in ticks, 0 for none. `delays` are what the boards hold, or would be given if nothing is stored."""

    ids: dict[str, str]
    before: dict[str, int]
    delays: dict[str, int]
    first: dict[Pair, Reading]
    fit: Fit
    last: dict[Pair, Reading] = field(default_factory=dict)
    stored: bool = False
    failure: str | None = None


def calibrate(
    site: Site,
    distances_m: Mapping[Pair, float],
    samples: int,
    tolerance_m: float,
    dry_run: bool,
    say: Callable[[str], None],
) -> Calibration:
    members = site.gather()
    held = {name: member.antenna_delay or 0 for name, member in members.items()}
    usual = {name: chip_of(member.abilities).antenna_delay for name, member in members.items()}

    def measure(purpose: str, without: tuple[Pair, ...] = ()) -> tuple[dict[Pair, Reading], Fit]:
        say(f"{purpose}: {samples} readings of each of {len(distances_m)} pairs")
        readings = site.measure(distances_m, samples)
        errors_m = {pair: got.range_m - distances_m[pair] for pair, got in readings.items() if pair not in without}
        if loose := solve.undetermined(site.names, errors_m):
            raise BoardError(
                f"too few pairs give ranges to fix the delays of {solve.listed(loose)}: put the boards in sight of "
                "each other."
            )
        return readings, solve.fit(site.names, errors_m, tolerance_m)

    def corrected(fit: Fit) -> dict[str, int]:
        return {name: (held[name] or usual[name]) + round(fit.offsets_m[name] / METRES_PER_TICK) for name in held}

    first, fit = measure("measuring")
    calibration = Calibration(
        {name: member.id for name, member in members.items()}, dict(held), corrected(fit), first, fit
    )
    if fit.doubt:
        calibration.failure = f"nothing was stored, as {fit.doubt}"
    if fit.doubt or dry_run:
        return calibration
    try:
        for _ in range(_ROUNDS):
            say("storing the delays")
            for name, ticks in corrected(fit).items():
                site.store(name, ticks)
                held[name] = ticks
            calibration.last, fit = measure("verifying", calibration.fit.outliers)
            if fit.doubt or max(map(abs, fit.offsets_m.values())) <= _SETTLED * tolerance_m:
                break
    except BoardError as error:
        changed = solve.listed([name for name in held if held[name] != calibration.before[name]]) or "no board"
        raise BoardError(f"{error} New delays are stored on {changed}, unverified: run the command again.") from error
    calibration.delays, calibration.stored = held, True
    errors_m = {pair: abs(got.range_m - distances_m[pair]) for pair, got in calibration.last.items()}
    worst = max((pair for pair in errors_m if pair not in calibration.fit.outliers), key=errors_m.__getitem__)
    if errors_m[worst] > tolerance_m:
        calibration.failure = (
            f"the delays are stored, but {solve.pair_name(worst)} still reads {errors_m[worst] * 100:.1f} cm off: keep "
            "the boards still and their line of sight clear, and run the command again."
        )
    return calibration
