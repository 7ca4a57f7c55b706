"""Serial framing: a zero, COBS of the packet and its CRC, a zero. The leading zero ends any noise before it."""

from binascii import crc_hqx
from dataclasses import dataclass

from cobs import cobs

MAX_FRAME = 255
_SHORTEST_PACKET = 3


@dataclass(frozen=True)
class Noise:
    """Bytes between two zeros that are no frame: boot text, or a damaged message."""

    data: bytes


def _crc(packet: bytes) -> bytes:
    return crc_hqx(packet, 0xFFFF).to_bytes(2, "big")  # CRC-16/CCITT-FALSE


def frame(packet: bytes) -> bytes:
    """Wrap a packet for the port."""
    return b"\0" + bytes(cobs.encode(packet + _crc(packet))) + b"\0"


def _unframe(data: bytes) -> bytes | Noise:
    try:
        plain = bytes(cobs.decode(data))
    except cobs.DecodeError:
        return Noise(data)
    packet = plain[:-2]
    return packet if len(packet) >= _SHORTEST_PACKET and plain[-2:] == _crc(packet) else Noise(data)


class Deframer:
    """Cuts a byte stream into checked packets and noise, in bounded memory."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes | Noise]:
        *whole, self._rest = (self._rest + data).split(b"\0")
        found = [_unframe(piece) for piece in whole if piece]
        if len(self._rest) > MAX_FRAME:
            found.append(Noise(self._rest))
            self._rest = b""
        return found
