"""What the coordinator tells its owner."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Event:
    """One line of `rangeslot run --json`: `data` holds the keys besides `event` and `time_s`."""

    kind: str
    time_s: float
    data: dict[str, Any] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return {"event": self.kind, "time_s": round(self.time_s, 6), **self.data}
