"""The protocol's reference page, written from the definitions."""

from collections.abc import Iterator

from construct import Struct

from rangeslot_protocol import VERSION, air, wire
from rangeslot_protocol.layout import RECORDS, all_fields

_PREFACE = f"""# Protocol, version {VERSION}

Generated from `protocol/rangeslot_protocol` by `make generate`; a test fails when this page is stale.
[Architecture](architecture.md) explains how the messages work together.

Numbers are little-endian. `u30` and `s31` take four bytes and keep to 30 and 31 bits, a board's small integers.
A *tick* is 1/(128 × 499.2 MHz) = 15.65 ps, and a *grid step* is 512 ticks = 8.013 ns. Times on the air refer to a
frame's RMARKER, the end of its preamble and SFD. Counters wrap.

**Air.** A frame is `AirHeader`, a body and the FCS: an IEEE 802.15.4 broadcast data frame of at most 127 bytes.
The air is not encrypted.

**Seals.** In [a keyed network](security.md) a control frame has its kind less {air.SEALED:#04x} and ends with a
[Seal](#seal). A beacon has its [Epoch](#epoch) before that. A `join` and each of the `grants` are followed by the
board's [Challenge](#challenge). A schedule may ask for seals on reports, which keep their kind. Only the notice of a
board that is no member goes without. The gateway removes seals from all that it passes to the host.

**Wire.** 115200 baud until `speed`, 8N1. A packet is `WireHeader`, a body, and a CRC-16/CCITT-FALSE of both, high byte
first.
It is COBS-encoded and sent between two zero bytes. The host repeats a command until it is answered and keeps one
in flight, which fits the ESP32's 260-byte input buffer. Until a board has answered, send it nothing that holds the
byte 0x03: that is Ctrl-C to one that is still booting.

**Versions.** The framing, both headers, the kinds `greet`, `exit` and `ack`, and the layouts of `beacon` and `join`
never change, so that a board of another version is always recognised and can always be flashed. The host ignores
kinds that it does not know, and both sides ignore bytes after the last field that they know.
"""


def _table(definition: Struct) -> Iterator[str]:
    members = all_fields(definition)
    if members:
        yield from ("", "| Field | Bytes | Type | Meaning |", "|---|---|---|---|")
    for field in members:
        kind = f"[{field.type}](#{field.record.lower()})" if field.record else field.type
        yield f"| `{field.name}` | {field.size or 'any'} | {kind} | {field.about} |"


def page() -> str:
    """The page as Markdown."""
    lines = [_PREFACE.rstrip()]
    bodies = set()
    sections = {"Radio messages": air.MESSAGES, "Commands from the host": wire.COMMANDS, "News from a board": wire.NEWS}
    for title, catalogue in sections.items():
        lines += ["", f"## {title}"]
        for kind, (code, definition, about) in catalogue.kinds.items():
            lines += ["", f"### `{kind}` ({code:#04x})", "", about, *_table(definition)]
            bodies.add(definition)
    lines += ["", "## Records"]
    for name, definition in RECORDS.items():
        if definition not in bodies:
            lines += ["", f"### {name}", *_table(definition)]
    return "\n".join(lines) + "\n"
