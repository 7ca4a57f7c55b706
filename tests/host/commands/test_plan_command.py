"""`rangeslot plan` and `rangeslot study` as a user runs them, and the plans and durations that they read."""

import csv
import json
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

from rangeslot.cli import main
from rangeslot.errors import InputError
from rangeslot.networkfile import read_positions
from rangeslot.planfile import read_plan
from rangeslot.text import csv_cell
from rangeslot.units import format_duration, parse_duration

EXAMPLE = Path(__file__).parents[3] / "examples" / "paper-three-nodes.csv"
PAPER_CA = ("--profile", "paper", "--scheduler", "ca")


@pytest.fixture
def plan(capsys):
    def run(*words):
        assert main(["plan", *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def site(tmp_path):
    def write(text):
        (tmp_path / "site.csv").write_text(text, encoding="utf-8")
        return tmp_path / "site.csv"

    return write


def closest_arrivals_s(result, positions, heard=lambda sender, receiver: True):
    """The least time between the starts of two packets at one node, on the surveyed positions."""
    closest = np.inf
    for receiver in result["delays_s"]:
        starts = [
            delay + np.linalg.norm(np.subtract(positions[sender], positions[receiver])) / result["speed_m_s"]
            for sender, delay in result["delays_s"].items()
            if sender == receiver or heard(sender, receiver)
        ]
        starts = np.sort(np.mod(starts, result["period_s"]))
        closest = min(closest, np.diff(starts, append=starts[0] + result["period_s"]).min())
    return closest


def test_worked_example_of_the_paper(plan):
    result = plan(EXAMPLE, *PAPER_CA)
    assert result["delays_s"] == pytest.approx({"A": 0, "B": 83.33e-9, "C": 150e-9}, abs=0.01e-9)
    assert result["report_cycle_s"] == pytest.approx(616.67e-9, abs=0.01e-9)
    assert result["orthogonal_s"] == pytest.approx(1400e-9, abs=0.01e-9)
    assert result["lower_bound_s"] == 550e-9  # C hears A from 350 ns, then B


def test_a_saved_plan_reads_back(plan, tmp_path):
    result = plan(EXAMPLE, *PAPER_CA, "--packet", "b=40ns")
    (tmp_path / "plan.json").write_text(json.dumps(result, indent=2), encoding="utf-16", newline="\r\n")
    stored = read_plan(tmp_path / "plan.json")
    assert (stored.delays_s, stored.packet_s, stored.period_s) == (result["delays_s"], 100e-9, result["period_s"])
    assert stored.packets_s == {"A": 100e-9, "B": 40e-9, "C": 100e-9}


def test_a_hand_written_plan_needs_only_delays(site):
    stored = read_plan(site('\ufeff{"delays_s": {"A": 0, "B": 1e-3}}'))
    assert (stored.delays_s, stored.packet_s, stored.period_s) == ({"A": 0, "B": 0.001}, None, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[1]", "no delays_s"),
        ('{"delays_s": {"A": 0,}}', "line 1 is not JSON"),
        ('{"delays_s": {"A": -1}}', "delay of 'A'"),
        ('{"delays_s": {"A": NaN}}', "delay of 'A'"),
        ('{"delays_s": {"A": true}}', "delay of 'A'"),
        ('{"delays_s": {"A": 0, "A": 1}}', "twice"),
        ('{"delays_s": {"A": 0}, "period_s": 0}', "period_s"),
        ('{"format": 2, "delays_s": {"A": 0}}', "upgrade"),
        pytest.param("[" * 100_000, "nested", id="deep"),
    ],
)
def test_a_bad_plan_is_refused(site, text, message):
    with pytest.raises(InputError, match=message):
        read_plan(site(text))


@pytest.mark.parametrize(
    ("rows", "flags", "cycle_ns"),
    [
        ("A,0,0", [], 100),
        ("A,0,0\nB,30,0", [], 200),
        ("A,5,5\nB,5,5", [], 100),
        ("A,5,5\nB,5,5", ["--half-duplex"], 200),
    ],
)
def test_one_and_two_nodes(plan, site, tmp_path, rows, flags, cycle_ns):
    result = plan(site(f"name,x,y\n{rows}\n"), "--profile", "paper", "--effort", "0.05", *flags)
    assert result["report_cycle_s"] == cycle_ns / 1e9
    assert result["gap"] == 0


def test_sigma_sets_the_guard_and_reports_what_is_left(plan):
    corrected, paper = (
        plan(EXAMPLE, *PAPER_CA, "--sigma", "10ns", "--guard-form", form) for form in ("corrected", "paper")
    )
    assert (corrected["guard_s"], paper["guard_s"]) == (23.262e-9, 16.449e-9)
    assert 0.99 < paper["interference_free"] < corrected["interference_free"] < 1
    assert plan(EXAMPLE, "--scheduler", "ca", "--sigma", "10ns")["guard_s"] == 2e-6


def test_islands_need_reuse(plan, site, capsys):
    islands = site("a,b,range_m\nA,B,30\nC,D,30\n")
    assert main(["plan", str(islands)]) == 2
    assert "joins 'A' and 'C'" in capsys.readouterr().err
    assert plan(islands, *PAPER_CA, "--reuse")["report_cycle_s"] == 200e-9


@pytest.mark.parametrize("flags", [[], ["--periodic"]])
def test_sea_trial_plan_is_valid(plan, shared_data, flags):
    path = shared_data("real/mission2012.csv")
    result = plan(path, "--profile", "acoustic", "--effort", "0.1", *flags)
    assert closest_arrivals_s(result, read_positions(path)) >= 0.1 - 1e-9


@pytest.mark.parametrize("reuse", [False, True])
def test_plan_from_real_ranges_is_valid_on_the_surveyed_site(plan, shared_data, reuse):
    path = shared_data("real/plant-ranges.csv")
    links = {pair for row in csv.reader(path.read_text().splitlines()) for pair in permutations(row[:2])}
    result = plan(path, "--effort", "0.2", *["--reuse"] * reuse)
    survey = read_positions(shared_data("real/plant.csv"))
    assert closest_arrivals_s(result, survey, lambda *pair: not reuse or pair in links) >= result["packet_s"]
    assert result["report_cycle_s"] < (15 if reuse else 29) * result["packet_s"]


def test_names_stay_text_in_the_table_and_the_plot(site, tmp_path, capsys):
    path = site("name,x,y\n[/bold]:smile:,0,0\n$\\bad{$,40,0\n\x1b[2J倉庫,0,50\n")
    assert main(["plan", str(path), *PAPER_CA, "--periodic", "--plot", str(tmp_path / "plan.svg")]) == 0
    table, picture = capsys.readouterr().out, (tmp_path / "plan.svg").read_text(encoding="utf-8")
    for name in ("[/bold]:smile:", "$\\bad{$", "\\x1b[2J倉庫"):
        assert name in table
        assert name in picture


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--packet", "0ns"], "--packet: '0ns' is out of range"),
        (["--packet", "100"], "--packet: '100' needs a unit"),
        (["--packet", "Q=1ns"], "no node 'Q'"),
        (["--guard", "wide"], "--guard: 'wide' is not a duration"),
        (["--speed", "nan"], "--speed"),
        (["--speed", "1e-300"], "check the speed"),
        (["--sigma", "1ns", "--probability", "95"], "such as 0.95"),
        (["--probability", "0.9"], "give --sigma"),
        (["--plot", "plan.txt"], ".png"),
        (["--plot", "no/such/plan.png"], "no folder"),
    ],
)
def test_a_bad_flag_gets_one_sentence(capsys, words, message):
    assert main(["plan", str(EXAMPLE), *words]) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert (output.out, output.err.count("\n")) == ("", 1)


def test_study_writes_tables_that_agree_with_the_paper_in_kind(tmp_path):
    assert main(["study", "--layouts", "1", "--nodes", "8,12", "--effort", "0.1", "--out", str(tmp_path)]) == 0
    size, errors, rate = (
        list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines())) for name in ("size", "errors", "rate")
    )
    cycle = {(row["family"], row["scheduler"]): float(row["report_cycle_s"]) for row in size if row["nodes"] == "12"}
    assert cycle["dense", "best"] <= cycle["dense", "tsp"] < cycle["dense", "ca"] < cycle["dense", "orthogonal"]
    assert cycle["sparse", "ipa"] < cycle["sparse", "tsp"]
    cdma = next(float(row["rate_bps"]) for row in rate if (row["nodes"], row["scheduler"]) == ("12", "cdma"))
    assert cdma == pytest.approx(100 / cycle["dense", "orthogonal"])  # 100 bits a packet
    free = [float(row["interference_free"]) for row in errors if (row["scheduler"], row["sigma_s"]) == ("tsp", "2e-08")]
    assert free == sorted(set(free))  # the guards come narrowest first
    for name in ("size", "spread", "errors", "rate"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("100ns", 1e-7), ("2 s", 2), ("1,5ms", 0.0015), ("3 µs", 3e-6), ("3US", 3e-6), ("1e-3", 0.001), ("2min", 120)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds
    assert parse_duration(format_duration(seconds)) == seconds


@pytest.mark.parametrize("text", ["", "-1s", "nan", "1e999s", "5m", "1,500ms", "1.2.3s"])
def test_bad_durations(text):
    with pytest.raises(InputError):
        parse_duration(text)


def test_durations_are_shown_in_a_fitting_unit():
    assert [format_duration(s) for s in (616.667e-9, 0.9999999e-3, 0)] == ["616.67 ns", "1 ms", "0 s"]


def test_csv_cells_cannot_be_formulas():
    assert [csv_cell(text) for text in ("=1+1", " @x", "-2", "A-1")] == ["'=1+1", "' @x", "'-2", "A-1"]
