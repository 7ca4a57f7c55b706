"""Marks that run a test on each chip."""

import pytest

BOTH_CHIPS = pytest.mark.parametrize("chip", ["dw1000", "dw3000"])
BOTH_CHIPS_LONG = pytest.mark.parametrize("chip", ["dw1000", pytest.param("dw3000", marks=pytest.mark.long)])
