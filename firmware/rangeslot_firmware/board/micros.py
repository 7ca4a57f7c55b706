"""The processor's microsecond counter, typed as the integer modulo 2^30 that it is on both ports.

The stubs make it opaque, but the timed code does its own modular arithmetic on it, which is several times faster.
"""

import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

ticks_us: "Callable[[], int]" = time.ticks_us  # type: ignore[assignment]
ticks_add: "Callable[[int, int], int]" = time.ticks_add  # type: ignore[assignment]
ticks_diff: "Callable[[int, int], int]" = time.ticks_diff
