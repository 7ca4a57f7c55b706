"""The parts that a board has in either role, and the care of its radio."""

import os
from time import sleep_ms, ticks_diff, ticks_us

import machine
from micropython import const

from .. import codec
from ..bits import copy, get, same
from ..board import restarts, runtime
from ..board.bus import Bus
from ..board.memory import IO, RX, STAMP, STATE, TX
from ..board.settings import Settings
from ..link.port import Port
from ..mac import frames
from ..mac.slots import FAILURES, NETWORK, SESSION, Mac
from ..mac.sync import Origin
from ..radio import chips
from ..ranging import peers
from ..ranging.reports import PROBING
from ..security import keys
from . import hooks
from .notices import Notices

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..radio.interface import Chip

NO_ADDRESS = const(255)
_WATCHDOG_MS = const(3000)
_LONELY_SUPERFRAMES = const(32)
_STUCK_SENDS = const(4)
_TEST_FRAME = const(0x3F)  # no message has this kind
_TEST_OFFSET = const(2_500_000)  # 20 ms


class Station:
    def __init__(self, restart_cause: int) -> None:
        self.settings = Settings(chips.valid)
        self.counters = codec.Counters()
        self.origin = Origin()
        self.mac = Mac(self.counters, self.origin)
        self.hello = codec.Hello()
        self.profile = self.hello.profile
        # An ESP32 keeps machine code and SPI's driver in the memory that its heap grows into, so those come first.
        self.seal = keys.load()
        self._chip = self._find_chip()
        runtime.collect()  # the buffers then fill the gaps that loading has left
        self.hook = hooks.load(self.counters)
        self.port = Port()  # after the hook, so that Ctrl-C can still stop one that never finishes loading
        self.notices = Notices(self.profile, self.hook, self.seal)
        self.following = False  # as a node, a gateway whose beacons still come
        self._header = codec.AirHeader()
        self._header.control = codec.FRAME_CONTROL
        self._header.destination = 0xFFFF
        self._quiet = 0
        self._last_stamp = bytearray(5)
        self._describe(restart_cause)
        self.watchdog = machine.WDT(timeout=_WATCHDOG_MS)
        self.start_radio()

    def _describe(self, restart_cause: int) -> None:
        unique_id = machine.unique_id()[:8]
        profile = self.profile
        profile.protocol = codec.VERSION
        profile.identity[: len(unique_id)] = unique_id
        profile.token = get(bytearray(os.urandom(4)), 0, 4)
        profile.restart = restart_cause
        profile.false_starts = restarts.false_starts()
        profile.payload_bytes = self.hook.payload_bytes
        profile.compute_us = min(min(self._time_compute() for _ in range(3)), 0xFFFF)
        self.hello.id_bytes = len(unique_id)
        self.hello.network = self.settings.network
        if self.seal:
            self.hello.key_id = self.seal.key_id

    def _time_compute(self) -> int:
        beacon = codec.Beacon()
        began = ticks_us()
        beacon.pack(IO, RX)
        beacon.unpack(IO, RX)
        took_us = ticks_diff(ticks_us(), began)
        if self.seal:  # the host allows a control slot three and a half of these, and needs under two seals in it
            self.seal.close(self.begin_frame(codec.BEACON) + codec.Beacon.SIZE)
            took_us = (took_us + ticks_diff(ticks_us(), began)) >> 1
        return took_us

    def antenna_delay(self) -> int:
        return self.settings.antenna_delay or (self._chip.antenna_delay if self._chip else 0)

    def takes(self, radio: codec.Radio) -> bool:
        """Whether this board's chip can do these settings. Until one has been found, whether any can."""
        return chips.takes(self._chip.kind, radio) if self._chip else chips.valid(radio)

    def start_radio(self, radio: "codec.Radio | None" = None) -> bool:
        """Reset the radio and set it up, with the stored settings unless told. Its clock starts anew."""
        hello = self.hello
        self._quiet = 0
        chip = self._chip = self._chip or self._find_chip()
        if not chip:
            return False
        if not self.takes(self.settings.radio):
            self.settings.use_default_radio()
        radio = radio or self.settings.radio
        antenna_delay = self.antenna_delay()
        try:
            hello.fault = chip.start(radio, antenna_delay)
        except (ValueError, OSError):  # the reset pin cannot be driven
            hello.fault = codec.FAULT_BAD_PINS
        hello.device_id[:] = chip.device_id
        hello.abilities = chip.kind << codec.CHIP_SHIFT
        if hello.fault:
            return False
        self.mac.attach(chip, radio, antenna_delay)
        self.bias = self.hook.bias = chip.bias(radio)
        peers.clear(STATE, peers.UNTOLD)  # their times are on the old clock
        STATE[PROBING] = int(self.mac.direct)
        hello.abilities |= codec.RANGED_REPORTS | (codec.DIRECT_SPI if self.mac.direct else 0)
        self.profile.identity[8:] = chip.part_id
        self.profile.access_us = self.mac.access_us
        return True

    def _find_chip(self) -> "Chip | None":
        """Try each pin map. `hello` describes the one on which something answers, or else the first."""
        hello = self.hello
        maps = self.settings.pin_maps
        for pin_map in maps:
            try:
                bus = Bus(pin_map)
                fault, device_id = codec.FAULT_NO_RADIO, chips.identify(bus)
            except (ValueError, OSError):
                fault, device_id = codec.FAULT_BAD_PINS, bytes(4)
            answers = device_id[2:] == b"\xca\xde"  # as all of Decawave's and Qorvo's chips do
            if answers or pin_map is maps[0]:
                hello.fault = fault
                hello.device_id[:] = device_id
                pins = hello.pins
                _, pins.sck, pins.mosi, pins.miso, pins.cs, pins.irq, pins.reset = pin_map
            if answers:
                return chips.driver_for(device_id, bus, self.settings.amplifier)
        return None

    def check_radio(self, patience: int) -> bool:
        """After a superframe: restart a radio that was reset, hangs or has gone deaf. True if its clock was lost.

        It counts as deaf after `patience` whole superframes without a frame; 0 says that none is expected.
        """
        mac = self.mac
        self._quiet = 0 if self._has_heard() else self._quiet + 1
        broken = not mac.intact() or STATE[FAILURES] >= _STUCK_SENDS
        if broken or 0 < patience == self._quiet:
            quiet = self._quiet
            self.counters.recoveries = (self.counters.recoveries + 1) & 0xFFFF
            self.start_radio()
            self._quiet = quiet  # if the silence is real, one restart is enough
            return True
        if self._quiet >= _LONELY_SUPERFRAMES:
            self.start_radio()
            return True
        if self._quiet:
            mac.recover()  # an error that raised no interrupt leaves the receiver off
        return False

    def _has_heard(self) -> bool:
        """A hung chip may offer its last frame for ever, so only a new stamp shows that it hears."""
        fresh = not same(IO, STAMP, self._last_stamp, 0, len(self._last_stamp))
        copy(self._last_stamp, 0, IO, STAMP, len(self._last_stamp))
        return fresh

    def excuse_silence(self) -> None:
        """We were not keeping time ourselves, so this superframe says nothing about the receiver."""
        self._quiet = -1

    def calibrate(self, antenna_delay: int) -> None:
        self.settings.antenna_delay = antenna_delay
        self.save_settings()

    def save_settings(self) -> None:
        """Store the settings and apply them."""
        try:
            self.settings.save()
        except OSError:
            self.settings.unreadable = True  # they hold until the next restart, and `hello` tells the host
        self.start_radio()

    def self_test(self) -> bool:
        """Sending draws the most current: see that long frames go out and that the radio keeps its settings."""
        mac = self.mac
        mac.recover()
        sent = 0
        self.origin.rate = 0
        for _ in range(8):
            self.watchdog.feed()
            self.origin.high = mac.now()
            mac.anchor()
            self.begin_frame(_TEST_FRAME)
            sent += mac.send(TX + codec.MAX_FRAME, _TEST_OFFSET)
            sleep_ms(1)
        return sent >= 6 and mac.intact()

    def set_network(self, network: int) -> None:
        """It shows in our frames from the next `set_address`."""
        self._header.network = STATE[NETWORK] = network

    def set_address(self, address: int, session: int) -> None:
        self._header.source = STATE[peers.ADDRESS] = address
        self._header.session = STATE[SESSION] = session
        self._header.pack(IO, TX)

    def begin_frame(self, kind: int) -> int:
        """Mark the frame at TX, whose header stays from `set_address`. Returns where the body goes."""
        IO[TX + frames.KIND] = kind
        return TX + frames.BODY

    def sealed(self, end: int) -> int:
        """Seal the control frame at TX if we have a key. Returns its end."""
        return self.seal.close(end) if self.seal else end

    def say_hello(self) -> None:
        hello = self.hello
        hello.radio = self.settings.radio
        hello.antenna_delay = self.settings.antenna_delay
        hello.bad_settings = int(self.settings.bad())
        self.port.post(codec.HELLO, hello)
