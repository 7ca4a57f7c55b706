"""What a user chooses about a network."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rangeslot import config, keys
from rangeslot.errors import InputError
from rangeslot.radio import RadioSettings
from rangeslot.scheduling import SCHEDULERS
from rangeslot.scheduling._solvers import require
from rangeslot.timing import DEFAULT_ECHOES

DEFAULT_RADIUS_M = 300.0
_LARGEST_RADIUS_M = 500_000
_MOST_ECHOES = 26
_LEAST_HZ, _MOST_HZ = 0.001, 1000
_TOO_SLOW = ("grid",)  # cannot keep up with boards that join and move
LIVE_SCHEDULERS = tuple(name for name in SCHEDULERS if name not in _TOO_SLOW)
NETWORK_KEYS: dict[str, config.Reader] = {
    "scheduler": config.choice(LIVE_SCHEDULERS),
    "radius_m": config.number,
    "echoes": config.integer,
    "seed": config.integer,
    "hz": config.number,
    "radio": config.radio_keys,
    "key_file": config.path_text,
    "seal_reports": config.boolean,
}


@dataclass(frozen=True)
class Options:
    """`radio` None keeps what the gateway has stored. `names` maps a board's id, in hex, to its name.

    `hz` is the rate of `ranges` events. `key_id` is that of the key in `key_file`.
    """

    scheduler: str = "best"
    radio: RadioSettings | None = None
    radius_m: float = DEFAULT_RADIUS_M
    echoes: int = DEFAULT_ECHOES
    names: Mapping[str, str] = field(default_factory=dict)
    seed: int = 0
    hz: float = 1.0
    key_file: str | None = None
    seal_reports: bool = False
    key_id: str | None = None

    def __post_init__(self) -> None:
        if self.scheduler not in LIVE_SCHEDULERS:
            raise InputError(f"boards cannot run the scheduler {self.scheduler!r}: use {', '.join(LIVE_SCHEDULERS)}.")
        require(self.scheduler)
        if not 0 < self.radius_m <= _LARGEST_RADIUS_M:
            raise InputError(
                f"a radius of {self.radius_m} m is not possible: give the distance from the gateway to the farthest "
                f"board, above 0 and up to {_LARGEST_RADIUS_M} m."
            )
        if not 1 <= self.echoes <= _MOST_ECHOES:
            raise InputError(f"a report cannot carry {self.echoes} echoes: use 1 to {_MOST_ECHOES}.")
        if not 0 <= self.seed < 2**32:
            raise InputError(f"the seed cannot be {self.seed}: use 0 to {2**32 - 1}.")
        if not _LEAST_HZ <= self.hz <= _MOST_HZ:
            raise InputError(f"ranges cannot come {self.hz:g} times a second: use {_LEAST_HZ} to {_MOST_HZ}.")
        if self.key_file is not None and not self.key_id:  # a pipe can be read only once
            object.__setattr__(self, "key_id", keys.key_id(keys.read_key(self.key_file)))
        if self.seal_reports and not self.key_id:
            raise InputError("reports cannot be sealed without a key: add --key-file, or leave --seal-reports out.")

    @classmethod
    def from_tables(cls, *tables: Mapping[str, Any], names: Mapping[str, str]) -> "Options":
        """From tables that hold some of `NETWORK_KEYS`, each laid over the one before."""
        chosen = {key: table[key] for table in tables for key in NETWORK_KEYS.keys() & table.keys() - {"radio"}}
        radio = {key: value for table in tables for key, value in table.get("radio", {}).items()}
        return cls(**chosen, radio=RadioSettings(**radio) if radio else None, names=names)
