"""The `rig` fixture. pytest loads this file in every project that has rangeslot installed, so it imports no more."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from pytest import TerminalReporter

    from rangeslot_hil.harness.fixture import RigUnderTest

_MOCK = "rangeslot_mock"


def pytest_addoption(parser: pytest.Parser) -> None:
    about = "run tests that use the `rig` fixture on the hardware in this rig file (default: simulated boards)"
    parser.getgroup("rangeslot").addoption("--rangeslot-rig", metavar="FILE", help=about)
    parser.addini(_MOCK, "the rig file or CSV of positions that the `rig` fixture simulates (default: four boards)")


def pytest_configure(config: pytest.Config) -> None:
    about = "the test needs simulated boards, set up in this way; it is skipped on hardware"
    keywords = "layout=None, seed=0, loss=0, board='esp32', chip='dw1000', engine='python'"
    config.addinivalue_line("markers", f"{_MOCK}({keywords}): {about}")
    if config.getoption("rangeslot_rig") is not None and config.getoption("numprocesses", None):
        raise pytest.UsageError("one rig cannot serve several processes: leave -n out when you give --rangeslot-rig.")


@pytest.fixture
def rig(request: pytest.FixtureRequest) -> Iterator["RigUnderTest"]:
    """A joined Rangeslot network to measure: simulated, or the hardware that --rangeslot-rig names."""
    from rangeslot.errors import RangeslotError
    from rangeslot_hil.harness.fixture import RigUnderTest, hardware, simulated

    config = request.config
    rig_file = config.getoption("rangeslot_rig")
    marker = request.node.get_closest_marker(_MOCK)
    if marker and rig_file is not None:
        pytest.skip("needs simulated boards: run it without --rangeslot-rig")
    with ExitStack() as stack:
        try:
            if rig_file is not None:
                testbed = stack.enter_context(hardware(config.invocation_params.dir / rig_file))
            else:
                options = dict(marker.kwargs) if marker else {}
                layout = options.pop("layout", marker.args[0] if marker and marker.args else None)
                testbed = stack.enter_context(simulated(layout or config.getini(_MOCK), config.rootpath, options))
            harness = stack.enter_context(testbed.harness())
        except RangeslotError as error:
            raise pytest.fail.Exception(f"rangeslot: {error}", pytrace=False) from None
        request.node.user_properties.append(("rangeslot_source", testbed.results.source))
        yield RigUnderTest(testbed, harness)


def pytest_terminal_summary(terminalreporter: "TerminalReporter") -> None:
    """Say what the rig was, so that nobody takes a simulated pass for one on hardware."""
    reports = [report for group in terminalreporter.stats.values() for report in group]
    sources = {dict(getattr(report, "user_properties", ())).get("rangeslot_source") for report in reports}
    if "mock" in sources:
        terminalreporter.write_line("rangeslot: the rig was simulated (the mock), not hardware")
    if "hardware" in sources:
        terminalreporter.write_line("rangeslot: the rig was hardware")
