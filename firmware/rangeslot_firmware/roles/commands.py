"""The commands that choose a board's role. While it is the gateway, the rest go to `as_gateway`."""

from micropython import const

from .. import codec
from ..board.memory import STATE
from ..board.settings import radio_values
from ..link.console import Console
from ..link.port import IN_BODY
from ..mac.timetable import sound
from ..ranging.peers import ADDRESS
from .station import NO_ADDRESS, Station

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_LONGEST_RADIUS = const(107_000_000)  # ticks: 500 km, which keeps every range in mm under 2^30
_TRIAL_CLAIMS = const(20)  # a node answers one in a superframe, so these give it time to find a gateway and join


class Commands:
    """`wants_role` asks the node to tell its gateway that a host is waiting for this board."""

    def __init__(self, station: Station) -> None:
        self.console = Console(station.port, station.say_hello, self._run)
        self.claim = codec.Claim()
        self.radius = 0
        self.claimed = self.rehearsing = self.new_role = self.wants_role = self.has_stood_down = False
        self._trial = 0
        self.as_gateway: Callable[[int, int], int] | None = None
        self._station = station

    def end_role(self) -> None:
        self.as_gateway = None
        self.new_role = False
        self.console.ack.version = 0

    def release(self) -> None:
        self.new_role = self.claimed
        self.claimed = False

    def stand_down(self) -> None:
        """Another gateway was here first. Try to join it before taking the next claim."""
        self.release()
        self.has_stood_down = True
        self._trial = _TRIAL_CLAIMS

    def _run(self, kind: int, size: int) -> int:
        if kind == codec.RELEASE:
            self.release()
            return codec.RESULT_DONE
        if (kind == codec.CLAIM or kind == codec.REHEARSE) and size >= codec.Claim.SIZE:
            return self._take_claim(kind == codec.REHEARSE)
        if kind == codec.SELF_TEST:
            if self.as_gateway:
                return codec.RESULT_BUSY
            self.new_role = True  # the test borrows the node's timeline
            passed = not self._station.hello.fault and self._station.self_test()
            return codec.RESULT_DONE if passed else codec.RESULT_RADIO_FAILED
        return self.as_gateway(kind, size) if self.as_gateway else codec.RESULT_NOT_GATEWAY

    def _take_claim(self, rehearsing: bool) -> int:
        claim = self.claim
        claim.unpack(self._station.port.inbox, IN_BODY)
        possible = self._station.takes(claim.radio) and sound(claim.timetable, 0)
        if not possible or claim.timetable.cycles or claim.radius > _LONGEST_RADIUS:
            return codec.RESULT_INVALID
        if self._station.hello.fault:
            return codec.RESULT_RADIO_FAILED
        if not (rehearsing or self.as_gateway) and self._must_wait():
            self.wants_role = True
            return codec.RESULT_BUSY
        self.wants_role = False
        self.radius = claim.radius
        same_radio = radio_values(claim.radio) == radio_values(self._station.settings.radio)
        if not (self.as_gateway and same_radio and rehearsing == self.rehearsing):
            self.claimed = self.new_role = True
            self.rehearsing = rehearsing
        return codec.RESULT_DONE

    def _must_wait(self) -> bool:
        """Whether another gateway runs the network. Under a key, only a grant shows that its beacons are live."""
        station = self._station
        member = STATE[ADDRESS] != NO_ADDRESS
        self._trial = 0 if member else max(0, self._trial - 1)
        return self._trial > 0 or (station.following and (member or not station.seal))
