"""Radio messages: IEEE 802.15.4 broadcast data frames. The chip adds the two-byte FCS."""

from collections.abc import Mapping
from typing import Any

from construct import Array, Bytes, ConstructError, GreedyBytes, GreedyRange, Int32ul, Optional, Prefixed, Struct, this

from rangeslot_protocol.fields import (
    S31,
    U8,
    U16,
    U24,
    U30,
    Abilities,
    Bitmap,
    Counters,
    Delay,
    Matter,
    Profile,
    Radio,
    Range,
    RangesInReport,
    SealedReports,
    Timetable,
)
from rangeslot_protocol.message import Catalogue, Message, ProtocolError

FRAME_CONTROL = 0x8841  # data frame, one PAN id, short addresses
BROADCAST = 0xFFFF
MAX_FRAME = 125
SEALED = 0x10  # taken from the kind of a sealed control frame

Header = Struct(
    "control" / U16 * "0x8841: a data frame with one PAN id and short addresses",
    "sequence" / U8 * "counts the sender's reports",
    "network" / U16 * "the PAN id",
    "destination" / U16 * "0xFFFF",
    "source" / U8 * "the sender's address: 0 is the gateway, 255 a board that has not joined",
    "session" / U8 * "high byte of the short address, drawn by the gateway when it is claimed",
    "kind" / U8,
    "length" / U8 * "of the frame without its FCS, which saves the receiver one SPI access",
)

Poll = Struct("address" / U8 * "sends telemetry in the next free control slot")

Beacon = Struct(
    "protocol" / U8,
    "sent" / U30 * "bits 39:10 of the gateway's send time",
    "period" / U30 * "to the next beacon, in grid steps",
    "slot" / U30 * "one control slot, in grid steps",
    "version" / U8 * "the schedule in force; 0 is none",
    "next_version" / U8 * "the schedule being handed out; 0 is none",
    "switch_in" / U8 * "superframes until that one starts; 0 while it is undecided",
    "members" / Bitmap * "addresses in use, lowest bit first",
    "joins" / U8 * "join slots, which come first",
    "downlinks" / U8 * "the gateway's slots, which come second",
    "polls" / GreedyRange(Poll),
)

Report = Struct(
    "cycle" / U8 * "its place in the superframe",
    "held" / U8 * "the newest schedule that the sender holds: its acknowledgement",
    "sent" / U30 * "bits 29:0 of the send stamp",
    "first" / U8 * "address of the first echo; the rest count up modulo the span and skip the sender",
    "payload" / Prefixed(U8, GreedyBytes) * "from the hook, after a length byte",
    "echoes"
    / GreedyRange(Int32ul)
    * "bits 29:0 of the stamp at which a peer's report was heard, under 2 bits of its sequence; 0 is none",
)

RangedReport = Struct(
    "cycle" / U8,
    "held" / U8,
    "sent" / U30,
    "first" / U8 * "bits 5:0 as in `report`; bits 7:6 count the ranges",
    "payload" / Prefixed(U8, GreedyBytes),
    "ranges" / Array(this.first >> 6, Range) * "to the half of the addresses that follow the sender's, in turn",
    "echoes" / GreedyRange(U24) * "as in `report`, with bits 21:0 of the stamp",
)

Join = Struct("profile" / Profile, "slot" / U8 * "the join slot used, from which the gateway finds the flight time")

Grant = Struct(
    "token" / U30 * "from the board's profile",
    "address" / U8,
    "flight" / U30 * "to the gateway, in ticks",
)

Grants = Struct("grants" / GreedyRange(Grant))

Schedule = Struct(
    "version" / U8,
    "timetable" / Timetable,
    "first" / U8 * "address of the first delay",
    "delays" / GreedyRange(Delay),
    "ranges" / Optional(RangesInReport),
    "sealed" / Optional(SealedReports),
)

Link = Struct(
    "range_mm" / S31 * "−2^30 while it is unknown",
    "heard" / U16 * "reports received from that peer in the cycles counted",
)

Telemetry = Struct(
    "token" / U16 * "low bits of the profile's token",
    "held" / U8 * "as in a report",
    "counted" / U8 * "the schedule that `due`, `sent` and `heard` belong to: the last one with cycles",
    "due" / U30 * "cycles counted",
    "sent" / U16 * "reports sent in them",
    "service_us" / U16 * "from the end of a frame until the radio is told what to do next; 0 until measured",
    "busy_us" / U16 * "from the end of a frame until the board can take another",
    "antenna_delay" / U16 * "the stored calibration in ticks; 0 is none",
    "counters" / Counters,
    "first" / U8 * "address of the first link",
    "links" / GreedyRange(Link),
    "paused" / Optional(U16) * "the most frames that stray pauses of its processor can have cost in those cycles",
    "abilities" / Optional(Abilities),
)

Trim = Struct("address" / U8, "antenna_delay" / U16 * "ticks, for sending and for receiving; the board stores it")

Retune = Struct("radio" / Radio)

Notice = Struct(
    "profile" / Profile,
    "matter" / Matter,
    "value" / U30 * "ppm for `clock`, µs for a hook, the frames so far for `rejected`, and else 0",
)

Epoch = Struct("epoch" / Bytes(8) * "drawn by a keyed gateway when it is claimed")
Challenge = Struct("challenge" / U30 * "new each time that the board is without an address")
Seal = Struct(
    "number" / U30 * "counts the epoch's superframes",
    "tag" / Bytes(8) * "the start of the AES-CMAC of the epoch followed by all of the frame before this field",
)

# Kinds lie in 0x20-0x3F, which sniffers do not mistake for 6LoWPAN or Zigbee.
MESSAGES = Catalogue(
    beacon=(0x30, Beacon, "The gateway's time, its members, and who may use this superframe's control slots."),
    report=(0x31, Report, "One a board and cycle, at its delay Δ."),
    join=(0x32, Join, "A board asks for an address."),
    grants=(0x33, Grants, "The gateway's answers to joins."),
    schedule=(0x34, Schedule, "A timetable and some of its delays."),
    telemetry=(0x35, Telemetry, "A polled board's state and some of its links."),
    trim=(0x36, Trim, "A calibration for one board."),
    retune=(0x37, Retune, "Every board of the network stores these radio settings and moves to them."),
    ranged_report=(
        0x38,
        RangedReport,
        "A report that also carries some of the sender's ranges, in a cell up to 500 m.",
    ),
    notice=(
        0x39,
        Notice,
        "Something for the user to know. A member sends it when polled, and any other board in a join slot.",
    ),
)


def encode(kind: str, body: Mapping[str, Any], *, network: int, source: int, session: int, sequence: int = 0) -> bytes:
    """Build a frame without its FCS."""
    code, data = MESSAGES.build(kind, body)
    length = Header.sizeof() + len(data)
    if length > MAX_FRAME:
        raise ProtocolError(f"a {kind} frame of {length} bytes exceeds the radio's {MAX_FRAME}")
    addressing = {"network": network, "destination": BROADCAST, "source": source, "session": session}
    header = Header.build(
        {"control": FRAME_CONTROL, "sequence": sequence, "kind": code, "length": length, **addressing}
    )
    return bytes(header + data)


def decode(frame: bytes) -> Message:
    """Parse a frame without its FCS or seal."""
    try:
        header = Header.parse(frame)
    except ConstructError as error:
        raise ProtocolError("the frame is shorter than its header") from error
    if header.control != FRAME_CONTROL or header.length != len(frame):
        raise ProtocolError("not a Rangeslot frame")
    return MESSAGES.parse(header, frame[Header.sizeof() :])
