"""Tells what runs on a port, without stopping it."""

import re
from dataclasses import dataclass
from typing import Any, Literal

from rangeslot.coordinator import advice
from rangeslot.coordinator.network import board_id
from rangeslot.flashing.port import Port
from rangeslot.link import GREETING_S
from rangeslot_protocol import VERSION, framing, wire
from rangeslot_protocol.framing import Deframer, Noise
from rangeslot_protocol.message import ProtocolError

CTRL_B, CTRL_C, CTRL_D = b"\x02", b"\x03", b"\x04"  # leave the raw prompt, interrupt, end of input
PROMPT = b">>> "
REPEAT_S = 0.4
_RAW_PROMPT = b"raw REPL; CTRL-B to exit"
_KEYS = set(b"\x02\x03\x04\x05\r\n")  # these would make a prompt do something
_BANNER = re.compile(rb"(MicroPython[ -~]*)\r\n")
_NEWS = 0x80
_LOOP = 2  # this many of the same last words make a loop

State = Literal["rangeslot", "other_version", "micropython", "crashing", "no_program", "other", "silent"]


@dataclass(frozen=True)
class Finding:
    """`text` is MicroPython's banner, or the error that a looping board prints."""

    state: State
    protocol: int | None = None
    hello: Any = None
    text: str | None = None

    @property
    def id(self) -> str | None:
        return board_id(self.hello.profile) if self.hello else None

    @property
    def trouble(self) -> str | None:
        """The end of a sentence that starts with the board, or None when it is fit for a network."""
        if self.hello:
            return advice.radio_fault(self.hello) or (advice.BAD_SETTINGS if self.hello.bad_settings else None)
        if self.protocol is not None:
            return advice.other_version(self.protocol)
        return f"{self.condition}: check the port and the power, and run `rangeslot flash` on it."

    @property
    def condition(self) -> str:
        """What the board does in place of answering as our firmware."""
        said = f" ({self.text})" if self.text else ""
        return {
            "micropython": f"waits at the prompt{said}",
            "crashing": f"crashes and restarts again and again{said}",
            "no_program": f"loops on boot errors, with no whole program in its flash{said}",
            "other": "runs another program",
            "silent": "is silent",
        }.get(self.state, "does not obey the command to stop")


def command_frame(kind: str, version: int = VERSION) -> bytes:
    """A command with no fields, in any version of the protocol, numbered so that it does least to a prompt."""
    code = wire.COMMANDS.kinds[kind][0]
    frames = (
        framing.frame(wire.Header.build({"protocol": version, "kind": code, "sequence": sequence}))
        for sequence in range(0x41, 0x5B)
    )
    return min(frames, key=lambda frame: sum(byte in _KEYS for byte in frame))


def at_prompt(port: Port) -> bool:
    return PROMPT in port.heard or _RAW_PROMPT in port.heard


def probe(port: Port, timeout_s: float = GREETING_S) -> Finding:
    """A greeting holds a Ctrl-A, so MicroPython's prompt answers it too."""
    port.heard = b""
    returns = port.returns
    deframer = Deframer()
    started_s = due_s = port.bench.now_s()
    nudged = False
    while (now_s := port.bench.now_s()) < started_s + timeout_s:
        asking = b""
        if now_s >= due_s:
            due_s, asking = now_s + REPEAT_S, command_frame("greet")
            if not nudged and now_s > started_s + 1 and not port.heard.strip(b"\x01\x04"):
                nudged, asking = True, CTRL_D + asking  # ends an upload whose sender has died
        for packet in deframer.feed(port.exchange(asking)):
            if not isinstance(packet, Noise) and packet[1] & _NEWS and (found := _firmware(packet)):
                return found
        if at_prompt(port):
            return Finding("micropython", text=_banner(port))
        if port.heard.count(b"invalid header") > _LOOP:
            return Finding("no_program", text=port.last_error())
        if port.returns > returns + _LOOP:
            break
    if port.heard.count(b"Traceback") >= _LOOP or port.returns > returns + _LOOP:
        return Finding("crashing", text=port.last_error())
    if port.heard.count(b"rst:0x") > _LOOP:
        return Finding("no_program", text=port.last_error())
    return Finding("other" if port.heard else "silent")


def _firmware(packet: bytes) -> Finding | None:
    try:
        message = wire.decode(packet)
    except wire.VersionError as error:
        return Finding("other_version", error.version)
    except ProtocolError:
        return None
    return Finding("rangeslot", VERSION, message.body) if message.kind == "hello" else None


def _banner(port: Port) -> str | None:
    """Put the prompt back as a person would want it, which makes it name itself."""
    before, port.heard = port.heard, b""
    deadline_s = port.bench.now_s() + 1
    port.exchange(CTRL_B)
    while PROMPT not in port.heard and port.bench.now_s() < deadline_s:
        port.exchange(b"")
    found = _BANNER.search(port.heard)
    port.heard = before + port.heard
    return found[1].decode()[:120] if found else None
