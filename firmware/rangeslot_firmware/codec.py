"""The protocol for MicroPython. Generated from rangeslot_protocol by `make generate`: do not edit.

A class holds the fixed fields of one record. `pack` and `unpack` take its offset in a buffer and allocate nothing.
"""

from micropython import const

from .bits import copy, get, put

VERSION = const(1)
MAX_BOARDS = const(64)
NO_RANGE = const(-1073741824)
NO_SLOT = const(1073741823)
RANGE_BITS = const(20)
RANGE_LIFT_MM = const(10000)
MOST_AGE = const(1023)
RANGED_REPORTS = const(1)
DIRECT_SPI = const(2)
CHIP_SHIFT = const(2)
FRAME_CONTROL = const(34881)
MAX_FRAME = const(125)
SEALED = const(16)
BEACON = const(48)
REPORT = const(49)
JOIN = const(50)
GRANTS = const(51)
SCHEDULE = const(52)
TELEMETRY = const(53)
TRIM = const(54)
RETUNE = const(55)
RANGED_REPORT = const(56)
NOTICE = const(57)
GREET = const(1)
CLAIM = const(2)
RELEASE = const(3)
DELAYS = const(4)
COMMIT = const(5)
DESCRIBE = const(6)
TAP = const(7)
CALIBRATE = const(8)
SELF_TEST = const(9)
EXIT = const(10)
REHEARSE = const(11)
STREAM = const(12)
SPEED = const(13)
HELLO = const(129)
ACK = const(130)
MEMBER = const(131)
REFUSED = const(132)
RUNNING = const(133)
TICK = const(134)
CYCLES = const(135)
FRAME = const(136)
RANGES = const(137)
RESTART_POWER = const(0)
RESTART_WATCHDOG = const(1)
RESTART_CRASH = const(2)
RESTART_RESET = const(3)
RESTART_COMMAND = const(4)
MATTER_ALONE = const(0)
MATTER_MEMBER = const(1)
MATTER_NO_BEACON = const(2)
MATTER_UNANSWERED = const(3)
MATTER_WRONG_KEY = const(4)
MATTER_NO_KEY = const(5)
MATTER_OPEN_NETWORK = const(6)
MATTER_CLOCK = const(7)
MATTER_LACKS_RADIO = const(8)
MATTER_SLOW_HOOK = const(9)
MATTER_IDLE_HOOK = const(10)
MATTER_REJECTED = const(11)
MATTER_RIVAL = const(12)
MATTER_TAKEOVER = const(13)
RESULT_DONE = const(0)
RESULT_BUSY = const(1)
RESULT_INVALID = const(2)
RESULT_NOT_GATEWAY = const(3)
RESULT_RADIO_FAILED = const(4)
FAULT_NONE = const(0)
FAULT_NO_RADIO = const(1)
FAULT_UNSTABLE_SPI = const(2)
FAULT_DEAD_IRQ = const(3)
FAULT_BAD_PINS = const(4)
REFUSAL_FULL = const(0)
REFUSAL_PROTOCOL = const(1)
REFUSAL_TOO_FAR = const(2)
FORWARD_NONE = const(0)
FORWARD_PAYLOADS = const(1)
FORWARD_REPORTS = const(2)
AT_AIR_HEADER_CONTROL = const(0)
AT_AIR_HEADER_SEQUENCE = const(2)
AT_AIR_HEADER_NETWORK = const(3)
AT_AIR_HEADER_DESTINATION = const(5)
AT_AIR_HEADER_SOURCE = const(7)
AT_AIR_HEADER_SESSION = const(8)
AT_AIR_HEADER_KIND = const(9)
AT_AIR_HEADER_LENGTH = const(10)
AT_WIRE_HEADER_PROTOCOL = const(0)
AT_WIRE_HEADER_KIND = const(1)
AT_WIRE_HEADER_SEQUENCE = const(2)
WIRE_HEADER_SIZE = const(3)
AT_PROFILE_PROTOCOL = const(0)
AT_PROFILE_IDENTITY = const(1)
AT_PROFILE_TOKEN = const(13)
AT_PROFILE_RESTART = const(17)
AT_PROFILE_FALSE_STARTS = const(18)
AT_PROFILE_ACCESS_US = const(19)
AT_PROFILE_COMPUTE_US = const(21)
AT_PROFILE_PAYLOAD_BYTES = const(23)
AT_DELAY_DELAY = const(0)
DELAY_SIZE = const(4)
AT_CYCLE_EXCESS = const(0)
CYCLE_SIZE = const(2)
AT_RANGE_READING = const(0)
AT_RANGE_PEER_AND_AGE = const(3)
RANGE_SIZE = const(5)
AT_ENTRY_READING = const(0)
AT_ENTRY_PAIR_AND_TIME = const(3)
ENTRY_SIZE = const(6)
AT_POLL_ADDRESS = const(0)
POLL_SIZE = const(1)
AT_BEACON_PROTOCOL = const(0)
AT_BEACON_SENT = const(1)
AT_BEACON_PERIOD = const(5)
AT_BEACON_SLOT = const(9)
AT_BEACON_VERSION = const(13)
AT_BEACON_NEXT_VERSION = const(14)
AT_BEACON_SWITCH_IN = const(15)
AT_BEACON_MEMBERS = const(16)
AT_BEACON_JOINS = const(24)
AT_BEACON_DOWNLINKS = const(25)
AT_BEACON_POLLS = const(26)
AT_REPORT_CYCLE = const(0)
AT_REPORT_HELD = const(1)
AT_REPORT_SENT = const(2)
AT_REPORT_FIRST = const(6)
AT_REPORT_PAYLOAD = const(7)
REPORT_SIZE = const(7)
AT_RANGED_REPORT_CYCLE = const(0)
AT_RANGED_REPORT_HELD = const(1)
AT_RANGED_REPORT_SENT = const(2)
AT_RANGED_REPORT_FIRST = const(6)
AT_RANGED_REPORT_PAYLOAD = const(7)
RANGED_REPORT_SIZE = const(7)
AT_SCHEDULE_VERSION = const(0)
AT_SCHEDULE_TIMETABLE = const(1)
AT_SCHEDULE_FIRST = const(29)
AT_SCHEDULE_DELAYS = const(30)
AT_LINK_RANGE_MM = const(0)
AT_LINK_HEARD = const(4)
LINK_SIZE = const(6)
AT_TELEMETRY_TOKEN = const(0)
AT_TELEMETRY_HELD = const(2)
AT_TELEMETRY_COUNTED = const(3)
AT_TELEMETRY_DUE = const(4)
AT_TELEMETRY_SENT = const(8)
AT_TELEMETRY_SERVICE_US = const(10)
AT_TELEMETRY_BUSY_US = const(12)
AT_TELEMETRY_ANTENNA_DELAY = const(14)
AT_TELEMETRY_COUNTERS = const(16)
AT_TELEMETRY_FIRST = const(32)
AT_TELEMETRY_LINKS = const(33)
AT_NOTICE_PROFILE = const(0)
AT_NOTICE_MATTER = const(24)
AT_NOTICE_VALUE = const(25)
AT_EPOCH_EPOCH = const(0)
EPOCH_SIZE = const(8)
AT_CHALLENGE_CHALLENGE = const(0)
CHALLENGE_SIZE = const(4)
AT_SEAL_NUMBER = const(0)
AT_SEAL_TAG = const(4)
SEAL_SIZE = const(12)
AT_DELAYS_FIRST = const(0)
AT_DELAYS_DELAYS = const(1)
DELAYS_SIZE = const(1)
AT_COMMIT_TIMETABLE = const(0)
AT_COMMIT_RANGES = const(28)
AT_COMMIT_SEALED = const(29)
COMMIT_SIZE = const(30)
AT_DESCRIBE_MEMBERS = const(0)
AT_DESCRIBE_SCHEDULE = const(8)
DESCRIBE_SIZE = const(9)
AT_CALIBRATE_ADDRESS = const(0)
AT_CALIBRATE_ANTENNA_DELAY = const(1)
CALIBRATE_SIZE = const(3)
AT_STREAM_ROUND = const(0)
AT_STREAM_EVERY = const(1)
STREAM_SIZE = const(2)
AT_SPEED_BAUD = const(0)
SPEED_SIZE = const(4)
AT_RANGES_TIME_US = const(0)
AT_RANGES_LAST = const(4)
AT_RANGES_ENTRIES = const(5)
RANGES_SIZE = const(5)


class AirHeader:
    SIZE = const(11)

    def __init__(self) -> None:
        self.control = 0
        self.sequence = 0
        self.network = 0
        self.destination = 0
        self.source = 0
        self.session = 0
        self.kind = 0
        self.length = 0

    def pack(self, buf: bytearray, at: int) -> int:
        put(buf, at, 2, self.control)
        buf[at + 2] = self.sequence
        put(buf, at + 3, 2, self.network)
        put(buf, at + 5, 2, self.destination)
        buf[at + 7] = self.source
        buf[at + 8] = self.session
        buf[at + 9] = self.kind
        buf[at + 10] = self.length
        return at + 11


class Radio:
    SIZE = const(8)

    def __init__(self) -> None:
        self.channel = 0
        self.prf_mhz = 0
        self.rate_kbps = 0
        self.preamble = 0
        self.code = 0
        self.power = 0

    def pack(self, buf: bytearray, at: int) -> int:
        buf[at] = self.channel
        buf[at + 1] = self.prf_mhz
        put(buf, at + 2, 2, self.rate_kbps)
        put(buf, at + 4, 2, self.preamble)
        buf[at + 6] = self.code
        buf[at + 7] = self.power
        return at + 8

    def unpack(self, buf: bytearray, at: int) -> int:
        self.channel = buf[at]
        self.prf_mhz = buf[at + 1]
        self.rate_kbps = get(buf, at + 2, 2)
        self.preamble = get(buf, at + 4, 2)
        self.code = buf[at + 6]
        self.power = buf[at + 7]
        return at + 8


class Profile:
    SIZE = const(24)

    def __init__(self) -> None:
        self.protocol = 0
        self.identity = bytearray(12)
        self.token = 0
        self.restart = 0
        self.false_starts = 0
        self.access_us = 0
        self.compute_us = 0
        self.payload_bytes = 0

    def pack(self, buf: bytearray, at: int) -> int:
        buf[at] = self.protocol
        copy(buf, at + 1, self.identity, 0, 12)
        put(buf, at + 13, 4, self.token)
        buf[at + 17] = self.restart
        buf[at + 18] = self.false_starts
        put(buf, at + 19, 2, self.access_us)
        put(buf, at + 21, 2, self.compute_us)
        buf[at + 23] = self.payload_bytes
        return at + 24

    def unpack(self, buf: bytearray, at: int) -> int:
        self.protocol = buf[at]
        copy(self.identity, 0, buf, at + 1, 12)
        self.token = get(buf, at + 13, 4)
        self.restart = buf[at + 17]
        self.false_starts = buf[at + 18]
        self.access_us = get(buf, at + 19, 2)
        self.compute_us = get(buf, at + 21, 2)
        self.payload_bytes = buf[at + 23]
        return at + 24


class Timetable:
    SIZE = const(28)

    def __init__(self) -> None:
        self.purpose = 0
        self.period = 0
        self.slot = 0
        self.slots = 0
        self.cycle = 0
        self.cycles = 0
        self.packet = 0
        self.guard = 0
        self.span = 0
        self.echoes = 0
        self.payload_bytes = 0
        self.window = 0

    def pack(self, buf: bytearray, at: int) -> int:
        buf[at] = self.purpose
        put(buf, at + 1, 4, self.period)
        put(buf, at + 5, 4, self.slot)
        buf[at + 9] = self.slots
        put(buf, at + 10, 4, self.cycle)
        buf[at + 14] = self.cycles
        put(buf, at + 15, 4, self.packet)
        put(buf, at + 19, 2, self.guard)
        buf[at + 21] = self.span
        buf[at + 22] = self.echoes
        buf[at + 23] = self.payload_bytes
        put(buf, at + 24, 4, self.window)
        return at + 28

    def unpack(self, buf: bytearray, at: int) -> int:
        self.purpose = buf[at]
        self.period = get(buf, at + 1, 4)
        self.slot = get(buf, at + 5, 4)
        self.slots = buf[at + 9]
        self.cycle = get(buf, at + 10, 4)
        self.cycles = buf[at + 14]
        self.packet = get(buf, at + 15, 4)
        self.guard = get(buf, at + 19, 2)
        self.span = buf[at + 21]
        self.echoes = buf[at + 22]
        self.payload_bytes = buf[at + 23]
        self.window = get(buf, at + 24, 4)
        return at + 28


class Counters:
    SIZE = const(16)

    def __init__(self) -> None:
        self.late = 0
        self.overruns = 0
        self.errors = 0
        self.foreign = 0
        self.outliers = 0
        self.recoveries = 0
        self.silences = 0
        self.hook_errors = 0

    def pack(self, buf: bytearray, at: int) -> int:
        put(buf, at, 2, self.late)
        put(buf, at + 2, 2, self.overruns)
        put(buf, at + 4, 2, self.errors)
        put(buf, at + 6, 2, self.foreign)
        put(buf, at + 8, 2, self.outliers)
        put(buf, at + 10, 2, self.recoveries)
        put(buf, at + 12, 2, self.silences)
        put(buf, at + 14, 2, self.hook_errors)
        return at + 16


class Beacon:
    SIZE = const(26)

    def __init__(self) -> None:
        self.protocol = 0
        self.sent = 0
        self.period = 0
        self.slot = 0
        self.version = 0
        self.next_version = 0
        self.switch_in = 0
        self.members = bytearray(8)
        self.joins = 0
        self.downlinks = 0

    def pack(self, buf: bytearray, at: int) -> int:
        buf[at] = self.protocol
        put(buf, at + 1, 4, self.sent)
        put(buf, at + 5, 4, self.period)
        put(buf, at + 9, 4, self.slot)
        buf[at + 13] = self.version
        buf[at + 14] = self.next_version
        buf[at + 15] = self.switch_in
        copy(buf, at + 16, self.members, 0, 8)
        buf[at + 24] = self.joins
        buf[at + 25] = self.downlinks
        return at + 26

    def unpack(self, buf: bytearray, at: int) -> int:
        self.protocol = buf[at]
        self.sent = get(buf, at + 1, 4)
        self.period = get(buf, at + 5, 4)
        self.slot = get(buf, at + 9, 4)
        self.version = buf[at + 13]
        self.next_version = buf[at + 14]
        self.switch_in = buf[at + 15]
        copy(self.members, 0, buf, at + 16, 8)
        self.joins = buf[at + 24]
        self.downlinks = buf[at + 25]
        return at + 26


class Join:
    SIZE = const(25)

    def __init__(self) -> None:
        self.profile = Profile()
        self.slot = 0

    def pack(self, buf: bytearray, at: int) -> int:
        self.profile.pack(buf, at)
        buf[at + 24] = self.slot
        return at + 25

    def unpack(self, buf: bytearray, at: int) -> int:
        self.profile.unpack(buf, at)
        self.slot = buf[at + 24]
        return at + 25


class Grant:
    SIZE = const(9)

    def __init__(self) -> None:
        self.token = 0
        self.address = 0
        self.flight = 0

    def pack(self, buf: bytearray, at: int) -> int:
        put(buf, at, 4, self.token)
        buf[at + 4] = self.address
        put(buf, at + 5, 4, self.flight)
        return at + 9

    def unpack(self, buf: bytearray, at: int) -> int:
        self.token = get(buf, at, 4)
        self.address = buf[at + 4]
        self.flight = get(buf, at + 5, 4)
        return at + 9


class Schedule:
    SIZE = const(30)

    def __init__(self) -> None:
        self.version = 0
        self.timetable = Timetable()
        self.first = 0

    def pack(self, buf: bytearray, at: int) -> int:
        buf[at] = self.version
        self.timetable.pack(buf, at + 1)
        buf[at + 29] = self.first
        return at + 30

    def unpack(self, buf: bytearray, at: int) -> int:
        self.version = buf[at]
        self.timetable.unpack(buf, at + 1)
        self.first = buf[at + 29]
        return at + 30


class Telemetry:
    SIZE = const(33)

    def __init__(self) -> None:
        self.token = 0
        self.held = 0
        self.counted = 0
        self.due = 0
        self.sent = 0
        self.service_us = 0
        self.busy_us = 0
        self.antenna_delay = 0
        self.counters = Counters()
        self.first = 0

    def pack(self, buf: bytearray, at: int) -> int:
        put(buf, at, 2, self.token)
        buf[at + 2] = self.held
        buf[at + 3] = self.counted
        put(buf, at + 4, 4, self.due)
        put(buf, at + 8, 2, self.sent)
        put(buf, at + 10, 2, self.service_us)
        put(buf, at + 12, 2, self.busy_us)
        put(buf, at + 14, 2, self.antenna_delay)
        self.counters.pack(buf, at + 16)
        buf[at + 32] = self.first
        return at + 33


class Trim:
    SIZE = const(3)

    def __init__(self) -> None:
        self.address = 0
        self.antenna_delay = 0

    def pack(self, buf: bytearray, at: int) -> int:
        buf[at] = self.address
        put(buf, at + 1, 2, self.antenna_delay)
        return at + 3

    def unpack(self, buf: bytearray, at: int) -> int:
        self.address = buf[at]
        self.antenna_delay = get(buf, at + 1, 2)
        return at + 3


class Retune:
    SIZE = const(8)

    def __init__(self) -> None:
        self.radio = Radio()

    def pack(self, buf: bytearray, at: int) -> int:
        self.radio.pack(buf, at)
        return at + 8

    def unpack(self, buf: bytearray, at: int) -> int:
        self.radio.unpack(buf, at)
        return at + 8


class Notice:
    SIZE = const(29)

    def __init__(self) -> None:
        self.profile = Profile()
        self.matter = 0
        self.value = 0

    def pack(self, buf: bytearray, at: int) -> int:
        self.profile.pack(buf, at)
        buf[at + 24] = self.matter
        put(buf, at + 25, 4, self.value)
        return at + 29


class Pins:
    SIZE = const(6)

    def __init__(self) -> None:
        self.sck = 0
        self.mosi = 0
        self.miso = 0
        self.cs = 0
        self.irq = 0
        self.reset = 0

    def pack(self, buf: bytearray, at: int) -> int:
        buf[at] = self.sck
        buf[at + 1] = self.mosi
        buf[at + 2] = self.miso
        buf[at + 3] = self.cs
        buf[at + 4] = self.irq
        buf[at + 5] = self.reset
        return at + 6


class Claim:
    SIZE = const(40)

    def __init__(self) -> None:
        self.radio = Radio()
        self.radius = 0
        self.timetable = Timetable()

    def unpack(self, buf: bytearray, at: int) -> int:
        self.radio.unpack(buf, at)
        self.radius = get(buf, at + 8, 4)
        self.timetable.unpack(buf, at + 12)
        return at + 40


class Tap:
    SIZE = const(2)

    def __init__(self) -> None:
        self.forward = 0
        self.cycles = 0

    def unpack(self, buf: bytearray, at: int) -> int:
        self.forward = buf[at]
        self.cycles = buf[at + 1]
        return at + 2


class Hello:
    SIZE = const(56)

    def __init__(self) -> None:
        self.profile = Profile()
        self.id_bytes = 0
        self.gateway = 0
        self.fault = 0
        self.device_id = bytearray(4)
        self.pins = Pins()
        self.network = 0
        self.radio = Radio()
        self.antenna_delay = 0
        self.bad_settings = 0
        self.abilities = 0
        self.standing = 0
        self.key_id = bytearray(4)

    def pack(self, buf: bytearray, at: int) -> int:
        self.profile.pack(buf, at)
        buf[at + 24] = self.id_bytes
        buf[at + 25] = self.gateway
        buf[at + 26] = self.fault
        copy(buf, at + 27, self.device_id, 0, 4)
        self.pins.pack(buf, at + 31)
        put(buf, at + 37, 2, self.network)
        self.radio.pack(buf, at + 39)
        put(buf, at + 47, 2, self.antenna_delay)
        buf[at + 49] = self.bad_settings
        buf[at + 50] = self.abilities
        buf[at + 51] = self.standing
        copy(buf, at + 52, self.key_id, 0, 4)
        return at + 56


class Ack:
    SIZE = const(7)

    def __init__(self) -> None:
        self.sequence = 0
        self.result = 0
        self.version = 0
        self.received_us = 0

    def pack(self, buf: bytearray, at: int) -> int:
        buf[at] = self.sequence
        buf[at + 1] = self.result
        buf[at + 2] = self.version
        put(buf, at + 3, 4, self.received_us)
        return at + 7


class Member:
    SIZE = const(29)

    def __init__(self) -> None:
        self.address = 0
        self.profile = Profile()
        self.flight = 0

    def pack(self, buf: bytearray, at: int) -> int:
        buf[at] = self.address
        self.profile.pack(buf, at + 1)
        put(buf, at + 25, 4, self.flight)
        return at + 29


class Refused:
    SIZE = const(29)

    def __init__(self) -> None:
        self.reason = 0
        self.profile = Profile()
        self.flight = 0

    def pack(self, buf: bytearray, at: int) -> int:
        buf[at] = self.reason
        self.profile.pack(buf, at + 1)
        put(buf, at + 25, 4, self.flight)
        return at + 29


class Running:
    SIZE = const(30)

    def __init__(self) -> None:
        self.version = 0
        self.timetable = Timetable()
        self.first = 0

    def pack(self, buf: bytearray, at: int) -> int:
        buf[at] = self.version
        self.timetable.pack(buf, at + 1)
        buf[at + 29] = self.first
        return at + 30


class Tick:
    SIZE = const(37)

    def __init__(self) -> None:
        self.number = 0
        self.period = 0
        self.session = 0
        self.version = 0
        self.members = bytearray(8)
        self.dropped = 0
        self.cycle = 0
        self.fire_count = 0
        self.fire_squares = 0
        self.fire_max = 0
        self.beacon_us = 0
        self.beacon_late = 0

    def pack(self, buf: bytearray, at: int) -> int:
        put(buf, at, 4, self.number)
        put(buf, at + 4, 4, self.period)
        buf[at + 8] = self.session
        buf[at + 9] = self.version
        copy(buf, at + 10, self.members, 0, 8)
        put(buf, at + 18, 2, self.dropped)
        put(buf, at + 20, 4, self.cycle)
        put(buf, at + 24, 2, self.fire_count)
        put(buf, at + 26, 4, self.fire_squares)
        put(buf, at + 30, 4, self.fire_max)
        put(buf, at + 34, 2, self.beacon_us)
        buf[at + 36] = self.beacon_late
        return at + 37


class Cycles:
    SIZE = const(5)

    def __init__(self) -> None:
        self.version = 0
        self.base = 0

    def pack(self, buf: bytearray, at: int) -> int:
        buf[at] = self.version
        put(buf, at + 1, 4, self.base)
        return at + 5
