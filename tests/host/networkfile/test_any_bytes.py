"""Whatever a file holds, each reader gives a sound result or a refusal that names the file."""

import io
import json
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rangeslot.errors import InputError
from rangeslot.networkfile import read_log, read_network, read_positions, read_track

pytestmark = pytest.mark.filterwarnings("error")  # a warning would reach the user as half a traceback

SAMPLES = [
    "Site (cm)\nname,x,y,depth,unit\nA,0,0,1,cm\nB,4.5,0,2,cm\n",
    "time_s,a,b,range_m,quality,valid\n0.1,A,B,4.5,0.9,1\n0.2,B,C,-1,0,0\n0.3,A,C,6,1,1\n",
    "time;id1;dist1;id2;dist2\n12:00:00;A;4,5;B;6\n12:00:01;A;0;;\n",
    "time,A-B,A-C,B-C\ns,m,m,m\n2025-03-01T12:00,4.5,6,7.5\n",
    "time_s,name,x,y\n0,A,0,0\n1,A,1,0\n0,B,4,4\n",
    "0.1,1,2,8.4\n0.2,1,3,9.1\n",
    ",A,B,C\nA,0,4.5,6\nB,4.5,0,7.5\nC,6,7.5,0\n",
    "A: 0, 0, 2\nB = (4.5, 0, 1)\n",
    "unit: mm\nA: &a {x: 0, y: 0}\nB:\n  <<: *a\n  x: 4 # moved\nc_pos: [1, 2]\n",
    '{"anchors": [{"id": "A", "position": "0, 0"}, {"id": 2, "pos": [4.5, 0]}]}',
    'format = 1\n[[boards]]\nname = "A"\nposition = [0, 0, 2]\n',
    '{"event": "ranges", "time_s": 1, "ranges_m": {"A": {"B": 4.5}}, "age_s": {"A": {"B": 0.1}}}\n' * 2,
]
PIECES = [*",;\t\n \"'#:=-.[]{}&*!%?|\\0\0é²", "", "", "1e999", "nan", "9" * 30, "null", "\\ud800", "x", "time", "sep="]
EDITS = st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 6), st.sampled_from(PIECES)), min_size=1, max_size=4)
WORDS = st.sampled_from(["x", "y", "z", "name", "id", "position", "anchors", "unit", "a", "b", "range", "time", "A_x"])
TREES = st.recursive(
    st.one_of(st.none(), st.integers(-2, 9), st.floats(), WORDS),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=4),
    max_leaves=12,
)


def edited(text, edits):
    for place, length, piece in edits:
        place %= len(text) + 1
        text = text[:place] + piece + text[place + length :]
    return text


def check(read, content, name="site"):
    for reader in (read_network, read_log, read_track, read_positions):
        try:
            result = read(content, reader, name)
        except InputError as error:
            assert f"{name}: " in str(error) and str(error).endswith(".") and len(str(error)) < 1000
            continue
        if reader is read_network:
            assert result.ranges_m.shape == (len(set(result.names)),) * 2
            assert np.array_equal(result.ranges_m, result.ranges_m.T, equal_nan=True)
            assert not (result.ranges_m < 0).any() and not np.isinf(result.ranges_m).any()
        elif reader is read_log:
            assert ((result.range_m > 0) & np.isfinite(result.range_m) & (result.a != result.b)).all()
            assert {*result.a, *result.b} <= set(range(len(result.names)))
            assert result.time_s is None or (np.diff(result.time_s) >= 0).all()
            assert result.quality is None or ((result.quality >= 0) & (result.quality <= 1)).all()
        else:
            assert all(np.isfinite(values).all() for values in (result or {}).values())


@given(st.sampled_from(SAMPLES), EDITS)
@settings(max_examples=200)
def test_a_damaged_file_of_each_kind(read, sample, edits):
    check(read, edited(sample, edits))


@given(st.binary(max_size=60), st.sampled_from([b"", b"PK\x03\x04", b"{", b"---\n", b"\xff\xfe", b"[[boards]]\n"]))
@settings(max_examples=60)
def test_any_bytes(read, data, start):
    check(read, start + data)


@given(TREES)
@settings(max_examples=60)
def test_any_document(read, tree):
    check(read, json.dumps(tree), "site.json")


@pytest.fixture(scope="module")
def parts():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["name", "x", "y"], ["A", 0, 0.5], ["B", 4, 1]):
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


@given(st.sampled_from(["sheet1.xml", "workbook.xml", "sharedStrings.xml", "Types].xml"]), EDITS)
@settings(max_examples=12)
def test_a_damaged_workbook(read, parts, damaged, edits):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, edited(text, edits) if name.endswith(damaged) else text)
    check(read, saved.getvalue())
