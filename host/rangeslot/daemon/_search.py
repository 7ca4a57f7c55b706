"""Looks for the gateway by its id. Opening a port can reset what is on it, so only likely ones are tried."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rangeslot.bench import Bench
from rangeslot.coordinator.network import board_id
from rangeslot.errors import BoardError
from rangeslot.hotplug import Place, Ports
from rangeslot.link import GREETING_S, Link

_SCAN_S = 0.25
_IDLE_S = 0.02
_PAUSE_S = 1.0  # between two tries of one port, in which another program can take it
_MOST_PROBES = 8
_FIRST_REPEAT_S = 1.0  # of the greeting; a port that has been silent before gets one a try


@dataclass(frozen=True)
class Gateway:
    """The board that was claimed, and where it was last."""

    id: str
    place: Place


@dataclass(frozen=True)
class _Probe:
    link: Link
    place: Place
    birth: object
    until_s: float
    repeat_s: float


def bystanders(ports: Ports, place: Place) -> dict[str, object]:
    """The ports that exist beside the gateway's. Until one is plugged in anew, it cannot be the gateway."""
    return {path: ports.birth(path) for path in ports.around(place) if path != place.device}


class Search:
    """`home` is the port that the user gave. `ruled_out` maps ports to their birth, as `bystanders` does.

    `complain` is told why the home port does not serve.
    """

    def __init__(
        self,
        bench: Bench,
        ports: Ports,
        gateway: Gateway,
        home: str,
        ruled_out: dict[str, object],
        open_link: Callable[[str], Link],
        complain: Callable[[str], None],
    ) -> None:
        self._bench = bench
        self._ports = ports
        self._gateway = gateway
        self._home = home
        self._ruled_out = dict(ruled_out)
        self._open_link = open_link
        self._complain = complain
        self._probes: dict[str, _Probe] = {}  # by device
        self._paused_s: dict[str, float] = {}
        self._silent: dict[str, object] = {}  # births, by path
        self._scan_s = 0.0

    @property
    def idle(self) -> bool:
        """No port is being tried."""
        return not self._probes

    def step(self) -> Link | None:
        """Spend 20 ms on each port that is being tried. Returns the open link once the gateway has answered."""
        if self._bench.now_s() >= self._scan_s:
            self._scan()
            self._scan_s = self._bench.now_s() + _SCAN_S
        if not self._probes:
            self._bench.sleep(_IDLE_S)
        for probe in list(self._probes.values()):
            if self._poll(probe):
                del self._probes[probe.place.device]
                self.close()
                return probe.link
        return None

    def close(self) -> None:
        for probe in self._probes.values():
            probe.link.abandon()
        self._probes.clear()

    def _scan(self) -> None:
        now_s = self._bench.now_s()
        last = self._gateway.place
        self._paused_s = {path: until_s for path, until_s in self._paused_s.items() if until_s > now_s}
        paths = dict.fromkeys([self._home, last.path, *self._ports.around(last)])
        self._ruled_out = {path: birth for path, birth in self._ruled_out.items() if path in paths}
        self._silent = {path: birth for path, birth in self._silent.items() if path in paths}
        for path in paths:
            birth = self._ports.birth(path)
            known = path in self._ruled_out and self._ruled_out[path] == birth
            tried = any(probe.place.path == path for probe in self._probes.values())
            if not (known or tried or path in self._paused_s) and len(self._probes) < _MOST_PROBES:
                self._consider(self._ports.describe(path), birth)

    def _consider(self, place: Place, birth: object) -> None:
        last = self._gateway.place
        stable_name = place.path == self._home and place.path != place.device
        if place.device in self._probes:
            return
        alike = (place.bridge, place.serial) == (last.bridge, last.serial)
        if not (alike or stable_name) or self._ports.in_use(place):
            self._paused_s[place.path] = self._bench.now_s() + (_PAUSE_S if birth else 0)
            return
        try:
            link = self._open_link(place.path)
        except BoardError as error:  # perhaps only until udev has set its permissions
            if birth and place.path == self._home:
                self._complain(str(error))
        else:
            repeat_s = 2 * GREETING_S if birth and self._silent.get(place.path) == birth else _FIRST_REPEAT_S
            self._probes[place.device] = _Probe(link, place, birth, self._bench.now_s() + GREETING_S, repeat_s)

    def _poll(self, probe: _Probe) -> bool:
        at_home = probe.place.path == self._home
        try:
            hello = probe.link.try_greeting(probe.repeat_s)
        except BoardError as error:
            if at_home:
                self._complain(str(error))
            self._give_up(probe, for_good=not at_home)
            return False
        if hello:
            return self._judge(probe, hello)
        if self._bench.now_s() > probe.until_s:
            self._silent[probe.place.path] = probe.birth
            self._give_up(probe, for_good=not (at_home or probe.place.telling))
        return False

    def _judge(self, probe: _Probe, hello: Any) -> bool:
        found, wanted = board_id(hello.profile), self._gateway.id
        if found != wanted:
            if probe.place.path == self._home:
                self._complain(
                    f"the board on {self._home} is {found}, not the gateway {wanted}: plug the gateway in, "
                    "or restart rangeslot to make this board the gateway."
                )
            self._give_up(probe, for_good=True)
        return found == wanted

    def _give_up(self, probe: _Probe, for_good: bool) -> None:
        probe.link.abandon()
        del self._probes[probe.place.device]
        for path in {probe.place.path, probe.place.device}:
            self._paused_s[path] = self._bench.now_s() + _PAUSE_S
            if for_good and probe.birth:
                self._ruled_out[path] = probe.birth
        if for_good and not probe.birth:  # a COM port shows no sign of being plugged in anew
            self._paused_s[probe.place.path] += 10 * GREETING_S
