import http.client
import os
import subprocess
import sys
import zipfile
from contextlib import closing
from itertools import islice
from pathlib import Path

from rangeslot_hil.harness.rigfile import WORKSHOP

ROOT = Path(__file__).parents[3]
PAGE = ROOT / "host" / "rangeslot" / "daemon" / "page"
HALL = ROOT / "hil" / "rangeslot_hil" / "commands" / "hall"


def test_the_packages_workshop_is_the_example():
    assert WORKSHOP.read_text() == (ROOT / "examples" / "workshop.csv").read_text()


def test_a_wheel_runs_the_demo_writes_a_report_and_serves_the_map_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site := tmp_path / "site")
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONUTF8": "1"}
    options = {"cwd": tmp_path, "env": environment, "encoding": "utf-8"}

    def python(*words):
        return subprocess.run([sys.executable, *words], **options, check=True, capture_output=True).stdout

    assert python("-c", "import rangeslot_hil; print(rangeslot_hil.__file__)").startswith(str(site))
    out = python("-m", "rangeslot", "demo")
    assert out.startswith("This is a simulation: no hardware is used.")
    assert "workshop.csv: 8 boards" in out and "\nPASSED\n" in out
    sample = Path(__file__).parents[1] / "samples" / "recording-format-1.jsonl"
    python("-m", "rangeslot", "hil", "--replay", sample, "--html", "report.html")
    assert "Loss per link" in (tmp_path / "report.html").read_text(encoding="utf-8")

    command = [sys.executable, "-m", "rangeslot", "demo", "--web", "0"]
    with subprocess.Popen(command, **options, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as demo:
        try:
            said, _, port = demo.stderr.readline().rstrip("/\n").rpartition(":")
            assert said == "rangeslot: the map is at http://127.0.0.1"
            files = {f"/{path.name}".removesuffix("index.html"): path for path in PAGE.iterdir()}
            with closing(http.client.HTTPConnection("127.0.0.1", int(port), timeout=60)) as connection:
                for address, path in (files | {"/floor-plan": HALL / "floor.svg"}).items():
                    connection.request("GET", address)
                    assert connection.getresponse().read() == path.read_bytes()
                connection.request("GET", "/stream")
                with connection.getresponse() as stream:
                    assert any(b'"pillar":[9.0,6.0,3.5]' in line for line in islice(stream, 1000))
        finally:
            demo.terminate()
