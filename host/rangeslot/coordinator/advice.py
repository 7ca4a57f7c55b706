"""What a board's faults mean, and their cure, in one sentence each."""

from collections.abc import Mapping, Sequence
from typing import Any

from rangeslot import timing
from rangeslot.coordinator.rounds import SHORT_ECHO_RADIUS_M
from rangeslot.radio import CHIPS, chip_with_id
from rangeslot_protocol import VERSION
from rangeslot_protocol.fields import MAX_BOARDS

_MAKER = 0xDECA  # the top half of a device id
_SPECIFIED_PREAMBLES = {110: (1536, 4096), 850: (128, 1024), 6800: (64, 1024)}  # by rate: User Manual 2.09, table 31
_SHIFT_RANGES = {"channel": "channel", "prf_mhz": "PRF", "rate_kbps": "rate", "preamble": "preamble", "power": "power"}


def radio_fault(hello: Any) -> str | None:
    """The end of a sentence that starts with the board, or None when its radio is well."""
    pins = hello.pins
    used = f"SCK {pins.sck}, MOSI {pins.mosi}, MISO {pins.miso}, CS {pins.cs}, IRQ {pins.irq}, RST {pins.reset}"
    device_id = int.from_bytes(hello.device_id, "little")
    if hello.fault == "none":
        return None
    chip = chip_with_id(device_id)
    name = chip.name if chip else "radio"
    known = " or ".join(each.name for each in CHIPS)
    if hello.fault == "no_radio" and chip:
        return (
            f"has a {name} (DEV_ID {device_id:#010x}), which its firmware does not drive: run `rangeslot flash` on it."
        )
    if hello.fault == "no_radio" and device_id >> 16 == _MAKER:
        return f"has a radio that this firmware does not know (DEV_ID {device_id:#010x}): use a board with a {known}."
    advice = {
        "no_radio": f"finds no {known} (DEV_ID reads {device_id:#010x} on pins {used}): check the radio's wiring and "
        "3.3 V supply, or choose its pin map with `rangeslot flash --pins`.",
        "unstable_spi": f"loses its {name} after start-up, or cannot write to it or tune it (pins {used}): check the "
        "MOSI wire and the supply, and shorten the SPI wires.",
        "dead_irq": f"sees no signal on the {name}'s IRQ line: check that it is wired to pin {pins.irq}.",
        "bad_pins": f"cannot use the pins {used}: choose its pin map with `rangeslot flash --pins`.",
    }
    return advice.get(str(hello.fault), f"reports radio fault {hello.fault}: upgrade rangeslot to learn its meaning.")


def unspecified_preamble(radio: Mapping[str, int]) -> str | None:
    """A whole sentence, or None for a rate and a preamble that the chip's manual has tuning for."""
    rate, preamble = radio["rate_kbps"], radio["preamble"]
    least, most = _SPECIFIED_PREAMBLES.get(rate, (preamble, preamble))
    if least <= preamble <= most or radio.get("channel") == 9:  # a DW3000's tuning does not depend on the rate
        return None
    return (
        f"the DW1000's manual has no tuning for a preamble of {preamble} at {rate} kb/s, so real boards may lose "
        f"frames: use a preamble of {least} to {most} at this rate."
    )


def stale_calibration(before: Mapping[str, int], after: Mapping[str, int]) -> str | None:
    """A whole sentence for calibrated boards whose radio settings change, or None if their ranges stay as they are."""
    changed = ", ".join(word for key, word in _SHIFT_RANGES.items() if before[key] != after[key])
    if not changed:
        return None
    return f"the new radio settings ({changed}) shift the ranges of calibrated boards: run `rangeslot calibrate` again."


def other_version(version: int) -> str:
    cure = "run `rangeslot flash` on it" if version < VERSION else "upgrade rangeslot, or run `rangeslot flash` on it"
    return f"runs firmware of protocol version {version}, and this host speaks version {VERSION}: {cure}."


def refusal(refused: Any, radius_m: float) -> str:
    if refused.reason == "protocol":
        return other_version(refused.profile.protocol)
    if refused.reason == "too_far":
        metres = timing.ticks_to_ps(refused.flight) * timing.LIGHT_IN_AIR_M_S / 1e12
        return f"is {metres:.0f} m from the gateway, outside the cell's radius of {radius_m:g} m: raise --radius."
    return f"cannot join, as a network holds {MAX_BOARDS} boards: give it another with `rangeslot flash --network`."


def restarts(count: int, cause: str) -> str:
    """`cause` is that of the last."""
    if cause in ("watchdog", "crash"):
        return (
            f"has restarted {count} times in a short while, last by a {cause}: look for a call in its hook.py that "
            "blocks for seconds or takes all memory, and else check its supply."
        )
    return f"has restarted {count} times in a short while: check its supply, as the radio draws 160 mA in bursts."


def recoveries(count: int) -> str:
    return f"has had to restart its radio {count} times: check the radio's supply and wiring."


def twin(other: str) -> str:
    return f"has the same unique id as {other}, so it goes by its radio's part id too: name it by that longer id."


def old_firmware(names: Sequence[str]) -> str:
    return (
        f"ranges come slowly and with no quality figure, because of older firmware on {', '.join(names)}: "
        f"run `rangeslot flash` on {'each' if len(names) > 1 else 'it'}."
    )


def too_slow(wanted_hz: float, rate_hz: float, polled: bool, by_port: bool) -> str:
    cause = "the network is no faster: use fewer boards or a faster data rate"
    if polled:
        cause = f"they are polled: give every board this firmware and keep --radius within {SHORT_ECHO_RADIUS_M} m"
    elif by_port:
        cause = "the port does not work at 921600 baud: try a direct cable to the gateway"
    return f"ranges come about {rate_hz:.3g} times a second, not {wanted_hz:g}, as {cause}, or lower --hz."


def refuses(what: str) -> str:
    return f"cannot take this host's {what}: run `rangeslot flash` on it, and try a smaller --radius."


def other_gateway(network: int) -> str:
    return (
        f"waits, as another gateway runs network {network:#06x} and does not stand down: stop that one's host, or "
        "restart it if it has older firmware, or give your boards another id with `rangeslot flash --network`."
    )


def other_key(ours: str | None, theirs: str | None) -> str:
    """Both are ids of keys."""
    if not ours:
        return f"has a network key (id {theirs}): give its file as --key-file, or run `rangeslot flash --no-key`."
    has = f"another key (id {theirs})" if theirs else "no key"
    return f"has {has}, and the key file has the id {ours}: run `rangeslot flash --key-file` on every board."


def planner_failed(error: Exception) -> str:
    return f"planning failed ({error!r}), so the boards keep their schedule: try another --scheduler, and report this."


TOO_LONG = "the schedule's times are too long for the boards: use fewer boards, a faster data rate or a smaller radius."
AMPLIFIER = (
    "an amplifier may take even the default power past the legal limit: check your region's rules, and lower it with "
    "--power. The range bias is corrected for a module without one, so ranges may be off by a further 10 cm or more."
)
MAY_NEED_CALIBRATION = (
    "is calibrated: if its channel, PRF, rate, preamble, power or amplifier has changed, run "
    "`rangeslot calibrate` again."
)
SLOW_SPI = (
    "drives its radio through MicroPython's SPI, so it slows the network and gives no quality figure. An ESP32-S3 and "
    "a Pico 2 always do. On a first ESP32 or Pico, try the MicroPython that `rangeslot flash` installs."
)
HOOK_FAILS = "has a hook.py that raises exceptions, which costs its payloads: try the hook on the mock."
BAD_SETTINGS = (
    "cannot read or write its settings.json and may lose its settings, or has radio settings there that its chip "
    "lacks and uses the defaults: run `rangeslot flash` on it."
)
