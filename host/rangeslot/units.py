"""Durations as people type and read them."""

import math
import re
import unicodedata
from decimal import Decimal

from rangeslot.errors import InputError
from rangeslot.text import quoted

__all__ = ["format_duration", "parse_duration"]

_SECONDS = {
    name: Decimal(size)
    for size, names in {
        "1e-12": "ps",
        "1e-9": "ns",
        "1e-6": "us μs",
        "1e-3": "ms",
        "1": "s sec secs second seconds",
        "60": "min mins minute minutes",
        "3600": "h hour hours",
    }.items()
    for name in names.split()
}
_DURATION = re.compile(r"\+?((?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,3})?)\s*([^\W\d]*)")


def parse_duration(text: str) -> float:
    """Seconds in "100ns", "2 s" or "1,5ms". A bare number is seconds."""
    match = _DURATION.fullmatch(unicodedata.normalize("NFKC", text).strip().lower()) if len(text) < 100 else None
    if not match or (match[2] or "s") not in _SECONDS:
        raise InputError(
            f"{quoted(text)} is not a duration; give a number, zero or more, and a unit (ps, ns, us, ms, s, min or h),"
            " such as 100ns."
        )
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]):
        raise InputError(
            f"the comma in {quoted(text)} could mark thousands or decimals;"
            f" write {match[1].replace(',', '')}{match[2]} or {match[1].replace(',', '.')}{match[2]}."
        )
    seconds = float(Decimal(match[1].replace(",", ".")) * _SECONDS[match[2] or "s"])
    if math.isinf(seconds):
        raise InputError(f"{quoted(text)} is too long a time; give a shorter one.")
    return seconds


def format_duration(seconds: float) -> str:
    """Five significant digits in the unit that suits them, such as "616.67 ns"."""
    if seconds == 0 or not math.isfinite(seconds):
        return f"{abs(seconds):g} s"
    rounded = float(f"{seconds:.5g}")
    size, unit = duration_unit(rounded)
    return f"{rounded / size:.10g} {unit}"


def duration_unit(seconds: float) -> tuple[float, str]:
    """The largest unit, as its size in seconds and its symbol, of which there is at least one."""
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))
    return next((unit for unit in units if abs(seconds) >= unit[0]), (1e-12, "ps"))


def to_ps(seconds: float) -> int:
    """The nearest whole number of picoseconds."""
    return round(Decimal(repr(float(seconds))).scaleb(12))
