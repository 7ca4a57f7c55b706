"""The two compiled solvers, which have no wheels for some computers. Only `exact` cannot do without."""

from importlib.util import find_spec

from rangeslot.errors import InputError

NO_PYVRP = "PyVRP is not installed, so tours come from a simpler search and may be longer: try `pip install pyvrp`"


def has_ortools() -> bool:
    return find_spec("ortools") is not None


def has_pyvrp() -> bool:
    return find_spec("pyvrp") is not None


def require(scheduler: str) -> None:
    """Refuse a scheduler that this computer cannot run."""
    if scheduler == "exact" and not has_ortools():
        raise InputError(
            "the scheduler exact needs OR-Tools, which is not installed: use best, or on a 64-bit system run "
            "`pip install ortools`."
        )
