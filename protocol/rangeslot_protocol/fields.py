"""Field types, and the records that travel both on the air and on the wire.

Every number fits a small integer of 32-bit MicroPython, so a board never allocates to hold one.
"""

from construct import Bytes, Enum, ExprValidator, Int8ul, Int16sl, Int16ul, Int24ul, Int32sl, Int32ul, Struct

MAX_BOARDS = 64
NO_RANGE = -(1 << 30)
NO_SLOT = (1 << 30) - 1
RANGE_BITS = 20
RANGE_LIFT_MM = 10_000  # a badly calibrated pair can read below zero
MOST_AGE = 1023

U8 = Int8ul
U16 = Int16ul
S16 = Int16sl
U24 = Int24ul
U30 = ExprValidator(Int32ul, lambda value, _: value < 1 << 30)
S31 = ExprValidator(Int32sl, lambda value, _: -(1 << 30) <= value < 1 << 30)
Bitmap = Bytes(MAX_BOARDS // 8)

Restart = Enum(U8, power=0, watchdog=1, crash=2, reset=3, command=4)
Purpose = Enum(U8, rest=0, survey=1, planned=2, test=3)
# Where a node stands, up to `lacks_radio`, and what a member may have to tell.
Matter = Enum(
    U8,
    alone=0,
    member=1,
    no_beacon=2,
    unanswered=3,
    wrong_key=4,
    no_key=5,
    open_network=6,
    clock=7,
    lacks_radio=8,
    slow_hook=9,
    idle_hook=10,
    rejected=11,
    rival=12,
    takeover=13,
)

Radio = Struct(
    "channel" / U8 * "1 to 5 or 7 on a DW1000; 5 or 9 on a DW3000",
    "prf_mhz" / U8 * "16 or 64",
    "rate_kbps" / U16 * "110, 850 or 6800",
    "preamble" / U16 * "symbols, 64 to 4096",
    "code" / U8 * "preamble code",
    "power" / U8 * "one byte of TX_POWER; 0 is the channel's recommended value",
)

Profile = Struct(
    "protocol" / U8 * "the board's protocol version",
    "identity" / Bytes(12) * "the processor's unique id, zero-padded to 8 bytes, then the radio's part id",
    "token" / U30 * "drawn at each boot",
    "restart" / Restart * "why the board last started",
    "false_starts" / U8 * "earlier boots that found a beacon and died before joining",
    "access_us" / U16 * "time of one short SPI access, measured at boot",
    "compute_us" / U16 * "time to pack and unpack a beacon, measured at boot; with a key, plus half that of sealing it",
    "payload_bytes" / U8 * "the most that the board's hook puts in a report",
)

Timetable = Struct(
    "purpose" / Purpose * "why the host sent it",
    "period" / U30 * "beacon to beacon, in grid steps; even",
    "slot" / U30 * "one control slot, in grid steps",
    "slots" / U8 * "control slots; they start two slots after the beacon, and the cycles follow them",
    "cycle" / U30 * "one report cycle, in grid steps",
    "cycles" / U8 * "report cycles in a superframe",
    "packet" / U30 * "the τ that it was planned for, in grid steps",
    "guard" / U16 * "in grid steps; a board sends while its clock error bound is under half of this",
    "span" / U8 * "highest address + 1",
    "echoes" / U8 * "receive stamps in a report",
    "payload_bytes" / U8 * "room for the hook's payload in a report",
    "window" / U30 * "boards count receptions for this many cycles; 0 is for ever",
)

RangesInReport = U8 * "1 to 3 asks for `ranged_report` with that many ranges; 0 or none for `report`"
SealedReports = U8 * "1 asks the boards of a keyed network to seal their reports too"
Delay = Struct("delay" / U30 * "Δ in grid steps, or 2^30 − 1 for an address with no slot")

Counters = Struct(
    "late" / U16 * "sends given up because their time had passed",
    "overruns" / U16 * "reports that ended before the one before had been dealt with",
    "errors" / U16 * "receptions that the radio flagged as bad",
    "foreign" / U16 * "frames of other networks",
    "outliers" / U16 * "range samples and beacon stamps rejected",
    "recoveries" / U16 * "radio restarts",
    "silences" / U16 * "superframes sat out for doubt about the time or the schedule",
    "hook_errors" / U16 * "exceptions raised by the hook",
)

Cycle = Struct("excess" / S16 * "measured cycle minus `base`, in units of 64 ticks, clamped")

_READING = (
    "bits 19:0: millimetres + 10,000. Bits 23:20: 1 + the dB by which the first path lay under the total power, "
    "up to 14; 0 is unknown"
)
Range = Struct(
    "reading" / U24 * _READING,
    "peer_and_age"
    / U16
    * "bits 5:0: the peer. Bits 15:6: its greatest age at the report's send time, in 2^26 ticks; 0 is no range",
)
Entry = Struct(
    "reading" / U24 * _READING,
    "pair_and_time"
    / U24
    * "bits 5:0 and 11:6: the two boards. Bits 23:12: the earliest that it was measured, as 2048 + units of 1024 µs "
    "after `time_us`",
)
Abilities = U8 * (
    "bit 0: it can send `ranged_report`. Bit 1: it drives SPI by the processor's registers. "
    "Bits 3:2: its radio, 0 for a DW1000 and 1 for a DW3000"
)
RANGED_REPORTS, DIRECT_SPI = 1, 2
CHIP_SHIFT, CHIP_MASK = 2, 3
