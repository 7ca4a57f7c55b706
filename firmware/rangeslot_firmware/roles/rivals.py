"""What a gateway does about another one of its network, and about a member that wants to take its place."""

from micropython import const

from .. import codec
from ..bits import same
from ..board.memory import IO, RX, STATE
from ..mac import frames
from ..mac.slots import SESSION
from .commands import Commands
from .members import Members
from .station import Station

_MEMBERS = const(RX + frames.BODY + codec.AT_BEACON_MEMBERS)
_UNANSWERED = const(10)  # superframes in which a host that is there sends some command
_FORGOTTEN = const(100)


class Rivals:
    """`starting` holds until our first beacon. While we are `away` on other radio settings, nobody is a rival."""

    def __init__(self, station: Station, commands: Commands, members: Members) -> None:
        self.starting = True
        self.away = False
        self._station = station
        self._commands = commands
        self._members = members
        self._asked_in = self._command_us = -1

    def started(self) -> None:
        self.starting = False
        if self._commands.claimed:
            self._commands.has_stood_down = False

    def on_beacon(self) -> None:
        """Give way if no member depends on us, and else tell the user."""
        if self.away or self._commands.rehearsing or not self._commands.claimed:
            return
        if self._should_give_way():
            self._commands.stand_down()
        else:
            self._station.notices.rival = True

    def _should_give_way(self) -> bool:
        if self._station.seal:  # the beacon may be a recording, which only a try at joining can show: try once
            return self.starting and not self._commands.has_stood_down
        if self._members.count > 1:
            return False
        alone_too = same(IO, _MEMBERS, self._members.bitmap, 0, codec.MAX_BOARDS // 8)
        return self.starting or not alone_too or IO[RX + frames.SESSION] >= STATE[SESSION]

    def on_takeover(self, superframe: int) -> None:
        """The request has gone to our host, if there is one. Any command from it says that we stay."""
        command_us = self._commands.console.ack.received_us
        waited = superframe - self._asked_in
        if command_us != self._command_us or not 0 <= waited < _FORGOTTEN:
            self._asked_in = superframe
            self._command_us = command_us
        elif waited >= _UNANSWERED:
            self._commands.release()
