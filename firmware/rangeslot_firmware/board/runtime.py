"""Keeps MicroPython's own work going, which it does only at jumps in bytecode and in calls that wait.

A Pico's USB stack is such work. For 17 ms after its port is opened it gets an event every millisecond, into a queue
of 16, and one more that is lost leaves the port deaf until the next reset (shared/tinyusb/mp_usbd_cdc.c).
An ESP32-S3 runs the same stack, but we know no safe switch for its events, so it has `run_pending` alone.
"""

import gc
import sys

import machine
from micropython import const

_USB = sys.platform == "rp2"
_NAME = sys.implementation._machine.split()[-1].replace("-", "")  # such as ESP32S3FN8 or RP2350RISCV
_LATER, _FIRST = ("RP2350", "RP2040") if _USB else ("ESP32-S3", "ESP32")
PROCESSOR = _LATER if _NAME.startswith(_LATER.replace("-", "")) else _FIRST
_USB_INTE = 0x50110090  # RP2040 Datasheet, 4.1.4; the pico-sdk's headers give the RP2350 the same address and bit
_USB_INTE_SET = 0x50112090
_USB_INTE_CLEAR = 0x50113090
_FRAME_START = const(1 << 17)
_ESP32_HZ = const(240_000_000)  # Espressif's rating; MicroPython starts at 160 MHz
_RP2040_HZ = const(120_000_000)  # for the peripherals too: the fastest within its rating that divides to SPI's 20 MHz
_RP2350_HZ = const(150_000_000)  # as it starts, but its peripherals start at 48 MHz


def set_clock() -> None:
    """Call it before anything is timed."""
    try:
        if sys.platform == "esp32":
            machine.freq(_ESP32_HZ)
        elif _NAME.startswith(PROCESSOR):
            hz = _RP2040_HZ if PROCESSOR == "RP2040" else _RP2350_HZ
            machine.freq(hz, hz)  # type: ignore[call-overload]
    except (ValueError, TypeError):
        pass  # some variants are rated for less, and some builds cannot set the second clock


def run_pending(jump: bool = True) -> None:
    """For viper code to call every few milliseconds. The `if` is all that it takes."""
    if jump:
        return


def mute_usb() -> int:
    """Stop those events, before C code that may run for long. Give the result to `unmute_usb`."""
    if not _USB:
        return 0
    enabled = machine.mem32[_USB_INTE] & _FRAME_START
    machine.mem32[_USB_INTE_CLEAR] = _FRAME_START
    return enabled


def unmute_usb(enabled: int) -> None:
    if _USB:
        machine.mem32[_USB_INTE_SET] = enabled


def collect() -> None:
    enabled = mute_usb()
    gc.collect()
    unmute_usb(enabled)
