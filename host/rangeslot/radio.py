"""Radio settings, and the airtime that follows from them (DW1000 User Manual 2.09)."""

from dataclasses import dataclass

from rangeslot.errors import InputError

_FIRST_CODE = {  # by PRF and channel
    16: {1: 1, 2: 3, 3: 5, 4: 7, 5: 3, 7: 7},
    64: {1: 9, 2: 9, 3: 9, 4: 17, 5: 9, 7: 17},
}
_CODES = {16: 2, 64: 4}
_SYMBOL_TICKS = {16: 63_488, 64: 65_024}
_PREAMBLES = (64, 128, 256, 512, 1024, 1536, 2048, 4096)
_RATES = {110: (64, 524_288, 524_288), 850: (8, 65_536, 65_536), 6800: (8, 65_536, 8_192)}  # SFD; header, data bit
_POWER_OFF = 0xE0


def _require(name: str, value: int, allowed: list[int], context: str = "") -> None:
    if value not in allowed:
        raise InputError(f"{name} {value} is not possible{context}: use {', '.join(map(str, allowed))}.")


@dataclass(frozen=True)
class RadioSettings:
    """`code` 0 picks the channel's first preamble code; `power` is one byte of TX_POWER, 0 the recommended one."""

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
        if not 0 <= self.power < _POWER_OFF:
            raise InputError(f"power {self.power} is no TX_POWER byte: use 1 to 223, or 0 for the recommended one.")

    def airtime_ticks(self, length: int) -> int:
        """The airtime of a frame of `length` bytes, its FCS included."""
        sfd, header_bit, data_bit = _RATES[self.rate_kbps]
        bits = 8 * length
        parity = 48 * -(-bits // 330)
        return (self.preamble + sfd) * _SYMBOL_TICKS[self.prf_mhz] + 21 * header_bit + (bits + parity) * data_bit
