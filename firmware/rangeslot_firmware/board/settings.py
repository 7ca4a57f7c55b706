"""The board's own settings, kept in settings.json across restarts and flashes."""

import json
import os

from .. import codec
from . import pins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

FORMAT = 1
DEFAULT_NETWORK = 0x5253
_FILE = "settings.json"
_DEFAULT_RADIO = {"channel": 5, "prf_mhz": 64, "rate_kbps": 6800, "preamble": 128, "code": 9, "power": 0}


def radio_from(values: "dict[str, int]") -> codec.Radio:
    """Radio settings: the defaults, overridden by `values`."""
    radio = codec.Radio()
    for name, default in _DEFAULT_RADIO.items():
        setattr(radio, name, int(values.get(name, default)))
    return radio


def radio_values(radio: codec.Radio) -> "dict[str, int]":
    return {name: getattr(radio, name) for name in _DEFAULT_RADIO}


class Settings:
    def __init__(self, valid: "Callable[[codec.Radio], bool]") -> None:
        self.unreadable = False
        self._valid = valid
        self._stand_in: codec.Radio | None = None
        try:
            with open(_FILE) as file:
                self._take(json.loads(file.read()))
        except OSError:
            self._take({})
        except (ValueError, KeyError, TypeError, AttributeError):
            self._take({})
            self.unreadable = True

    def _take(self, stored: dict) -> None:
        self._stored = stored  # keys of a later release survive a save
        self.network = int(stored.get("network", DEFAULT_NETWORK))
        self.antenna_delay = int(stored.get("antenna_delay", 0))
        self.amplifier = stored.get("amplifier") == 1
        self.radio = radio_from(stored.get("radio", {}))
        self.pin_maps = pins.candidates(stored.get("pins"))
        sound = 0 <= self.network < 0xFFFF and 0 <= self.antenna_delay <= 0xFFFF and self._valid(self.radio)
        if not sound or stored.get("format", FORMAT) != FORMAT or not all(0 <= n < 64 for n in self.pin_maps[0]):
            raise ValueError

    def use_default_radio(self) -> None:
        """The fitted chip lacks the stored radio settings. The file keeps them until the board is given others."""
        self.radio = self._stand_in = radio_from({})

    def bad(self) -> bool:
        """Whether the board runs with other settings than its file's."""
        return self.unreadable or self.radio is self._stand_in

    def save(self) -> None:
        """Write beside the file, then rename: a power cut leaves the old settings or the new."""
        stored = self._stored
        stored["format"] = FORMAT
        stored["antenna_delay"] = self.antenna_delay
        if self.radio is not self._stand_in:
            stored["radio"] = radio_values(self.radio)
        with open("settings.new", "w") as file:
            file.write(json.dumps(stored))
        if self.unreadable:
            os.rename(_FILE, "settings.bad")
            self.unreadable = False
        os.rename("settings.new", _FILE)
