"""What the daemon remembers across a restart: its gateway, its boards, and who made the running schedule."""

import contextlib
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from rangeslot import config
from rangeslot.daemon._search import Gateway
from rangeslot.errors import InputError
from rangeslot.files import MB, read_limited
from rangeslot.hotplug import Place
from rangeslot.networkfile import decode_text

FORMAT = 1


@dataclass(frozen=True)
class State:
    """`port` is the one that the user gave. `schedule` holds the keys of the last `schedule` event.

    `boards` are the ids to look for. A file may lack that key.
    """

    port: str | None = None
    gateway: Gateway | None = None
    schedule: dict[str, Any] | None = None
    boards: tuple[str, ...] = ()

    def to_bytes(self) -> bytes:
        keys = {key: value for key, value in asdict(self).items() if key != "boards" or value}
        return json.dumps({"format": FORMAT, **keys}, indent=2).encode() + b"\n"


def read_state(path: str) -> State:
    """An absent or empty file is a first run. Any other that is not a state is refused, and so never overwritten."""
    if not Path(path).absolute().parent.is_dir():
        raise InputError(f"the folder of the state file {path} does not exist: make it, or give another path.")
    if not os.path.exists(path):
        return State()
    if not os.path.isfile(path):
        raise InputError(f"{path} is not an ordinary file: give the state a file of its own.")
    try:
        data = read_limited(path, MB)
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    try:
        text = decode_text(data)
        stored = json.loads(text) if text.strip() else {"format": FORMAT, **asdict(State())}
        number = stored["format"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise _no_state(path) from None
    try:
        config.check_format(number, FORMAT)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    try:
        return _parse(stored)
    except (ValueError, TypeError, KeyError):
        raise _no_state(path) from None


def _no_state(path: str) -> InputError:
    return InputError(f"{path} is not a state file of `rangeslot run`: give another path, or delete it.")


def _parse(stored: Any) -> State:
    gateway = None
    if stored["gateway"] is not None:
        place = stored["gateway"]["place"]
        paths = (config.path_text(place[key]) for key in ("path", "device"))
        marks = (None if place[key] is None else str(place[key]) for key in ("bridge", "serial"))
        gateway = Gateway(config.board_id(stored["gateway"]["id"]), Place(*paths, *marks))
    schedule = None if stored["schedule"] is None else dict(stored["schedule"])
    return State(stored["port"], gateway, schedule, tuple(map(config.board_id, stored.get("boards", ()))))


class StateFile:
    """Whenever the power fails or the disk fills, the file is the old state or the new one."""

    def __init__(self, path: str) -> None:
        self._path = Path(os.path.realpath(path))

    def write(self, data: bytes) -> None:
        draft = self._path.with_name(f".{self._path.name}.new")
        try:
            draft.unlink(missing_ok=True)
            with open(draft, "xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, self._path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise
        with contextlib.suppress(OSError):  # Windows cannot open a folder
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def close(self) -> None:
        """Nothing stays open."""
