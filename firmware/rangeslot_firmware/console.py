"""The host's commands. Each is acknowledged, and one that is repeated is acknowledged again and not run again."""

from time import sleep_ms

from micropython import const

from . import codec, notes, tuning
from .bits import get, has_bit
from .board import Board
from .plan import sound
from .port import AT_COMMAND, AT_KIND, AT_SEQUENCE
from .settings import radio_values

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from .gateway import Gateway

_MOST_STEPS = const(600)  # enough for any one message; noise on the port cannot hold the board for longer
_LONGEST_RADIUS = const(107_000_000)  # ticks: 500 km, which keeps every range in mm under 2^30


class Console:
    def __init__(self, board: Board) -> None:
        self.claim = codec.Claim()
        self.claimed = self.rehearsing = False
        self.new_role = False
        self._board = board
        self._port = board.port
        self._ack = codec.Ack()
        self._last_crc = -1
        self._leaving = False
        self._describe = codec.Describe()
        self._calibrate = codec.Calibrate()
        self._commit = codec.Commit()
        self._delays = codec.Delays()
        self._delay = codec.Delay()

    def attend(self) -> None:
        """Outside the gateway's role: read what has come, run one command and start on the answer."""
        self._work_port()
        if self._port.received:
            self.obey(None)
            self._work_port()

    def _work_port(self) -> None:
        for _ in range(_MOST_STEPS):
            if not self._port.step():
                return

    def obey(self, gateway: "Gateway | None") -> None:
        """Run the command that waits in the port, if there is one."""
        end = self._port.decode() if self._port.received else 0
        if not end:
            return
        inbox = self._port.inbox
        if inbox[1] != codec.VERSION or inbox[AT_KIND] == codec.GREET:
            self._last_crc = -1
            self._board.say_hello()
        elif not inbox[AT_KIND] & 0x80:  # or it is our own news, echoed
            self._acknowledge(end, gateway)
            if self._leaving:
                self._leave()

    def _acknowledge(self, end: int, gateway: "Gateway | None") -> None:
        inbox = self._port.inbox
        ack = self._ack
        crc = get(inbox, end, 2)
        if crc != self._last_crc or inbox[AT_SEQUENCE] != ack.sequence:
            self._last_crc = crc
            ack.sequence = inbox[AT_SEQUENCE]
            ack.result = self._run(inbox[AT_KIND], end, gateway)
            ack.version = gateway.handout.newest if gateway else 0
        self._port.post(codec.ACK, ack)

    def _leave(self) -> None:
        for _ in range(40):
            self._work_port()
            sleep_ms(5)
        notes.restart(codec.RESTART_COMMAND)  # the watchdog cannot be stopped any other way

    def _run(self, kind: int, end: int, gateway: "Gateway | None") -> int:
        board = self._board
        size = end - AT_COMMAND
        if kind == codec.EXIT:
            self._leaving = True
        elif kind == codec.RELEASE:
            self.new_role = self.claimed
            self.claimed = False
        elif (kind == codec.CLAIM or kind == codec.REHEARSE) and size >= codec.Claim.SIZE:
            return self._take_claim(gateway, kind == codec.REHEARSE)
        elif kind == codec.SELF_TEST:
            if gateway:
                return codec.RESULT_BUSY
            self.new_role = True  # the test borrows the node's timeline
            return codec.RESULT_DONE if not board.hello.fault and board.self_test() else codec.RESULT_RADIO_FAILED
        elif gateway:
            return self._run_as_gateway(kind, size, gateway)
        else:
            return codec.RESULT_NOT_GATEWAY
        return codec.RESULT_DONE

    def _take_claim(self, gateway: "Gateway | None", rehearsing: bool) -> int:
        claim = self.claim
        claim.unpack(self._port.inbox, AT_COMMAND)
        possible = tuning.valid(claim.radio) and sound(claim.timetable)
        if not possible or claim.timetable.cycles or claim.radius > _LONGEST_RADIUS:
            return codec.RESULT_INVALID
        if self._board.hello.fault:
            return codec.RESULT_RADIO_FAILED
        same_radio = radio_values(claim.radio) == radio_values(self._board.settings.radio)
        if gateway and same_radio and rehearsing == self.rehearsing:
            gateway.radius = claim.radius
        else:
            self.claimed = self.new_role = True
            self.rehearsing = rehearsing
        return codec.RESULT_DONE

    def _run_as_gateway(self, kind: int, size: int, gateway: "Gateway") -> int:
        inbox = self._port.inbox
        handout = gateway.handout
        if kind == codec.DELAYS and size >= codec.Delays.SIZE:
            return self._stage_delays((size - codec.Delays.SIZE) // codec.Delay.SIZE, handout.staged.delays)
        if kind == codec.COMMIT and size >= codec.Commit.SIZE:
            if handout.switch_in:
                return codec.RESULT_BUSY
            self._commit.timetable = handout.staged.timetable
            self._commit.unpack(inbox, AT_COMMAND)
            if not sound(handout.staged.timetable):
                return codec.RESULT_INVALID
            handout.commit()
        elif kind == codec.DESCRIBE and size >= codec.Describe.SIZE:
            self._describe.unpack(inbox, AT_COMMAND)
            gateway.news.describe(self._describe)
        elif kind == codec.TAP and size >= codec.Tap.SIZE:
            gateway.news.tap.unpack(inbox, AT_COMMAND)
        elif kind == codec.CALIBRATE and size >= codec.Calibrate.SIZE:
            return self._pass_calibration(gateway)
        else:
            return codec.RESULT_INVALID
        return codec.RESULT_DONE

    def _stage_delays(self, count: int, delays: "array[int]") -> int:
        at = self._delays.unpack(self._port.inbox, AT_COMMAND)
        if self._delays.first + count > codec.MAX_BOARDS:
            return codec.RESULT_INVALID
        for place in range(count):
            self._delay.unpack(self._port.inbox, at)
            delays[self._delays.first + place] = self._delay.delay
            at += codec.Delay.SIZE
        return codec.RESULT_DONE

    def _pass_calibration(self, gateway: "Gateway") -> int:
        order = self._calibrate
        order.unpack(self._port.inbox, AT_COMMAND)
        if order.address >= codec.MAX_BOARDS or not has_bit(gateway.roster.members, order.address):
            return codec.RESULT_INVALID
        if gateway.trims:
            return codec.RESULT_BUSY
        gateway.calibrate(order.address, order.antenna_delay)
        return codec.RESULT_DONE
