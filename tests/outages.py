"""`rangeslot mock` and `rangeslot run` in two processes, and the outages that the daemon must survive.

Each outage checks that the daemon came back, and returns the seconds from the end of its cause until it had.
The tests use the first half of that and benchmarks/daemon.py the second.
"""

import json
import os
import re
import resource
import select
import signal
import struct
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress

from prometheus_client.parser import text_string_to_metric_families

RANGESLOT = [sys.executable, "-m", "rangeslot"]
POSITIONS = {"gate": (0, 0), "door": (6, 0), "lathe": (6, 8)}
PATIENCE_S = 120
REPORT = str(0x38)  # ranged_report


def scrape(url):
    """Samples by name and labels."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=PATIENCE_S) as response:
        families = text_string_to_metric_families(response.read().decode())
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def pcap_frames(data):
    """The frames of a capture, which must end with a whole record."""
    assert struct.unpack_from("<I", data) == (0xA1B2C3D4,)
    frames, at = [], 24
    while at < len(data):
        (length,) = struct.unpack_from("<I", data, at + 8)
        frames.append(data[at + 16 : at + 16 + length])
        at += 16 + length
    assert at == len(data)
    return frames


class Site:
    """The daemon's standard output is a named pipe, so that its reader can leave and come back."""

    def __init__(self, folder, disk=None, seed=0):
        self.folder, self.seed = folder, seed
        self.disk = disk or folder
        self.state, self.pcap = self.disk / "state.json", self.disk / "air.pcap"
        self.events = []
        self.mock = self.daemon = self._pipe = None
        self._text = b""

    def __enter__(self):
        positions = self.folder / "positions.csv"
        positions.write_text("name,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in POSITIONS.items()))
        command = [*RANGESLOT, "mock", positions, "--seed", str(self.seed)]
        self.mock = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1)
        try:
            self.port = dict(self.mock.stdout.readline().split() for _ in POSITIONS)["gate"]
            os.mkfifo(self.folder / "events")
            self.open_pipe()
            self.start()
            self.first_schedule = self.wait_for(is_whole_schedule)
            self.wait_for(is_healthy)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in filter(None, (self.daemon, self.mock)):
            process.kill()
            process.communicate()
        self.close_pipe()

    def start(self):
        flags = ["--port", self.port, "--json", "--state", self.state, "--pcap", self.pcap, "--metrics", "0"]
        with open(self.folder / "events", "wb") as pipe:
            self.daemon = subprocess.Popen([*RANGESLOT, "run", *flags], stdout=pipe, stderr=subprocess.PIPE, text=True)
        first = self.daemon.stderr.readline()
        assert "metrics are at" in first, first
        self.metrics_url = re.search(r"http://127\.0\.0\.1:\d+/metrics", first)[0]

    def open_pipe(self):
        self._pipe = os.open(self.folder / "events", os.O_RDONLY | os.O_NONBLOCK)

    def close_pipe(self):
        pipe, self._pipe = self._pipe, None
        if pipe is not None:
            os.close(pipe)

    def tell(self, command):
        print(command, file=self.mock.stdin)

    def ask(self, command):
        self.tell(command)
        return self.mock.stdout.readline()

    def replug(self):
        """A daemon started later gets the new name: the old one may by then be another program's."""
        self.port = self.ask("replug gate").split()[1]
        return self.port

    def reports(self):
        """The mock's ground truth."""
        return json.loads(self.ask("truth"))[REPORT]

    def metrics(self):
        return scrape(self.metrics_url)

    def metric(self, name, *labels):
        return self.metrics().get((name, *labels))

    def read(self):
        if self._pipe is None or not select.select([self._pipe], [], [], 0.02)[0]:
            return
        with suppress(BlockingIOError):
            *lines, self._text = (self._text + os.read(self._pipe, 2**20)).split(b"\n")
            self.events += map(json.loads, lines)

    def until(self, done):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (result := done()):
            assert self.daemon.poll() is None, self.daemon.stderr.read()
            assert time.monotonic() < deadline_s, self.events[-10:]
            self.read()
            time.sleep(0.01)
        return result

    def wait_for(self, wanted):
        """The next such event. It and those before it are used up."""
        event = self.until(lambda: next(filter(wanted, self.events), None))
        del self.events[: self.events.index(event) + 1]
        return event

    def pass_time(self, seconds):
        end_s = time.monotonic() + seconds
        while time.monotonic() < end_s:
            self.read()

    def forget(self):
        self.read()
        self.events.clear()


def is_whole_schedule(event):
    return event["event"] == "schedule" and event["purpose"] == "planned" and len(event["delays_s"]) == len(POSITIONS)


def is_healthy(event):
    return event["event"] == "stats" and event["nodes"] == len(POSITIONS) and bool(event["report_cycle_s"])


def is_link(state):
    return lambda event: event["event"] == "link" and event["state"] == state


def is_output_warning(event):
    return event["event"] == "warning" and event["cause"] == "output"


def _back(site, *stages):
    start_s = time.monotonic()
    for stage in stages:
        site.wait_for(stage)
    return time.monotonic() - start_s


def kill_and_restart(site, hold_s):
    site.until(lambda: site.state.exists() and '"planned"' in site.state.read_text())
    stored = json.loads(site.state.read_text())
    captured = site.pcap.read_bytes()
    site.daemon.kill()
    site.daemon.communicate()
    time.sleep(hold_s)
    site.forget()
    start_s = time.monotonic()
    site.start()
    schedule = site.wait_for(is_whole_schedule)
    back_s = time.monotonic() - start_s
    assert (schedule["adopted"], schedule["scheduler"]) == (True, "best")
    assert (schedule["version"], schedule["delays_s"]) == (
        stored["schedule"]["version"],
        stored["schedule"]["delays_s"],
    )
    site.until(lambda: site.pcap.stat().st_size > len(captured))
    assert site.pcap.read_bytes().startswith(captured)
    return back_s


def gateway_reboot(site, hold_s):
    site.tell("off gate")
    site.pass_time(hold_s)
    site.forget()
    site.tell("on gate")
    return _back(site, is_link("restarted"), is_link("up"), is_whole_schedule)


def replug(site, hold_s):
    old = site.port
    site.tell("unplug gate")
    site.wait_for(is_link("down"))
    site.pass_time(hold_s)
    new = site.replug()
    start_s = time.monotonic()
    assert site.wait_for(is_link("up"))["port"] == new != old
    site.wait_for(is_healthy)
    return time.monotonic() - start_s


def corrupted_bytes(site, hold_s):
    damaged = site.metric("rangeslot_serial_damaged_total")
    site.tell("noise gate 0.01")
    site.tell("boot-text gate")
    site.wait_for(is_link("text"))
    site.pass_time(hold_s)
    site.until(lambda: site.metric("rangeslot_serial_damaged_total") > damaged + 10)
    site.tell("noise gate 0")
    site.forget()
    return _back(site, is_healthy)


def host_stops_reading(site, hold_s):
    delivered = site.reports()["delivered"]
    site.daemon.send_signal(signal.SIGSTOP)
    site.pass_time(hold_s)
    assert site.reports()["delivered"] > delivered
    site.forget()
    site.daemon.send_signal(signal.SIGCONT)
    return _back(site, is_healthy, is_healthy)  # the first may tell of what waited in the port


@contextmanager
def _full(site):
    """A disk of the site's own is filled. Without one, a limit on the daemon's file size fails the same writes."""
    if site.disk != site.folder:
        with suppress(OSError), open(site.disk / "ballast", "wb", buffering=0) as ballast:
            while ballast.write(bytes(4096)):
                pass
        yield
        (site.disk / "ballast").unlink()
    else:
        most = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
        limits = resource.prlimit(site.daemon.pid, resource.RLIMIT_FSIZE, (100, most))
        yield
        resource.prlimit(site.daemon.pid, resource.RLIMIT_FSIZE, limits)


def full_disk(site, hold_s):
    site.until(lambda: json.loads(site.state.read_text())["gateway"]["place"]["path"] == site.port)
    stored = site.state.read_bytes()
    with _full(site):
        site.wait_for(is_output_warning)
        new = site.replug()  # which the state has to record
        site.until(lambda: site.metric("rangeslot_output_up", "state") == 0)
        site.pass_time(hold_s)
        site.wait_for(is_healthy)
        captured = site.pcap.read_bytes()
        assert site.state.read_bytes() == stored
    start_s = time.monotonic()
    site.until(lambda: json.loads(site.state.read_text())["gateway"]["place"]["path"] == new)
    site.until(lambda: site.metric("rangeslot_output_up", "pcap") == 1)
    back_s = time.monotonic() - start_s
    assert site.pcap.read_bytes().startswith(captured)
    assert site.metric("rangeslot_output_dropped_total", "pcap") == 0
    return back_s


def closed_pipe(site, hold_s):
    site.close_pipe()
    site.until(lambda: site.metric("rangeslot_output_up", "events") == 0)
    seconds = site.metric("rangeslot_events_total", "stats")
    time.sleep(hold_s)
    site.until(lambda: site.metric("rangeslot_events_total", "stats") > seconds)
    assert site.metric("rangeslot_link_up") == 1
    site.events.clear()
    site.open_pipe()
    return _back(site, lambda event: is_output_warning(event) and "resumed; 0 records" in event["message"])


OUTAGES = (
    kill_and_restart,
    gateway_reboot,
    replug,
    corrupted_bytes,
    host_stops_reading,
    full_disk,
    closed_pipe,
)


def survive(site, outage, hold_s):
    """Run one outage. Afterwards reports flow, and none has ever collided."""
    site.forget()
    back_s = outage(site, hold_s)
    delivered = site.reports()["delivered"]
    reports = site.until(lambda: (now := site.reports())["delivered"] > delivered + 100 and now)
    assert (reports["collided"], reports["sending"]) == (0, 0)
    return back_s
