"""The gateway's role: send the beacon, run the control slots, and take part in the cycles as address 0."""

import os

import micropython
from micropython import const

from .. import codec
from ..bits import copy, get, has_bit
from ..board.memory import IO, MEMBERS, PEER_ROW, PEER_ROWS, RX, STATE, TX
from ..board.micros import ticks_add, ticks_diff, ticks_us
from ..board.settings import radio_from, radio_values
from ..link.port import QUEUED
from ..mac import frames
from ..mac.slots import JUST_PROBED, SESSION
from ..mac.stamps import add
from ..mac.timetable import BEACON_SLOTS, first_cycle
from ..ranging import peers, reports
from . import arrivals, range_stream
from .admission import Admission
from .arrivals import measure
from .commands import Commands
from .gateway_commands import GatewayCommands
from .host_feed import FORWARDING, HostFeed
from .members import HELD, MISSES, Members
from .range_stream import collect
from .reporter import Reporter
from .rivals import Rivals
from .rollout import Rollout
from .station import NO_ADDRESS, Station

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..security.seal import Seal

_RX_BODY = const(RX + frames.BODY)
_MOST_POLLS = const(10)
_UNHEARD = const(3)  # late beacons in a row, after which the nodes send nothing
_DEAF = const(3)  # superframes of silence; above what a pause of the only node explains
_DEAF_AT_REST = const(12)  # when only polls are answered
_QUIET_GRID = const(56_000_000)  # 450 ms, in which boards that followed an earlier gateway stop sending
_RETUNE_REPEATS = const(12)
_RETUNE_GRID = const(4_000_000)  # 32 ms
_LONGEST_REHEARSAL = const(100)  # superframes: a board whose `flash` was cut short becomes a node again
_IDLE_US = const(1000)
_MOST_HEARSAY = const(3)  # notices from outside that go to the host in one superframe
_COASTED = const(4)  # superframes that nodes may count through a gap in our timeline


class Gateway:
    def __init__(self, station: Station, commands: Commands) -> None:
        self._members = Members()
        self._rollout = Rollout(self._members)
        self._feed = HostFeed(station.port, self._members, self._rollout)
        self._stream = range_stream.RangeStream(station.port)
        self._orders = GatewayCommands(
            station.port.inbox,
            commands.console,
            self._members,
            self._rollout,
            self._feed,
            self._stream,
            bool(station.seal),
        )
        commands.as_gateway = self._orders.run
        self._station = station
        self._commands = commands
        self._mac = station.mac
        self._port = station.port
        self._reporter = Reporter(station, self._on_report, range_stream.count_cycle)
        self._admission = Admission(station, commands, self._members, self._feed)
        self._rivals = Rivals(station, commands, self._members)
        self._hear = station.hook.hear if station.hook.heard else reports.hear
        self._step = station.port.step  # bound once: calling from a local saves a lookup on every report
        self._post_ranges = self._stream.post
        self._cycles = codec.Cycles()
        self._beacon = codec.Beacon()
        self._beacon.protocol = codec.VERSION
        self._beacon.members = self._members.bitmap  # type: ignore[assignment]
        self._cycles_ended_us = self._late_beacons = self._hearsay = 0
        self._start(commands.claim)

    def _start(self, claim: codec.Claim) -> None:
        station = self._station
        self._rollout.running.timetable = claim.timetable
        claim.timetable = codec.Timetable()
        session = os.urandom(1)[0] % 254 + 1
        if session == STATE[SESSION]:
            session = 255
        station.set_address(0, STATE[SESSION] or session)  # boards that follow the last one obey its retunes at once
        station.profile.pack(IO, RX)
        self._feed.announce(self._members.admit(IO, RX, 0))
        self._mac.on_frame = self._on_frame
        self._restart_timeline(_RETUNE_GRID if self._commands.rehearsing else _QUIET_GRID)
        if self._commands.claimed and not self._commands.rehearsing:
            self._move_network(claim.radio)
        station.set_address(0, session)
        peers.forget(STATE, 0, codec.MAX_BOARDS)
        if station.seal:
            station.seal.begin_epoch()
        self._rivals.started()

    def _move_network(self, radio: codec.Radio) -> None:
        """Call the boards over to new radio settings, from the gateway's own and from the defaults.

        Under a key only members heed the call, and there are none at the defaults.
        """
        station = self._station
        wanted = radio_values(radio)
        retune = codec.Retune()
        retune.radio = radio
        stored = radio_values(station.settings.radio)
        default = stored if station.seal else radio_values(radio_from({}))
        if wanted == stored == default:
            return
        self._rivals.away = True
        for values in (stored, default) if stored != default else (stored,):
            if values != wanted and (values is stored or station.start_radio(radio_from(values))):
                self._restart_timeline(2 * _RETUNE_GRID if values is stored else _QUIET_GRID)
                for repeat in range(_RETUNE_REPEATS):
                    station.watchdog.feed()
                    self._hearsay = 0
                    self._idle(repeat * _RETUNE_GRID - _RETUNE_GRID // 2)
                    self._send(retune.pack(IO, station.begin_frame(codec.RETUNE)), repeat * _RETUNE_GRID)
        self._rivals.away = False
        station.settings.radio = radio_from(wanted)
        if wanted == stored:
            station.start_radio()
        else:
            station.save_settings()
        if not station.hello.fault:
            self._restart_timeline(_QUIET_GRID)

    def _send(self, end: int, offset: int) -> bool:
        return self._mac.send(self._station.sealed(end), offset)

    def _restart_timeline(self, quiet: int) -> None:
        """The first beacon goes out `quiet` grid steps from now, on a step, so that its `sent` is exact."""
        origin = self._station.origin
        origin.high = add(self._mac.now(), quiet >> 1)
        origin.fine = self._station.antenna_delay()
        origin.rate = 0
        self._count_superframes(_COASTED)
        self._mac.anchor()
        self._idle(-_RETUNE_GRID)
        self._cycles_ended_us = ticks_us()

    def _count_superframes(self, count: int) -> None:
        if self._station.seal and not self._station.seal.advance(count):
            self._commands.release()  # the host's next claim begins another epoch

    def superframe(self) -> None:
        table = self._rollout.running
        self._send_beacon()
        self._reporter.held = table.version
        self._reporter.begin(table)
        self._use_control_slots(table.timetable)
        arrivals.begin(table, self._station.origin)
        if self._late_beacons < _UNHEARD:  # or the time is better spent on the port, as only the host can help
            self._reporter.run_cycles(table)
        self._idle(table.timetable.period - BEACON_SLOTS * table.timetable.slot)
        self._cycles_ended_us = ticks_us()
        if table.timetable.cycles and table.delay != codec.NO_SLOT and self._late_beacons < _UNHEARD:
            self._feed.sample_own()
        self._post_ranges()
        self._reporter.end()
        self._turn_over()
        self._tend_radio(table.timetable)
        if self._commands.rehearsing and self._feed.tick.number > _LONGEST_REHEARSAL:
            self._commands.release()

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
                self._send(end, offset)
            offset += 2 * slot

    def _tend_radio(self, timetable: codec.Timetable) -> None:
        station = self._station
        if self._orders.trims and not self._orders.trim.address:
            self._orders.trims = 0
            station.calibrate(self._orders.trim.antenna_delay)
        elif not station.check_radio(0 if self._members.count == 1 else _DEAF if timetable.cycles else _DEAF_AT_REST):
            return
        if not station.hello.fault:  # nodes coast on the old timeline for up to three periods
            self._restart_timeline(3 * timetable.period)

    def _turn_over(self) -> None:
        rollout = self._rollout
        table = rollout.running
        tick = self._feed.tick
        tick.number = add(tick.number, 1)
        tick.period = table.timetable.period
        tick.version = table.version
        arrivals.summarise(tick)
        if self._late_beacons < _UNHEARD:
            self._drop(self._members.age(table.delays, table.timetable.cycles))
        origin = self._station.origin
        origin.high = add(origin.high, tick.period >> 1)
        rollout.advance()
        self._count_superframes(1)
        self._hearsay = 0

    def _drop(self, gone: int) -> None:
        if gone:
            self._rollout.free(gone)
            peers.forget(STATE, gone, gone + 1)

    def _send_beacon(self) -> None:
        """The tick tells the host how long this took, so that it can widen the slots of a gateway that is late."""
        mac = self._mac
        mac.anchor()
        end = self._station.sealed(self._write_beacon())
        tick = self._feed.tick
        tick.beacon_late = int(not mac.send(end, 0))
        tick.beacon_us = min(ticks_diff(mac.ready_us, self._cycles_ended_us), 0xFFFF)
        self._late_beacons = min(self._late_beacons + 1, _UNHEARD) if tick.beacon_late else 0
        if tick.beacon_late:
            self._station.excuse_silence()

    def _write_beacon(self) -> int:
        rollout = self._rollout
        timetable = rollout.running.timetable
        beacon = self._beacon
        beacon.sent = self._station.origin.high
        beacon.period = timetable.period
        beacon.slot = timetable.slot
        beacon.version = rollout.running.version
        beacon.next_version = rollout.coming.version
        beacon.switch_in = rollout.switch_in
        end = self._share_slots(timetable.slots, self._station.begin_frame(codec.BEACON) + codec.Beacon.SIZE)
        beacon.pack(IO, TX + frames.BODY)
        return end

    def _share_slots(self, slots: int, at: int) -> int:
        """Divide the control slots among downlinks, polls and joins, and write the polls. Returns their end."""
        count = self._admission.begin() + self._rollout.frames_wanted()
        count = min(count + (self._orders.trims > 0), slots >> 2 or 1)
        self._beacon.downlinks = max(0, 2 * count - 1)  # the slot between two frames is for making the second
        free = slots - self._beacon.downlinks
        # Poll no faster than the port drains, or acknowledgements would wait behind old telemetry.
        # One poll in four superframes still finds a lost board when the host does not read.
        count = min(free - 1 - free // 8 * 3, min(slots, _MOST_POLLS) - STATE[QUEUED])
        count = max(count, 0 if self._feed.tick.number & 3 else 1)
        end = self._members.choose_polls(IO, at, count)
        self._beacon.joins = free - (end - at)
        return end

    def _keep_house(self, until: int) -> None:
        """The serial work that takes long, done while the nodes digest the beacon."""
        mac = self._mac
        self._post_tick()
        self._commands.console.obey()
        if self._members.own_turn():
            IO[TX + frames.LENGTH] = self._reporter.write_answer() - TX
            self._feed.forward(TX)
        self._station.hook.tidy()
        while self._feed.catch_up() and ticks_diff(mac.us(until), ticks_us()) > 0:
            mac.listen(ticks_us())

    def _post_tick(self) -> None:
        tick = self._feed.tick
        if tick.number or tick.period:
            tick.session = STATE[SESSION]
            tick.dropped = self._port.dropped
            copy(tick.members, 0, self._members.bitmap, 0, len(tick.members))
            self._port.post(codec.TICK, tick)
            if self._feed.tap.cycles:
                self._cycles.version = tick.version
                arrivals.post_cycles(self._port, self._cycles)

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
                self._station.watchdog.feed()
            if pending():
                mac.listen(now)
            elif not step(STATE):
                mac.listen(ticks_add(now, _IDLE_US if left > _IDLE_US else left))

    def _write_downlink(self) -> int:
        station = self._station
        if self._admission.grants:
            return self._admission.write_grants(station.begin_frame(codec.GRANTS))
        if self._orders.trims and self._orders.trim.address:
            self._orders.trims -= 1
            return self._orders.trim.pack(IO, station.begin_frame(codec.TRIM))
        return self._rollout.write_frame(IO, station.begin_frame(codec.SCHEDULE)) if self._rollout.groups else 0

    @micropython.viper
    def _on_report(self, state, buffers):
        """Range, time and account for it, and then do one piece of the port's work."""
        hear = self._hear
        if not hear(state, buffers):
            return
        s = ptr32(state)
        io = ptr8(buffers)
        source = io[RX + frames.SOURCE]
        if io[(source >> 3) + MEMBERS] >> (source & 7) & 1:
            io[source + MISSES] = 0
            io[source + HELD] = io[RX + frames.HELD]
            measure(state, buffers)
            if s[range_stream.FLOWING]:
                collect(state, buffers, RX, s[PEER_ROWS + source * PEER_ROW + peers.AT])
        if s[JUST_PROBED]:
            return  # that has taken the port's share of the time
        if s[range_stream.DUE]:
            post = self._post_ranges
            post()
            return
        if s[QUEUED] <= 1 and s[FORWARDING] > int(io[RX + frames.PAYLOAD_LENGTH] == 0):
            sample = self._feed.sampler
            if sample(source):
                return
        step = self._step
        step(state)

    def _on_frame(self, kind: int, end: int) -> bool:
        seal = self._station.seal
        if kind == codec.NOTICE and IO[RX + frames.SOURCE] == NO_ADDRESS:
            self._hearsay += 1  # nothing vouches for it, and so it changes nothing here
            if self._hearsay <= _MOST_HEARSAY:
                self._feed.forward(RX)
        elif seal:
            self._on_keyed_frame(seal, kind)
        elif kind == codec.BEACON - codec.SEALED:
            self._mac.count_foreign()
            self._station.notices.rival = True
        elif kind == codec.BEACON and end >= _RX_BODY + codec.Beacon.SIZE:
            self._on_other_beacon()
        elif IO[RX + frames.SESSION] != STATE[SESSION]:
            self._mac.count_foreign()
        else:
            self._on_control(kind, end)
        return False

    def _on_keyed_frame(self, seal: "Seal", kind: int) -> None:
        end = 0 if kind & codec.SEALED else seal.open()
        kind |= codec.SEALED
        if end and kind == codec.BEACON and (self._rivals.starting or not seal.is_ours(end)):
            self._on_other_beacon()
        elif self._rivals.starting:
            self._mac.count_foreign()
        elif end and seal.dated == seal.number and IO[RX + frames.SOURCE]:
            self._on_control(kind, end)
        elif not (end and seal.dated == seal.number - 1 and IO[RX + frames.SOURCE]):  # or our own pause made it late
            seal.reject()

    def _on_other_beacon(self) -> None:
        self._mac.count_foreign()
        self._rivals.on_beacon()

    def _on_control(self, kind: int, end: int) -> None:
        source = IO[RX + frames.SOURCE]
        members = self._members
        if kind == codec.JOIN and end >= _RX_BODY + codec.Join.SIZE:
            self._admission.on_join(self._beacon)
        elif not (0 < source < codec.MAX_BOARDS and has_bit(members.bitmap, source)):
            return
        elif kind == codec.TELEMETRY and end >= _RX_BODY + codec.Telemetry.SIZE:
            if get(IO, _RX_BODY + codec.AT_TELEMETRY_TOKEN, 2) == members.token(source) & 0xFFFF:
                members.misses[source] = 0
                members.held[source] = IO[_RX_BODY + codec.AT_TELEMETRY_HELD]
                self._feed.forward(RX)
        elif kind == codec.NOTICE and end >= _RX_BODY + codec.Notice.SIZE:
            members.misses[source] = 0
            self._feed.forward(RX)
            if IO[_RX_BODY + codec.AT_NOTICE_MATTER] == codec.MATTER_TAKEOVER:
                self._rivals.on_takeover(self._feed.tick.number)
