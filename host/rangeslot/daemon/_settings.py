"""What the daemon is to do: a TOML file, with flags or keywords laid over it."""

import math
import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rangeslot import config
from rangeslot.bench import Bench, load_bench
from rangeslot.coordinator.options import NETWORK_KEYS, Options
from rangeslot.daemon import _broker, _floorplan
from rangeslot.errors import InputError
from rangeslot.text import quoted

DEFAULT_PCAP_MB = 32.0
_LOOPBACK = "127.0.0.1"
_FILE_KEYS = ("mock", "state", "pcap", "image", "hook")
_READ_FILE_KEYS = ("anchors", "floor_plan", "mqtt_password_file", "mqtt_ca", "key_file")
_FARTHEST_M = 1e6
_MOCK_KEYS = ("board", "chip", "engine", "image", "emulate", "hook")


def _address(value: Any) -> tuple[str, int]:
    written = value.strip() if isinstance(value, str) else str(config.integer(value))
    match = re.fullmatch(r"(?:(?:\[([\w:.%]+)\]|([\w.-]*)):)?([0-9]{1,5})", written)
    if not match or int(match[3]) > 65535:
        raise InputError(f"{quoted(written)} is no address; give a port up to 65535, or HOST:PORT such as [::1]:9753.")
    return match[1] or match[2] or _LOOPBACK, int(match[3])


def _megabytes(value: Any) -> float:
    if not 0.01 <= config.number(value) <= 1000:
        raise InputError(f"{value} MB is not possible; give 0.01 to 1000.")
    return float(value)


def _height(value: Any) -> float:
    if abs(config.number(value)) > _FARTHEST_M:
        raise InputError(f"{value:g} m is not possible; give the boards' z in metres.")
    return float(value)


def _board_names(value: Any) -> tuple[str, ...]:
    return tuple(map(config.board_name, value if isinstance(value, list | tuple) else [value]))


_KEYS: dict[str, config.Reader] = {
    "port": config.path_text,
    "mock": config.path_text,
    "board": lambda value: config.text(value).lower(),
    "chip": lambda value: config.text(value).lower(),
    "engine": lambda value: config.text(value).lower(),
    "image": config.path_text,
    "emulate": _board_names,
    "hook": config.path_text,
    "duration": config.duration,
    "dtr": config.boolean,
    "rts": config.boolean,
    "state": config.path_text,
    "metrics": _address,
    "pcap": config.path_text,
    "pcap_limit_mb": _megabytes,
    "anchors": config.path_text,
    "locate": config.boolean,
    "height": _height,
    "flat": config.boolean,
    "web": _address,
    "floor_plan": config.path_text,
    "floor_plan_m": _floorplan.edges,
    "mqtt": _broker.broker,
    "mqtt_password_file": config.path_text,
    "mqtt_ca": config.path_text,
    "names": config.Named(config.board_name, config.board_id),
    **NETWORK_KEYS,
}


@dataclass(frozen=True)
class Settings:
    """One of `port` and `mock` is set. `board` is the mock's cost model, and the last five choose what it runs."""

    options: Options
    port: str | None = None
    mock: str | None = None
    board: str | None = None
    duration: float = math.inf
    dtr: bool = True
    rts: bool = True
    state: str | None = None
    metrics: tuple[str, int] | None = None
    pcap: str | None = None
    pcap_limit_mb: float = DEFAULT_PCAP_MB
    anchors: str | None = None
    locate: bool = False
    height: float | None = None
    flat: bool = False
    web: tuple[str, int] | None = None
    floor_plan: str | None = None
    floor_plan_m: tuple[float, ...] | None = None
    mqtt: _broker.Broker | None = None
    mqtt_password_file: str | None = None
    mqtt_ca: str | None = None
    chip: str | None = None
    engine: str | None = None
    image: str | None = None
    emulate: tuple[str, ...] | None = None
    hook: str | None = None

    @property
    def locating(self) -> bool:
        """The map needs positions, so it asks for them."""
        return bool(self.anchors or self.locate or self.web)

    def open_bench(self) -> tuple[Bench, "Settings"]:
        """The bench, and these settings with the port and the names that it brings."""
        if not self.mock:
            return Bench(), self
        chosen = {key: value for key in _MOCK_KEYS if (value := getattr(self, key))}
        bench = load_bench("mock", self.mock, seed=self.options.seed, key_file=self.options.key_file, **chosen)
        options = replace(self.options, names=_distinct({**bench.names, **self.options.names}))
        return bench, replace(self, port=next(iter(bench.ports.values())), options=options)


def load_settings(path: str | os.PathLike[str] | None, overrides: Mapping[str, Any]) -> Settings:
    """`overrides` holds the same keys as the file. A None among them counts as left out."""
    file = _read_file(Path(path)) if path else {}
    given = config.check_table({key: value for key, value in overrides.items() if value is not None}, _KEYS)
    if given.keys() & {"port", "mock"}:
        file = {key: value for key, value in file.items() if key not in ("port", "mock")}
    if given.get("locate") and "anchors" not in given:
        file.pop("anchors", None)
    chosen = file | given
    if ("port" in chosen) == ("mock" in chosen):
        raise InputError("give either the gateway's port (--port; `rangeslot ports` lists them) or --mock POSITIONS.")
    if "board" in given and "mock" not in chosen:
        raise InputError("--board chooses the mock's cost model: leave it out for a port, or name a board with --name.")
    if "mock" not in chosen and (flag := next((key for key in _MOCK_KEYS if key in given), None)):
        raise InputError(f"--{flag} is for simulated boards: leave it out, or use --mock.")
    if len({os.path.realpath(chosen[key]) for key in _FILE_KEYS if key in chosen}) < len(chosen.keys() & _FILE_KEYS):
        raise InputError(
            "the state, the pcap, the positions, the image and the hook cannot share a file: give each its own."
        )
    written = {os.path.realpath(chosen[key]) for key in ("state", "pcap") if key in chosen}
    if key := next(
        (key for key in _READ_FILE_KEYS if key in chosen and os.path.realpath(chosen[key]) in written), None
    ):
        raise InputError(f"{_flag(key)} cannot share a file with the state or the pcap: give each its own.")
    options = Options.from_tables(file, given, names=_distinct(file.get("names", {}) | given.get("names", {})))
    settings = Settings(options, **{key: chosen[key] for key in chosen.keys() - {*NETWORK_KEYS, "names"}})
    _check_companions(settings)
    return settings


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _check_companions(settings: Settings) -> None:
    """A setting that would do nothing is a mistake."""
    mqtt = settings.mqtt
    needs = {
        "height": (settings.locating, "--anchors or --locate"),
        "flat": (settings.locating, "--anchors or --locate"),
        "floor_plan": (settings.floor_plan_m, "--floor-plan-m LEFT BOTTOM RIGHT TOP"),
        "floor_plan_m": (settings.floor_plan, "--floor-plan FILE"),
        "mqtt_password_file": (mqtt and mqtt.user, "--mqtt with a user, as in mqtts://USER@HOST"),
        "mqtt_ca": (mqtt and mqtt.tls, "--mqtt with mqtts://"),
    }
    for key, (met, companion) in needs.items():
        if getattr(settings, key) is not getattr(Settings, key) and not met:
            raise InputError(f"{_flag(key)} needs {companion}: add that, or leave it out.")
    if settings.floor_plan and not settings.web:
        raise InputError("--floor-plan is for the map: add --web, or leave it out.")


def _read_file(path: Path) -> dict[str, Any]:
    """Paths count from the file's folder: a service starts in /."""
    file = config.read_toml(path, _KEYS)
    paths = file.keys() & {*_FILE_KEYS, *_READ_FILE_KEYS}
    return file | {key: str(path.parent / os.path.expanduser(file[key])) for key in paths}


def _distinct(names: dict[str, str]) -> dict[str, str]:
    for name, count in Counter(names.values()).items():
        if count > 1:
            boards = " and ".join(identifier for identifier in names if names[identifier] == name)
            raise InputError(f"the boards {boards} are both named {quoted(name)}: give each its own name.")
    return names
