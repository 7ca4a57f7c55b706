"""How long things take on a network: units, the packet length τ, the guard, and the superframe's shape."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil

from rangeslot.errors import InputError
from rangeslot.radio import RadioSettings

LIGHT_IN_AIR_M_S = 299_702_547
US = 10**6  # in picoseconds, as every time here
GUARD_PS = 2 * US  # the least: real clocks are worse than modelled ones
GRID_PS = 8013  # the delayed send's 512 ticks, rounded for the schedulers
DEFAULT_ECHOES = 12

_TICK_PS = Fraction(10**12, 128 * 499_200_000)
_REPORT_BYTES = 21  # header, send stamp and FCS
_ECHO_BYTES, _SHORT_ECHO_BYTES, _RANGE_BYTES = 4, 3, 5
_SEAL_BYTES = 12
_LONGEST_FRAME = 127
_TURNAROUND_PS = 8 * US  # a DW1000's power-up. A chip that needs more counts the rest in its service time
_EDGE_SEARCH_PS = 60 * US  # the longest, from the end of the PHY header (DW1000 User Manual 7.2.17)
_MARGIN = Fraction(104, 100)
_BEACON_MARGIN = Fraction(5, 4)
_DEFAULT_SERVICE_US = 560  # covers the ESP32 model on a lossy channel; from three boards up, through machine.SPI too

_FRAMING_SLOTS = 4  # two for the nodes to digest the beacon, two for the gateway to make the next
_CONTROL_SHARE = Fraction(95, 1000)
_SUPERFRAME_PS = 100_000 * US
_LONGEST_SUPERFRAME_GRID = 1 << 27
_MOST_CYCLES = 110
_MOST_SLOTS = 200
SETTLED_SLOTS = 4
SURVEY_SLOTS = 20


def ticks_to_ps(ticks: int) -> int:
    return round(ticks * _TICK_PS)


def grid_to_ps(steps: int) -> int:
    return ticks_to_ps(512 * steps)


def grid_to_s(steps: int) -> float:
    return grid_to_ps(steps) / 1e12


def ps_to_ticks(ps: int) -> int:
    return ceil(ps / _TICK_PS)


def ps_to_grid(ps: int) -> int:
    """Rounded up, but a time that came from `grid_to_ps` goes back to its own step."""
    return ceil((ps - 1) / (512 * _TICK_PS))


def flight_ps(metres: float) -> int:
    return round(metres / LIGHT_IN_AIR_M_S * 1e12)


@dataclass(frozen=True)
class Pace:
    """How fast a board is. The first two figures come from its boot; the others are 0 until it has run a schedule."""

    access_us: int
    compute_us: int
    service_us: int = 0
    busy_us: int = 0

    @property
    def measured(self) -> bool:
        return bool(self.service_us and self.busy_us)


@dataclass(frozen=True)
class Report:
    """The longest report under one schedule. With any `ranges` it is a `ranged_report`, whose echoes are short."""

    radio: RadioSettings
    echoes: int
    payload_bytes: int = 0
    ranges: int = 0
    sealed: bool = False

    @classmethod
    def for_span(
        cls, radio: RadioSettings, span: int, echoes: int, payload_bytes: int = 0, ranges: int = 0, sealed: bool = False
    ) -> "Report":
        bare = cls(radio, 0, payload_bytes, ranges, sealed)
        room = (_LONGEST_FRAME - bare._bytes) // bare._echo_bytes
        return cls(radio, max(0, min(span - 1, echoes, room)), payload_bytes, ranges, sealed)

    @property
    def _echo_bytes(self) -> int:
        return _SHORT_ECHO_BYTES if self.ranges else _ECHO_BYTES

    @property
    def _bytes(self) -> int:
        fixed = _REPORT_BYTES + _SEAL_BYTES * self.sealed
        return fixed + self.payload_bytes + _RANGE_BYTES * self.ranges + self._echo_bytes * self.echoes

    @property
    def airtime_ps(self) -> int:
        return ticks_to_ps(self.radio.airtime_ticks(self._bytes))

    @property
    def reception_ps(self) -> int:
        """From its start until the receiver has its stamp, which for a short frame is after its end."""
        return max(self.airtime_ps, ticks_to_ps(self.radio.airtime_ticks(0)) + _EDGE_SEARCH_PS)

    def least_packet_ps(self, pace: Pace) -> int:
        """The τ under which a measured board starts to lose frames."""
        return max(self.reception_ps + pace.service_us * US + _TURNAROUND_PS, pace.busy_us * US)

    def packet_ps(self, pace: Pace) -> int:
        """The τ to plan with: a margin on what the board measured, or a generous guess until it has."""
        if not pace.measured:
            return self.wide_packet_ps(pace)
        return self.reception_ps + ceil((self.least_packet_ps(pace) - self.reception_ps) * _MARGIN)

    def wide_packet_ps(self, pace: Pace) -> int:
        """A τ with room to spare, for the survey and the harness's baseline."""
        guess = self.reception_ps + (8 * pace.access_us + pace.compute_us + 150) * US
        return max(guess, self.least_packet_ps(pace) * 3 // 2)


def default_packet_ps(nodes: int) -> int:
    """τ for ESP32 boards at the default radio settings, for planning with no board at hand."""
    return Report.for_span(RadioSettings(), nodes, DEFAULT_ECHOES).packet_ps(Pace(0, 0, _DEFAULT_SERVICE_US, 1))


def control_slot_ps(radio: RadioSettings, pace: Pace, radius_m: float) -> int:
    """Room for the longest frame, a round trip across the cell, and making or digesting a control message."""
    work_us = 6 * pace.access_us + 7 * pace.compute_us // 2 + 100
    return ticks_to_ps(radio.airtime_ticks(_LONGEST_FRAME)) + 2 * flight_ps(radius_m) + work_us * US


def beacon_slot_ps(beacon_us: int) -> int:
    """The control slot of a gateway that needs this long for a beacon. It has two slots to make it in."""
    return ceil(beacon_us * US * _BEACON_MARGIN / 2)


def _settled_superframe_ps(slot_ps: int) -> int:
    return max(_SUPERFRAME_PS, ceil((SETTLED_SLOTS + _FRAMING_SLOTS) * slot_ps / _CONTROL_SHARE))


def guard_ps(slot_ps: int, longest_cycle_ps: int) -> int:
    """Twice the error that a board admits to after missing two beacons: 2 ppm of three superframes, and 160 ns."""
    filled_ps = _settled_superframe_ps(slot_ps) + longest_cycle_ps
    two_cycles_ps = (SURVEY_SLOTS + _FRAMING_SLOTS) * slot_ps + 2 * longest_cycle_ps
    superframe_ps = min(max(filled_ps, two_cycles_ps), grid_to_ps(_LONGEST_SUPERFRAME_GRID))
    return max(GUARD_PS, 2 * (3 * superframe_ps // 480_000 + 170_000))


def superframe(slot_ps: int, slots: int, cycle_ps: int) -> dict[str, int]:
    """The timetable's fields for the shape of a superframe. With no cycle, control slots fill it."""
    slot, cycle = ps_to_grid(slot_ps), ps_to_grid(cycle_ps)
    wanted = ps_to_grid(_settled_superframe_ps(slot_ps))
    if cycle:
        control = (slots + _FRAMING_SLOTS) * slot
        fitting = (_LONGEST_SUPERFRAME_GRID - 1 - control) // cycle
        cycles = min(max(2, -((control - wanted) // cycle)), _MOST_CYCLES, fitting)
        if cycles < 1:
            raise InputError(
                f"a report cycle of {cycle_ps / 1e12:.3g} s and the control slots do not fit a superframe, which lasts "
                "1.07 s at most: use fewer boards, a faster data rate or a smaller radius."
            )
    else:
        cycles = 0
        slots = max(2 * SETTLED_SLOTS, min(ps_to_grid(_SUPERFRAME_PS) // slot - _FRAMING_SLOTS, _MOST_SLOTS))
    period = (slots + _FRAMING_SLOTS) * slot + cycles * cycle
    return {"period": period + period % 2, "slot": slot, "slots": slots, "cycle": cycle, "cycles": cycles}
