"""What each chip can do, and which driver a board gets. Only that driver is loaded, as a board's heap is small."""

from micropython import const

from .. import codec
from ..board import runtime
from ..board.bus import Bus
from . import phy
from .driver import read_id, reset

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .interface import Chip

_DW1000 = const(0)  # as in the protocol's `abilities`
_DW3000 = const(1)
_KINDS = {b"\x30\x01\xca\xde": _DW1000, b"\x02\x03\xca\xde": _DW3000, b"\x12\x03\xca\xde": _DW3000}
_ABLE = (((1, 2, 3, 4, 5, 7), 110, 0xDF), ((5, 9), 850, 0xFF))  # channels, the least rate in kb/s, the most power
_TOP_COARSE_GAIN = const(3)  # of a DW3000's power; forbidden on channel 9


def takes(kind: int, radio: codec.Radio) -> bool:
    channels, least_kbps, most_power = _ABLE[kind]
    if radio.channel not in channels or radio.rate_kbps < least_kbps or not 0 <= radio.power <= most_power:
        return False
    return phy.sound(radio) and (radio.channel != 9 or radio.power & _TOP_COARSE_GAIN != _TOP_COARSE_GAIN)


def valid(radio: codec.Radio) -> bool:
    """Whether some chip takes these settings."""
    return takes(_DW1000, radio) or takes(_DW3000, radio)


def identify(bus: Bus) -> bytes:
    """The device id. Nothing is written: what one chip takes for a harmless write, the other may take for a command."""
    device_id = read_id(bus)
    if device_id in _KINDS:
        return device_id
    reset(bus)  # other firmware may have left it asleep
    return read_id(bus)


def driver_for(device_id: bytes, bus: Bus, amplifier: bool) -> "Chip | None":
    kind = _KINDS.get(device_id)
    if kind is None:
        return None
    chip: Chip
    usb = runtime.mute_usb()
    runtime.collect()  # garbage under a module would leave a small heap in pieces
    if kind == _DW1000:
        from .dw1000.chip import DW1000

        chip = DW1000(kind, device_id, bus, amplifier)
    else:
        from .dw3000.chip import DW3000

        chip = DW3000(kind, device_id, bus)
    runtime.unmute_usb(usb)
    return chip
