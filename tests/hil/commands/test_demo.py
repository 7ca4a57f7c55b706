import os
import subprocess
import sys
import zipfile
from pathlib import Path

from rangeslot_hil.harness.rigfile import WORKSHOP

ROOT = Path(__file__).parents[3]


def test_the_packages_workshop_is_the_example():
    assert WORKSHOP.read_text() == (ROOT / "examples" / "workshop.csv").read_text()


def test_a_wheel_runs_the_demo_and_writes_a_report_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site := tmp_path / "site")

    def python(*words):
        environment = os.environ | {"PYTHONPATH": str(site), "PYTHONUTF8": "1"}
        options = {"cwd": tmp_path, "env": environment, "check": True, "capture_output": True, "encoding": "utf-8"}
        return subprocess.run([sys.executable, *words], **options).stdout

    assert python("-c", "import rangeslot_hil; print(rangeslot_hil.__file__)").startswith(str(site))
    out = python("-m", "rangeslot", "demo")
    assert out.startswith("This is a simulation: no hardware is used.")
    assert "workshop.csv: 8 boards" in out and "\nPASSED\n" in out
    sample = Path(__file__).parents[1] / "samples" / "recording-format-1.jsonl"
    python("-m", "rangeslot", "hil", "--replay", sample, "--html", "report.html")
    assert "Loss per link" in (tmp_path / "report.html").read_text(encoding="utf-8")
