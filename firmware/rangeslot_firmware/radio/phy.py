"""The frame on the air, which is the same for every chip (IEEE 802.15.4's UWB PHY)."""

from array import array

from .. import codec

_FIRST_CODES = {  # by PRF, then by channel
    16: b"\x00\x01\x03\x05\x07\x03\x00\x07\x00\x03",
    64: b"\x00\x09\x09\x09\x11\x09\x00\x11\x00\x09",
}
_PREAMBLES = (64, 128, 256, 512, 1024, 1536, 2048, 4096)
_RATES = {110: (64, 8205, 8205), 850: (8, 1026, 1026), 6800: (8, 1026, 128)}  # SFD symbols; ns in a header, a data bit


def sound(radio: codec.Radio) -> bool:
    """For a channel that exists."""
    if radio.prf_mhz not in _FIRST_CODES or radio.rate_kbps not in _RATES or radio.preamble not in _PREAMBLES:
        return False
    return 0 <= radio.code - _FIRST_CODES[radio.prf_mhz][radio.channel] < (2 if radio.prf_mhz == 16 else 4)


def sfd_symbols(radio: codec.Radio) -> int:
    return _RATES[radio.rate_kbps][0]


def preamble_us(radio: codec.Radio) -> int:
    """From the start of a frame to its RMARKER, rounded up."""
    return (radio.preamble + sfd_symbols(radio)) * (994 if radio.prf_mhz == 16 else 1018) // 1000 + 1


def airtimes_us(radio: codec.Radio) -> array:
    """The airtime of a frame by its length without the FCS."""
    _, header_ns, bit_ns = _RATES[radio.rate_kbps]
    start = preamble_us(radio)
    times = array("H")
    for length in range(codec.MAX_FRAME + 1):
        bits = 8 * (length + 2)
        times.append(start + (21 * header_ns + (bits + 48 * ((bits + 329) // 330)) * bit_ns) // 1000 + 1)
    return times
