"""A frame on the air, and its arrival at one antenna."""

from binascii import crc_hqx
from typing import Any

from rangeslot_hil.mock.air.phy import TICKS_PER_US, Phy

UNDETECTED = -1  # as `Arrival.damage`: the receiver never notices the frame

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def with_fcs(body: bytes) -> bytes:
    """Append the IEEE 802.15.4 checksum, which is CRC-CCITT with the least significant bit first."""
    return body + crc_hqx(body.translate(_MIRRORED), 0).to_bytes(2, "big").translate(_MIRRORED)


class Frame:
    """Times are true times at the sender's antenna."""

    __slots__ = (
        *("data", "end_us", "intact", "key", "muffled", "phy", "power_dbm"),
        *("ppm", "ranging", "rmarker_us", "sender", "start_us"),
    )

    def __init__(self, sender: str, data: bytes, phy: Phy, rmarker_us: float) -> None:
        self.sender = sender
        self.data = data  # with the FCS
        self.phy = phy
        self.start_us = rmarker_us - phy.shr_ticks / TICKS_PER_US
        self.rmarker_us = rmarker_us
        self.end_us = rmarker_us + phy.after_rmarker_us(len(data))
        self.power_dbm = 0.0  # at one metre
        self.muffled = False  # by an amplifier that is off
        self.ppm = 0.0  # of the carrier
        self.ranging = False
        self.intact = True
        self.key: Any = None  # what `Truth.classify` made of it

    def cut(self, time_us: float) -> None:
        if time_us < self.end_us:
            self.end_us, self.intact = time_us, False


class Arrival:
    __slots__ = ("bias_m", "damage", "flight_us", "frame", "power_dbm", "rivals", "shadow_db", "shown")

    def __init__(
        self, frame: Frame, flight_us: float, power_dbm: float, bias_m: float, damage: int, shadow_db: float = 0.0
    ) -> None:
        self.frame = frame
        self.flight_us = flight_us
        self.power_dbm = power_dbm
        self.bias_m = bias_m
        self.shadow_db = shadow_db  # how much weaker the first path is than in line of sight
        self.damage = damage  # 0, UNDETECTED or the status bit of the error that the link causes
        self.rivals: tuple[Arrival, ...] = ()  # those that were on their way at the same time
        self.shown = 0  # the progress flags that it has raised

    def overlaps(self, start_us: float, end_us: float) -> bool:
        return self.frame.start_us + self.flight_us < end_us and start_us < self.frame.end_us + self.flight_us

    def colliders(self) -> list["Arrival"]:
        start_us, end_us = self.frame.start_us + self.flight_us, self.frame.end_us + self.flight_us
        return [rival for rival in self.rivals if rival.overlaps(start_us, end_us)]
