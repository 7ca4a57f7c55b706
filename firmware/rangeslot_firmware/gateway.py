"""The gateway's role: send the beacon, run the control slots, and take part in the cycles as address 0."""

import os

import micropython
from micropython import const

from . import codec
from .bits import copy, get, has_bit
from .board import Board
from .console import Console
from .handout import Handout
from .mac import AT_BODY
from .meter import Meter
from .micros import ticks_add, ticks_diff, ticks_us
from .news import News
from .plan import BEACON_SLOTS, first_cycle
from .reporter import Reporter
from .roster import Roster
from .settings import radio_from, radio_values
from .stamps import add, fine_of, high_of, since

_AT_SOURCE = const(8)
_AT_SESSION = const(9)
_AT_LENGTH = const(11)
_AT_HELD = const(13)
_AT_PAYLOAD_LENGTH = const(19)
_GRANTS_IN_A_FRAME = const(12)
_FEW = const(3)  # with more boards, the port can do without the step that would delay our own report
_MOST_POLLS = const(10)
_TRIM_REPEATS = const(3)
_UNHEARD = const(3)  # late beacons in a row, after which the nodes send nothing
_DEAF = const(3)  # superframes of silence; above what a pause of the only node explains
_DEAF_AT_REST = const(12)  # when only polls are answered
_QUIET_GRID = const(56_000_000)  # 450 ms, in which boards that followed an earlier gateway stop sending
_RETUNE_REPEATS = const(12)
_RETUNE_GRID = const(4_000_000)  # 32 ms
_IDLE_US = const(1000)
_RADIUS_SLACK = const(2000)  # ticks: 9 m, for antenna delays that are not calibrated


class Gateway:
    def __init__(self, board: Board, console: Console) -> None:
        self.roster = Roster()
        self.handout = Handout(self.roster)
        self.news = News(board, self.roster, self.handout)
        self.radius = console.claim.radius
        self.trim = codec.Trim()
        self.trims = 0  # repeats of `trim` still to send
        self._board = board
        self._console = console
        self._mac = board.mac
        self._port = board.port
        self._reporter = Reporter(board)
        self._meter = Meter(board)
        self._hear = board.hook.hear if board.hook.heard else board.peers.hear
        self._measure = self._meter.report  # bound once: calling from a local saves a lookup on every report
        self._step = board.port.step
        self._beacon = codec.Beacon()
        self._beacon.protocol = codec.VERSION
        self._beacon.members = self.roster.members
        self._join = codec.Join()
        self._grant = codec.Grant()
        self._ungranted = bytearray(codec.MAX_BOARDS)  # a stack of addresses
        self._grants = 0
        self._cycles_ended_us = self._late_beacons = 0
        self._start(console.claim)

    def _start(self, claim: codec.Claim) -> None:
        board = self._board
        mac = self._mac
        self.handout.running.timetable = claim.timetable
        claim.timetable = codec.Timetable()
        board.set_address(0, os.urandom(1)[0] % 254 + 1)
        for peer in range(codec.MAX_BOARDS):
            board.peers.forget(peer)
        board.profile.pack(mac.rx, 0)
        self.news.announce(self.roster.admit(mac.rx, 0, 0))
        mac.on_frame = self._on_frame
        mac.on_report = self._on_report
        if self._console.rehearsing:
            self._restart_timeline(_RETUNE_GRID)
        else:
            self._restart_timeline(_QUIET_GRID)
            self._move_network(claim.radio)

    def _move_network(self, radio: codec.Radio) -> None:
        """Call the boards over to new radio settings, from the gateway's own and from the defaults."""
        board = self._board
        wanted = radio_values(radio)
        retune = codec.Retune()
        retune.radio = radio
        stored = radio_values(board.settings.radio)
        default = radio_values(radio_from({}))
        if wanted == stored == default:
            return
        for values in (stored, default) if stored != default else (stored,):
            if values != wanted and board.start_radio(radio_from(values)):
                self._restart_timeline(_QUIET_GRID)
                for repeat in range(_RETUNE_REPEATS):
                    board.watchdog.feed()
                    self._idle(repeat * _RETUNE_GRID - _RETUNE_GRID // 2)
                    self._mac.send(retune.pack(self._mac.tx, board.begin_frame(codec.RETUNE)), repeat * _RETUNE_GRID)
        board.settings.radio = radio_from(wanted)
        if wanted == stored:
            board.start_radio()
        else:
            board.save_settings()
        if not board.hello.fault:
            self._restart_timeline(_QUIET_GRID)

    def _restart_timeline(self, quiet: int) -> None:
        """The first beacon goes out `quiet` grid steps from now, on a step, so that its `sent` is exact."""
        origin = self._board.origin
        origin.high = add(self._mac.now(), quiet >> 1)
        origin.fine = self._board.antenna_delay()
        origin.rate = 0
        self._mac.anchor()
        self._idle(-_RETUNE_GRID)
        self._cycles_ended_us = ticks_us()

    def superframe(self) -> None:
        table = self.handout.running
        self._send_beacon()
        self._mac.haste_saves = self.roster.count > _FEW
        self._reporter.held = table.version
        self._reporter.begin(table)
        self._use_control_slots(table.timetable)
        self._meter.begin(table)
        if self._late_beacons < _UNHEARD:  # or the time is better spent on the port, as only the host can help
            self._reporter.run_cycles(table)
        self._idle(table.timetable.period - BEACON_SLOTS * table.timetable.slot)
        self._cycles_ended_us = ticks_us()
        if table.timetable.cycles and table.delay != codec.NO_SLOT and self._late_beacons < _UNHEARD:
            self.news.sample_own(self._mac.tx)
        self._reporter.end()
        self._turn_over()
        self._tend_radio(table.timetable)

    def _use_control_slots(self, timetable: codec.Timetable) -> None:
        slot = timetable.slot
        offset = (BEACON_SLOTS + self._beacon.joins) * slot
        self._keep_house(offset - slot)
        self._send_downlinks(offset, slot)
        self._idle(first_cycle(timetable) - slot - slot // 2)  # our first report is made between the last two polls

    def _send_downlinks(self, offset: int, slot: int) -> None:
        for _ in range((self._beacon.downlinks + 1) >> 1):
            end = self._write_downlink()
            if end:
                self._idle(offset - slot)
                self._mac.send(end, offset)
            offset += 2 * slot

    def _tend_radio(self, timetable: codec.Timetable) -> None:
        board = self._board
        if self.trims and not self.trim.address:
            self.trims = 0
            board.calibrate(self.trim.antenna_delay)
        elif not board.check_radio(0 if self.roster.count == 1 else _DEAF if timetable.cycles else _DEAF_AT_REST):
            return
        if not board.hello.fault:  # nodes coast on the old timeline for up to three periods
            self._restart_timeline(3 * timetable.period)

    def _turn_over(self) -> None:
        handout = self.handout
        table = handout.running
        tick = self.news.tick
        tick.number = add(tick.number, 1)
        tick.period = table.timetable.period
        tick.version = table.version
        self._meter.summarise(tick)
        gone = self.roster.age(table.delays, table.timetable.cycles) if self._late_beacons < _UNHEARD else 0
        if gone:
            handout.free(gone)
            self._board.peers.forget(gone)
        origin = self._board.origin
        origin.high = add(origin.high, tick.period >> 1)
        handout.advance()

    def _send_beacon(self) -> None:
        """The tick tells the host how long this took, so that it can widen the slots of a gateway that is late."""
        mac = self._mac
        mac.anchor()
        end = self._write_beacon()
        tick = self.news.tick
        tick.beacon_late = int(not mac.send(end, 0))
        tick.beacon_us = min(ticks_diff(mac.ready_us, self._cycles_ended_us), 0xFFFF)
        self._late_beacons = min(self._late_beacons + 1, _UNHEARD) if tick.beacon_late else 0
        if tick.beacon_late:
            self._board.excuse_silence()

    def _write_beacon(self) -> int:
        handout = self.handout
        timetable = handout.running.timetable
        beacon = self._beacon
        beacon.sent = self._board.origin.high
        beacon.period = timetable.period
        beacon.slot = timetable.slot
        beacon.version = handout.running.version
        beacon.next_version = handout.coming.version
        beacon.switch_in = handout.switch_in
        end = self._share_slots(timetable.slots, self._board.begin_frame(codec.BEACON) + codec.Beacon.SIZE)
        beacon.pack(self._mac.tx, AT_BODY)
        return end

    def _share_slots(self, slots: int, at: int) -> int:
        """Divide the control slots among downlinks, polls and joins, and write the polls. Returns their end."""
        count = (self._grants + _GRANTS_IN_A_FRAME - 1) // _GRANTS_IN_A_FRAME + self.handout.frames_wanted()
        count = min(count + (self.trims > 0), slots >> 2 or 1)
        self._beacon.downlinks = max(0, 2 * count - 1)  # the slot between two frames is for making the second
        free = slots - self._beacon.downlinks
        # Poll no faster than the port drains, or acknowledgements would wait behind old telemetry.
        # One poll in four superframes still finds a lost board when the host does not read.
        count = min(free - 1 - free // 8 * 3, min(slots, _MOST_POLLS) - self._port.queued)
        count = max(count, 0 if self.news.tick.number & 3 else 1)
        end = self.roster.choose_polls(self._mac.tx, at, count)
        self._beacon.joins = free - (end - at)
        return end

    def _keep_house(self, until: int) -> None:
        """The serial work that takes long, done while the nodes digest the beacon."""
        mac = self._mac
        self._post_tick()
        self._console.obey(self)
        if self.roster.own_turn():
            end = self._reporter.write_telemetry()
            mac.tx[_AT_LENGTH] = end - 1
            self.news.forward(mac.tx, end)
        self._board.hook.tidy()
        while self.news.catch_up() and ticks_diff(mac.us(until), ticks_us()) > 0:
            mac.listen(ticks_us())

    def _post_tick(self) -> None:
        tick = self.news.tick
        if tick.number or tick.period:
            tick.session = self._mac.session
            tick.dropped = self._port.dropped
            copy(tick.members, 0, self.roster.members, 0, len(tick.members))
            self._port.post(codec.TICK, tick)
            if self.news.tap.cycles:
                self._meter.post_cycles(tick.version)

    @micropython.viper
    def _idle(self, until: int):
        """Receive, and work the port in between."""
        mac = self._mac
        step = self._step
        deadline = mac.us(until)
        pending = mac.irq
        while True:
            now = int(ticks_us())
            left = int(ticks_diff(deadline, now))
            if left <= 0:
                return
            if left > _IDLE_US * 1000:
                self._board.watchdog.feed()
            if pending():
                mac.listen(now)
            elif not step():
                mac.listen(ticks_add(now, _IDLE_US if left > _IDLE_US else left))

    def _write_downlink(self) -> int:
        board = self._board
        tx = self._mac.tx
        if self._grants:
            return self._write_grants(board.begin_frame(codec.GRANTS))
        if self.trims and self.trim.address:
            self.trims -= 1
            return self.trim.pack(tx, board.begin_frame(codec.TRIM))
        return self.handout.write_frame(tx, board.begin_frame(codec.SCHEDULE)) if self.handout.groups else 0

    def _write_grants(self, at: int) -> int:
        grant = self._grant
        for _ in range(min(self._grants, _GRANTS_IN_A_FRAME)):
            self._grants -= 1
            grant.address = self._ungranted[self._grants]
            grant.token = self.roster.token(grant.address)
            grant.flight = self.roster.flights[grant.address]
            at = grant.pack(self._mac.tx, at)
        return at

    def calibrate(self, address: int, antenna_delay: int) -> None:
        self.trim.address = address
        self.trim.antenna_delay = antenna_delay
        self.trims = _TRIM_REPEATS

    @micropython.viper
    def _on_report(self, kind: int, end: int) -> bool:
        hear = self._hear
        if not hear(kind, end):
            return False
        mac = self._mac
        rx = ptr8(mac.rx)
        source = rx[_AT_SOURCE]
        roster = self.roster
        if ptr8(roster.members)[source >> 3] >> (source & 7) & 1:
            ptr8(roster.misses)[source] = 0
            ptr8(roster.held)[source] = rx[_AT_HELD]
            measure = self._measure
            measure(source)
        if mac.hurried and mac.haste_saves:
            return True
        wanted = int(self.news.tap.forward) > int(rx[_AT_PAYLOAD_LENGTH] == 0)  # as in `News.sample_own`
        if not wanted or int(self._port.queued) > 1 or not self.news.sample(source, end):
            step = self._step
            step()
        return True

    def _on_frame(self, kind: int, end: int) -> bool:
        mac = self._mac
        rx = mac.rx
        source = rx[_AT_SOURCE]
        roster = self.roster
        if rx[_AT_SESSION] != mac.session:
            mac.count_foreign()
        elif kind == codec.JOIN and end >= AT_BODY + codec.Join.SIZE:
            self._on_join()
        elif (
            kind == codec.TELEMETRY
            and end >= AT_BODY + codec.Telemetry.SIZE
            and 0 < source < codec.MAX_BOARDS
            and has_bit(roster.members, source)
            and get(rx, AT_BODY, 2) == roster.token(source) & 0xFFFF
        ):
            roster.misses[source] = 0
            roster.held[source] = rx[AT_BODY + 2]
            self.news.forward(rx, end)
        return False

    def _on_join(self) -> None:
        """A board that has not joined sends one flight late, so its frame arrives two flights after the slot."""
        self._join.unpack(self._mac.rx, AT_BODY)
        if self._join.slot >= self._beacon.joins:
            return
        stamp = self._mac.stamp
        origin = self._board.origin
        offset = (BEACON_SLOTS + self._join.slot) * self._beacon.slot
        steps = since(high_of(stamp), add(origin.high, offset >> 1))
        if -64 < steps < 1 << 19:
            self._admit((steps << 9) + (fine_of(stamp) - origin.fine - (offset & 1) * 512 >> 1))

    def _admit(self, flight: int) -> None:
        join = self._join
        if join.profile.protocol != codec.VERSION:
            self.news.refuse(codec.REFUSAL_PROTOCOL, join.profile, flight)
        elif flight - _RADIUS_SLACK > self.radius:
            self.news.refuse(codec.REFUSAL_TOO_FAR, join.profile, flight)
        elif self._grants < codec.MAX_BOARDS:
            address = self.roster.admit(self._mac.rx, AT_BODY, max(flight, 0))
            if address < 0:
                self.news.refuse(codec.REFUSAL_FULL, join.profile, flight)
            else:
                self._ungranted[self._grants] = address
                self._grants += 1
                self.news.announce(address)
