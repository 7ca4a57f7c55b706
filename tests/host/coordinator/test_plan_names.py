"""A stored plan's names are matched as those of a site file are."""

from types import SimpleNamespace

import pytest

from rangeslot.coordinator.planning import match_names
from rangeslot.errors import InputError


def test_case_does_not_tell_a_plans_names_apart():
    boards = SimpleNamespace(names=["Gate", "Door"])
    assert match_names(boards, {"door": 1, "GATE": 0}) == {"Gate": 0, "Door": 1}
    with pytest.raises(InputError, match="names gate"):
        match_names(boards, {"Door": 1, "Gate": 0, "gate": 2})
