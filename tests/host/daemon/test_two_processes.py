"""The daemon against `rangeslot mock` in another process. benchmarks/daemon.py times the same outages."""

import math
import signal
import subprocess
import sys

import pytest

if sys.platform != "linux":
    pytest.skip("needs Linux's pseudo-terminals and /proc", allow_module_level=True)

from outages import OUTAGES, PATIENCE_S, POSITIONS, RANGESLOT, Site, is_whole_schedule, pcap_frames, survive
from rangeslot.daemon import events
from rangeslot.errors import BoardError


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site"), seed=77) as site:
        yield site


def test_they_reach_a_running_schedule_and_the_true_ranges(site):
    def complete(event):
        return event["event"] == "ranges" and all(len(row) == 2 for row in event["ranges_m"].values())

    assert site.first_schedule["adopted"] is False
    ranges_m = site.wait_for(complete)["ranges_m"]
    measured = sorted(metres for a, row in ranges_m.items() for b, metres in row.items() if a < b)
    true = sorted(math.dist(p, q) for a, p in POSITIONS.items() for b, q in POSITIONS.items() if a < b)
    assert measured == pytest.approx(true, abs=0.15)


def test_a_second_daemon_is_told_that_the_port_is_busy(site):
    port = site.port
    second = subprocess.run([*RANGESLOT, "run", "--port", port, "--json"], capture_output=True, text=True)
    assert (second.returncode, second.stdout, second.stderr.count("\n")) == (3, "", 1)
    assert f"the port {port} is busy" in second.stderr


@pytest.mark.parametrize("outage", OUTAGES, ids=lambda outage: outage.__name__)
def test_the_daemon_survives(site, outage):
    survive(site, outage, hold_s=2.0 if outage.__name__ == "host_stops_reading" else 0.0)
    assert site.daemon.poll() is None


def test_sigterm_stops_it_cleanly_and_a_program_adopts_the_network(site):
    site.daemon.send_signal(signal.SIGTERM)
    complaints = site.daemon.communicate(timeout=PATIENCE_S)[1]
    assert (site.daemon.returncode, "Traceback" in complaints, "could not" in complaints) == (0, False, False)
    assert len(pcap_frames(site.pcap.read_bytes())) > 50
    stream = events(port=site.port, state=site.state, duration=PATIENCE_S)
    assert next(filter(is_whole_schedule, stream))["adopted"] is True
    stream.close()
    site.start()  # the port is free again


def test_a_program_learns_of_a_missing_port(tmp_path):
    with pytest.raises(BoardError, match="there is no port"):
        next(events(port=tmp_path / "ttyUSB9"))
