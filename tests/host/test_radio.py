"""The host's table of what each chip can do."""

import pytest

from rangeslot.errors import InputError
from rangeslot.radio import CHIPS, RadioSettings, chip_of, chip_with_id, unshared
from rangeslot_protocol.fields import CHIP_SHIFT, DIRECT_SPI, RANGED_REPORTS

DW1000, DW3000 = CHIPS


@pytest.mark.parametrize(
    ("settings", "lacking"),
    [
        ({}, [None, None]),
        ({"prf_mhz": 16, "rate_kbps": 850, "preamble": 4096, "code": 4, "power": 0xC3}, [None, None]),
        ({"channel": 9}, ["channel 9", None]),
        ({"channel": 2}, [None, "channel 2"]),
        ({"rate_kbps": 110}, [None, "110 kb/s"]),
        ({"power": 0xFD}, ["power 0xfd", None]),
    ],
)
def test_each_chip_names_what_it_lacks(settings, lacking):
    assert [chip.lacks(RadioSettings(**settings)) for chip in CHIPS] == lacking


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channel": 9, "rate_kbps": 110}, "110 is not possible on channel 9: use 850, 6800"),
        ({"channel": 9, "power": 0xFF}, "coarse gain 3.*use 0xfe"),
        ({"channel": 2, "power": 0xFD}, "1 to 223"),
        ({"rate_kbps": 110, "power": 0xFD}, "1 to 223"),
        ({"power": 256}, "1 to 255"),
    ],
)
def test_settings_that_no_chip_can_do_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        RadioSettings(**settings)


def test_a_chip_is_found_by_abilities_or_by_its_id():
    others = RANGED_REPORTS | DIRECT_SPI
    assert [chip_of(abilities) for abilities in (None, others, others | 1 << CHIP_SHIFT)] == [DW1000, DW1000, DW3000]
    assert [chip_with_id(known) for known in (0xDECA0130, 0xDECA0302, 0xDECA0312)] == [DW1000, DW3000, DW3000]
    assert [chip_with_id(unknown) for unknown in (0, 0xFFFFFFFF, 0xDECA0304)] == [None] * 3


def test_only_the_recommended_power_suits_a_mixed_network():
    quiet = RadioSettings(power=0xC0)
    assert "0xc0 is a different gain on a DW1000 and on a DW3000" in unshared(quiet, [DW3000, DW1000, DW3000])
    assert unshared(quiet, [DW3000, DW3000]) is None
    assert unshared(RadioSettings(), CHIPS) is None
