"""Serial messages. The host sends commands, one at a time; a board sends replies and news."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from construct import Bytes, Enum, GreedyBytes, GreedyRange, Optional, Struct

from rangeslot_protocol import VERSION, air, framing
from rangeslot_protocol.fields import (
    S31,
    U8,
    U16,
    U30,
    Abilities,
    Bitmap,
    Cycle,
    Delay,
    Entry,
    Matter,
    Profile,
    Radio,
    RangesInReport,
    SealedReports,
    Timetable,
)
from rangeslot_protocol.message import Catalogue, Message, ProtocolError

Result = Enum(U8, done=0, busy=1, invalid=2, not_gateway=3, radio_failed=4)
Fault = Enum(U8, none=0, no_radio=1, unstable_spi=2, dead_irq=3, bad_pins=4)
Refusal = Enum(U8, full=0, protocol=1, too_far=2)
Forwarding = Enum(U8, none=0, payloads=1, reports=2)

Header = Struct(
    "protocol" / U8 * "first in every version; a board answers any other version with `hello`",
    "kind" / U8,
    "sequence" / U8 * "a command keeps its number when it is repeated; a board numbers all that it sends or drops",
)

Pins = Struct("sck" / U8, "mosi" / U8, "miso" / U8, "cs" / U8, "irq" / U8, "reset" / U8)

Claim = Struct(
    "radio" / Radio,
    "radius" / U30 * "the longest flight to the gateway, in ticks",
    "timetable" / Timetable * "used until the first commit; it has no cycles",
)
Delays = Struct("first" / U8 * "address of the first delay", "delays" / GreedyRange(Delay))
Commit = Struct("timetable" / Timetable, "ranges" / Optional(RangesInReport), "sealed" / Optional(SealedReports))
Describe = Struct("members" / Bitmap * "addresses to announce again", "schedule" / U8 * "1 asks for `running` too")
Tap = Struct("forward" / Forwarding * "which reports to sample", "cycles" / U8 * "1 asks for `cycles` messages")
Calibrate = Struct("address" / U8, "antenna_delay" / U16 * "ticks; 0 forgets the calibration")
Stream = Struct(
    "round" / U8 * "cycles in a row whose ranges are passed on",
    "every" / U8 * "cycles from one round to the next, at least `round`; 0 stops it",
)
Speed = Struct("baud" / U30 * "115,200 to 2,000,000")

Hello = Struct(
    "profile" / Profile,
    "id_bytes" / U8 * "length of the processor's unique id",
    "gateway" / U8 * "1 while it is claimed",
    "fault" / Fault,
    "device_id" / Bytes(4) * "DEV_ID as read, low byte first",
    "pins" / Pins,
    "network" / U16,
    "radio" / Radio,
    "antenna_delay" / U16 * "the stored calibration in ticks; 0 is none",
    "bad_settings" / U8 * "1 when settings.json could not be read and defaults are in use",
    "abilities" / Optional(Abilities),
    "standing" / Optional(Matter) * "what a node has last made of the air",
    "key_id"
    / Optional(Bytes(4))
    * "the start of the AES-CMAC of the ASCII text `id` under its key; zeros if it has none",
)
Ack = Struct(
    "sequence" / U8 * "of the command",
    "result" / Result,
    "version" / U8 * "the newest schedule",
    "received_us" / Optional(U30) * "the board's µs counter, read after the command had begun to arrive",
)
Member = Struct("address" / U8, "profile" / Profile, "flight" / U30 * "to the gateway at the join, in ticks")
Refused = Struct("reason" / Refusal, "profile" / Profile, "flight" / S31 * "in ticks")
Running = Struct(
    "version" / U8,
    "timetable" / Timetable,
    "first" / U8 * "address of the first delay",
    "delays" / GreedyRange(Delay),
    "ranges" / Optional(RangesInReport),
    "sealed" / Optional(SealedReports),
)
Tick = Struct(
    "number" / U30 * "of the superframe that just ended",
    "period" / U30 * "its length in grid steps",
    "session" / U8,
    "version" / U8 * "the schedule that it ran",
    "members" / Bitmap,
    "dropped" / U16 * "messages that did not fit the queue to the host",
    "cycle" / U30 * "its last measured report cycle, in units of 64 ticks; 0 is none",
    "fire_count" / U16 * "reports timed against their delay",
    "fire_squares" / U30 * "sum of their squared errors, in units of 16 ticks, each clamped to 1023",
    "fire_max" / U30 * "their largest error, in units of 16 ticks",
    "beacon_us" / Optional(U16) * "the time needed between its last cycle and the next beacon",
    "beacon_late" / Optional(U8) * "1 when that beacon was not sent",
)
Cycles = Struct(
    "version" / U8,
    "base" / U30 * "in units of 64 ticks",
    "cycles" / GreedyRange(Cycle) * "time between one sender's successive reports, once a cycle",
)
Ranges = Struct(
    "time_us" / U30 * "on the counter that `ack` gives",
    "last" / U8 * "1 ends a round",
    "entries" / GreedyRange(Entry),
)
Frame = Struct("frame" / GreedyBytes * "a radio frame without its FCS")
Empty = Struct()

COMMANDS = Catalogue(
    greet=(0x01, Empty, "Asks for `hello`."),
    claim=(
        0x02,
        Claim,
        "Makes the board the gateway. A running gateway with the same radio settings carries on. The answer is `busy` "
        "while another runs the network, which the board then asks to stand down.",
    ),
    release=(0x03, Empty, "Makes the board a node again."),
    delays=(0x04, Delays, "Stages up to 32 delays for the next commit."),
    commit=(0x05, Commit, "Hands out the staged delays under a new version, and switches to it."),
    describe=(0x06, Describe, "Asks for what the host has missed."),
    tap=(0x07, Tap, "Chooses the optional news."),
    calibrate=(0x08, Calibrate, "Passes an antenna delay to a board."),
    self_test=(0x09, Empty, "Sends a few frames, and checks that the radio keeps its settings. Nodes only."),
    exit=(0x0A, Empty, "Restarts the board into the MicroPython prompt."),
    rehearse=(0x0B, Claim, "As `claim`, but as network 0xFFFF, which no board joins, and with its own radio settings."),
    stream=(0x0C, Stream, "Asks for `ranges`, which need a schedule of `ranged_report`. `tap` stops them."),
    speed=(0x0D, Speed, "A UART moves to this rate after the answer, and back once no command has come for 1.5 s."),
)
NEWS = Catalogue(
    hello=(0x81, Hello, "Sent at boot, on a change of role or radio state, and for `greet`."),
    ack=(0x82, Ack, "Answers every other command. A repeated command is answered again and not run again."),
    member=(0x83, Member, "A board has joined."),
    refused=(0x84, Refused, "A board may not join."),
    running=(0x85, Running, "The schedule in force, for `describe`."),
    tick=(0x86, Tick, "One a superframe."),
    cycles=(0x87, Cycles, "The report cycles measured in one superframe."),
    frame=(0x88, Frame, "Telemetry, a notice or a sampled report."),
    ranges=(0x89, Ranges, "Ranges that the reports have carried, for `stream`."),
)
_MESSAGES = Catalogue(**COMMANDS.kinds, **NEWS.kinds)
_PACKED = Catalogue(
    **_MESSAGES.kinds | {"ranges": (NEWS.kinds["ranges"][0], Struct(*Ranges.subcons[:-1], "entries" / GreedyBytes), "")}
)


class VersionError(ProtocolError):
    """A sound frame of another protocol version."""

    def __init__(self, version: int) -> None:
        super().__init__(f"protocol version {version}, not {VERSION}")
        self.version = version


def encode(kind: str, body: Mapping[str, Any], sequence: int = 0) -> bytes:
    """Build a message and frame it for the port."""
    code, data = _MESSAGES.build(kind, body)
    return framing.frame(Header.build({"protocol": VERSION, "kind": code, "sequence": sequence}) + data)


def decode(packet: bytes, *, packed_entries: bool = False) -> Message:
    """Parse a packet that `framing.Deframer` has checked. `packed_entries` leaves those of `ranges` as bytes."""
    if len(packet) < Header.sizeof():
        raise ProtocolError("the packet is shorter than its header")
    header = Header.parse(packet)
    if header.protocol != VERSION:
        raise VersionError(header.protocol)
    message = (_PACKED if packed_entries else _MESSAGES).parse(header, packet[Header.sizeof() :])
    if message.kind == "frame":
        with suppress(ProtocolError):
            return replace(message, forwarded=air.decode(message.body.frame))
    return message
