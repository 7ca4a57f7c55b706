"""Sites as other systems keep them: YAML, JSON, rig files and workbooks."""

import io
import json
import zipfile
from datetime import datetime

import openpyxl
import pytest

from rangeslot.errors import InputError
from rangeslot.networkfile import read_log, read_positions

SITE = {"A0": (0, 0, 2), "A1": (4.5, -1.25, 0.5)}


@pytest.mark.parametrize(
    "text",
    [
        "A0:\n  x: 0\n  y: 0\n  z: 2\nA1:\n  x: 4.5\n  y: -1.25\n  z: 0.5\n",
        "A0: [0, 0, 2]\nA1: [4.5, -1.25, .5]  # by the door\n",
        "n: 2\ngravity: [0, 0, 9.8]\nA0_pos: [0, 0, 2]\nA1_pos: [4.5, -1.25, 0.5]\n",
        "/**:\n  ros__parameters:\n    rate: 10\n    anchors:\n      A0: [0, 0, 2]\n      A1: [4.5, -1.25, 0.5]\n",
        "uwb:\n  A0_x: 0\n  A0_y: 0\n  A0_z: 2\n  A1_x: 4.5\n  A1_y: -1.25\n  A1_z: 0.5\n",
        "anchor_ids: [A0, A1]\nanchor_x: [0, 4.5]\nanchor_y: [0, -1.25]\nanchor_z: [2, 0.5]\n",
        "names: [A0, A1]\npositions: [[0, 0, 2], [4.5, -1.25, 0.5]]\n",
        "---\n- id: A0\n  pose: {position: {x: 0, y: 0, z: 2}, orientation: {x: 1, y: 1}}\n"
        "- id: A1\n  pose: {position: {x: 4.5, y: -1.25, z: 0.5}}\n",
        "- A0: [0, 0, 2]\n- A1: [4.5, -1.25, 0.5]\n",
        "# in cm\nA0: &first {x: 0, y: 0, z: 200}\nA1: {<<: *first, x: 450, y: -125, z: 50}\n",
        "%YAML:1.0\nA0: '[0, 0, 2]'\nA1: !!python/tuple [4.5, -1.25, 0.5]\n",
        '{"A0": [0, 0, 2], "A1": [4.5, -1.25, 0.5]}',
        '[["A0", 0, 0, 2], ["A1", 4.5, -1.25, 0.5]]',
        '[{"name": "A0", "position": "0, 0, 2"}, {"Name": null, "name": "A1", "position": "4.5 -1.25 0.5"}]',
        '{"id": "A0", "x": 0, "y": 0, "z": 2}\n{"id": "A1", "x": 4.5, "y": -1.25, "z": 0.5}\n',
        '{"unit": "mm", "origin": [1, 1], "tags": {"T": [1, 2], "U": [3, 4]}, "anchors": ['
        '{"network_id": "A0", "coordinates": {"x": 0, "y": 0, "z": 2000}},'
        '{"network_id": "A1", "coordinates": {"x": 4500, "y": -1250, "z": 500}}]}',
        '{"A0": {"position_cm": [0, 0, 200]}, "A1": {"position_cm": [450, -125, 50]}}',
        'cycles = 9\n[[boards]]\nname = "A0"\nposition = [0, 0, 2]\n'
        '[[boards]]\nname = "A1"\nid = "1234"\nposition = [4.5, -1.25, 0.5]\n',
        "A0: 0, 0, 2\nA1: 4.5, -1.25, 0.5\n",
        "A0 = (0; 0; 2)\nA1 = (4,5; -1,25; 0,5)  # moved\n",
        "A0=0,0,2\nA1=4.5,-1.25,0.5\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_shape_gives_the_same_site(read, text, encoding):
    assert read(text.replace("\n", "\r\n").encode(encoding), read_positions, "site") == SITE


def test_names_stay_as_they_are_spelled(read):
    names = ("0x0A1B", "010", "no", "1e3", "#B", "total", 'a,"b"')
    assert read("".join(f"'{name}': [{i}, 0]\n" for i, name in enumerate(names)), name="a.yaml").names == names
    assert read("0x0A1B: [0, 0]\n010: [1, 0]\nno: [2, 0]\n").names == names[:3]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("n: 2\ngravity: [0, 0, 9.8]\nanchor0: [0, 0]\nanchor1: [1, 0]\n", "'gravity' gave no node"),
        ("A0: [0, 0]\nA1: [1, 0]\nA2: [1]\n", "'A2' gave no node"),
        ('[{"id": 1, "x": 0, "y": 0}, {"id": 2}, {"id": 3, "x": 1, "y": 0}]', "'entry 2' gave no node"),
        ('{"tags": [[0, 1], [1, 1]], "anchors": [[0, 0], [1, 0]]}', "from 'anchors', and not from 'tags'"),
        ('[{"id": 1, "x": 0, "y": 0, "lift": 2}, {"id": 2, "x": 1, "y": 0, "lift": 3}]', "'lift' holds numbers"),
    ],
)
def test_what_a_document_holds_besides_gets_a_note(read, text, note):
    network = read(text)
    assert len(network.names) == 2
    assert note in " ".join(network.notes)


def test_a_log_as_json(read):
    rows = [{"time": time, "tag": "T", "anchor": "A", "range_mm": 4000 + time} for time in (1, 2)]
    assert read("\n".join(map(json.dumps, rows)), read_log).range_m.tolist() == pytest.approx([4.001, 4.002])


LAUGHS = "a0: &a0 [1, 2]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", "A: [0, 0]\nA: [1, 1]\n", "'A' appears twice"),
        ("a.yaml", "A:\n\tx: 1\n", "line 2: this YAML has a fault"),
        ("a.yaml", "A: &a [*a]\n", "alias 'a' is not defined"),
        ("a.yaml", "A: !!python/object/apply:os.getcwd []\n", "no positions"),
        ("a.yaml", "hall: {A: [0, 0], B: [1, 1]}\nyard: {A: [2, 0], B: [3, 1]}\n", "'hall', 'yard' each hold"),
        ("a.yaml", "x: [0, 1, 2]\ny: [0, 1]\n", "differ in length"),
        ("a.yaml", "unit: px\nA: [0, 0]\nB: [1, 1]\n", "'px' is no unit"),
        pytest.param("a.yaml", LAUGHS, "expands to", id="aliases"),
        pytest.param("a.yaml", "[" * 5000, "nested", id="deep YAML"),
        pytest.param("a.yaml", "a: 1\n" * 200_000, "512 kB", id="long YAML"),
        pytest.param("a.json", "[" * 50_000, "nested", id="deep JSON"),
        ("a.json", '{"A": [0, 0],\n}', "this JSON has a fault"),
        ("a.json", '{"A": [0, 0, 1], "B": [1, 1, "high"]}', r"entry 2 \('B'\): the coordinate 'high'"),
        ("a.json", '{"A": [0, 0, 1], "B": [1, 1]}', r"entry 2 \('B'\): the coordinate is empty"),
        ("a.json", '{"delays_s": {"A": 0, "B": 1}}', "this is JSON, but no positions"),
        ("a.toml", '[[boards]]\nname = "A"\n', "'A' has no position"),
        ("a.toml", 'format = 2\n[[boards]]\nname = "A"\n', "upgrade"),
        ("a.toml", 'port = "COM3"\n', "no rig file"),
        ("a.groovy", "simulate {\n  node 'P', location: [0.m, 0.m]\n}\n", "not a table"),
        ("a.xml", "<launch>\n<param x='1'/>\n</launch>\n", "not a table"),
    ],
)
def test_a_bad_document_is_refused(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(text, name=name)


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def with_part(data, name, change):
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as new:
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part.endswith(name) else old.read(part))
    return saved.getvalue()


ROWS = [["name", "x", "y", "z"], *([name, *point] for name, point in SITE.items())]


def test_a_workbook(read, capsys):
    rows = [["Anchors (cm)"], [], [None, "Name", "X", "Y", "Z"], [None, "A0", 0, 0, 200], [None, "A1", 450, "-125", 50]]
    assert read(workbook(About=[["Surveyed in May"]], Site=rows), read_positions) == SITE
    assert "the sheet 'Site' was read, and not 'About'" in capsys.readouterr().err
    assert read(workbook(S=[ROWS[0][:3], ["A", 1.125, "4,5"]]), read_positions) == {"A": (1.125, 4.5, 0)}
    log = [["time", "a", "b", "range"], *([datetime(2025, 1, 1, 0, 0, s), 1, 2, 4.5] for s in (0, 3))]
    assert read(workbook(S=log), read_log).time_s.tolist() == [1735689600, 1735689603]


def test_a_formula_gives_its_stored_value(read):
    data = workbook(S=[*ROWS[:2], ["A1", 4.5, -1.25, "=1/2"]])
    with pytest.raises(InputError, match="the formula in D3 has no stored value"):
        read(data)
    stored = with_part(data, "sheet2.xml", lambda xml: xml.replace(b"</f>", b"</f><v>0.5</v>"))
    assert read(stored, read_positions) == SITE


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 30_000_000, "expands to over 20 MB"),
        (lambda xml: b'<!DOCTYPE a [<!ENTITY e "e">]>' + xml, "damaged"),
        (lambda xml: xml[:-40], "damaged"),
    ],
)
def test_a_bad_workbook_is_refused(read, change, message):
    with pytest.raises(InputError, match=message):
        read(with_part(workbook(S=ROWS), "sheet2.xml", change))


def test_two_sheets_of_positions_are_ambiguous(read):
    with pytest.raises(InputError, match="'Old' and 'New' each hold"):
        read(workbook(Old=ROWS, New=ROWS))
