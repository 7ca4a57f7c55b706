"""Radio settings, the airtime that follows from them, and which chip can do which (the two chips' user manuals)."""

from collections.abc import Iterable
from dataclasses import dataclass

from rangeslot.errors import InputError
from rangeslot_protocol.fields import CHIP_MASK, CHIP_SHIFT

_FIRST_CODE = {  # by PRF and channel
    16: {1: 1, 2: 3, 3: 5, 4: 7, 5: 3, 7: 7, 9: 3},
    64: {1: 9, 2: 9, 3: 9, 4: 17, 5: 9, 7: 17, 9: 9},
}
_CODES = {16: 2, 64: 4}
_SYMBOL_TICKS = {16: 63_488, 64: 65_024}
_PREAMBLES = (64, 128, 256, 512, 1024, 1536, 2048, 4096)
_RATES = {110: (64, 524_288, 524_288), 850: (8, 65_536, 65_536), 6800: (8, 65_536, 8_192)}  # SFD; header, data bit
_TOP_COARSE_GAIN = 3  # bits 1:0 of a DW3000's power, and forbidden on channel 9, which is that chip's alone


def _require(name: str, value: int, allowed: list[int], context: str = "") -> None:
    if value not in allowed:
        raise InputError(f"{name} {value} is not possible{context}: use {', '.join(map(str, allowed))}.")


@dataclass(frozen=True)
class RadioSettings:
    """Settings that some chip can do. `code` 0 picks the channel's first preamble code.

    `power` is one byte of the chip's own TX_POWER, and 0 is the recommended one on any chip.
    """

    channel: int = 5
    prf_mhz: int = 64
    rate_kbps: int = 6800
    preamble: int = 128
    code: int = 0
    power: int = 0

    def __post_init__(self) -> None:
        _require("prf_mhz", self.prf_mhz, list(_FIRST_CODE))
        _require("channel", self.channel, list(_FIRST_CODE[self.prf_mhz]))
        _require("rate_kbps", self.rate_kbps, list(_RATES))
        _require("preamble", self.preamble, list(_PREAMBLES))
        first = _FIRST_CODE[self.prf_mhz][self.channel]
        object.__setattr__(self, "code", self.code or first)
        codes = list(range(first, first + _CODES[self.prf_mhz]))
        _require("preamble code", self.code, codes, f" on channel {self.channel} at a PRF of {self.prf_mhz} MHz")
        able = [chip for chip in CHIPS if self.channel in chip.channels]
        on_channel = f" on channel {self.channel}"
        _require("rate_kbps", self.rate_kbps, sorted({rate for chip in able for rate in chip.rates_kbps}), on_channel)
        most = max(chip.most_power for chip in able if self.rate_kbps in chip.rates_kbps)
        if not 0 <= self.power <= most:
            raise InputError(f"power {self.power} is no TX_POWER byte: use 1 to {most}, or 0 for the recommended one.")
        if self.channel == 9 and self.power & _TOP_COARSE_GAIN == _TOP_COARSE_GAIN:
            raise InputError(
                f"power {self.power:#04x} has coarse gain 3, which a DW3000 must not use on channel 9: use "
                f"{self.power - 1:#04x}, or 0 for the recommended one."
            )

    def airtime_ticks(self, length: int) -> int:
        """The airtime of a frame of `length` bytes, its FCS included."""
        sfd, header_bit, data_bit = _RATES[self.rate_kbps]
        bits = 8 * length
        parity = 48 * -(-bits // 330)
        return (self.preamble + sfd) * _SYMBOL_TICKS[self.prf_mhz] + 21 * header_bit + (bits + parity) * data_bit


@dataclass(frozen=True)
class Chip:
    """What a radio chip can do. `antenna_delay` is what the firmware uses, in ticks, until a board is calibrated."""

    name: str
    device_ids: tuple[int, ...]
    channels: tuple[int, ...]
    rates_kbps: tuple[int, ...]
    most_power: int
    antenna_delay: int
    biased: bool  # its stamps shift with the received power, which its firmware corrects

    def lacks(self, radio: RadioSettings) -> str | None:
        """A short phrase for a setting that this chip cannot take, or None if it can take them all."""
        if radio.channel not in self.channels:
            return f"channel {radio.channel}"
        if radio.rate_kbps not in self.rates_kbps:
            return f"{radio.rate_kbps} kb/s"
        if radio.power > self.most_power:
            return f"power {radio.power:#04x}"
        return None


CHIPS = (  # in the order of the protocol's `Abilities`
    Chip("DW1000", (0xDECA0130,), (1, 2, 3, 4, 5, 7), (110, 850, 6800), 0xDF, 16_456, biased=True),
    Chip("DW3000", (0xDECA0302, 0xDECA0312), (5, 9), (850, 6800), 0xFF, 16_385, biased=False),
)


def chip_of(abilities: int | None) -> Chip:
    """Firmware that tells no abilities drives a DW1000. A chip of a later release is taken for our newest."""
    return CHIPS[min((abilities or 0) >> CHIP_SHIFT & CHIP_MASK, len(CHIPS) - 1)]


def chip_with_id(device_id: int) -> Chip | None:
    return next((chip for chip in CHIPS if device_id in chip.device_ids), None)


def unshared(radio: RadioSettings, chips: Iterable[Chip]) -> str | None:
    """A whole sentence if these chips cannot all be given the same settings, though each may take them.

    The byte 0xc0 is a DW1000's least power and close to a DW3000's most.
    """
    names = sorted({chip.name for chip in chips})
    if not radio.power or len(names) < 2:
        return None
    return (
        f"power {radio.power:#04x} is a different gain on a {' and on a '.join(names)}, and this network has both: "
        "leave --power out, and give each board its own with `rangeslot flash --power`."
    )
