"""How long a search may go on: by the wall clock, or by counted work so that every run is the same."""

import time


class Budget:
    """Seconds left to search. A counted budget moves only when work is charged to it."""

    def __init__(self, seconds: float, *, counted: bool, parent: "Budget | None" = None) -> None:
        self.seconds = seconds
        self.counted = counted
        self._parent = parent
        self._charged = 0.0
        self._started = time.monotonic()

    @property
    def left(self) -> float:
        return self.seconds - (self._charged if self.counted else time.monotonic() - self._started)

    @property
    def spent(self) -> bool:
        return self.left <= 0

    def charge(self, microseconds: float) -> None:
        """Record work, by the time it takes on one core of the benchmark machine."""
        self._charged += microseconds * 1e-6
        if self._parent:
            self._parent.charge(microseconds)

    def share(self, fraction: float) -> "Budget":
        """Set aside a part of what is left."""
        return Budget(max(self.left, 0) * fraction, counted=self.counted, parent=self)


def unlimited() -> Budget:
    return Budget(float("inf"), counted=True)
