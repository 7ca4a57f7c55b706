"""Network files as people save them."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rangeslot.errors import InputError
from rangeslot.networkfile import decode_text, read_positions

TRIANGLE = [[0, 4.5, 6], [4.5, 0, 7.5], [6, 7.5, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y\nA,0,0\nB,4.5,0\nC,0,6\n",
        "A,0,0\nB,4.5,0\nC,0,6",
        "A,0,0,1\nB,4.5,0,1\nC,0,6,1\n",
        "ID;X (m);Y (m)\r\nA;0;0\r\n;;\r\nB;4,5;0\r\n\r\nC;0;6\r\n",
        "sep=;\nKnoten;x;y\nA;0;0\nB;4,5;0\nC;0;6\n",
        "Survey, hall 3, 2024\n\nnode\tx_cm\ty_cm\nA\t0\t0\nB\t450\t0\nC\t0\t600\n",
        "Survey,2024\nA,0,0\nB,4.5,0\nC,0,6\n",
        ",,\n,name,x,y\n,A,0,0\n,B,4.5,0\n,C,0,6\n",
        ",name,x,y\n0,A,0,0\n1,B,4.5,0\n2,C,0,6\n",
        "y,remark,x,label\n0,ok,0,A\n0,,4.5,B\n6,moved,0,C\n",
        "name,x,y\n,mm,mm\nA,0,0\nB,4500,0\nC,0,6000\nTotal,4500,6000\n",
        "# name x y\nname x y\nA  0   0\nB  4,5 0\n# moved\nC  0   6\n",
        "name\t\tx\ty\nA\t\t0\t0\nB\t4.5\t0\nC\t0\t6\n",
        "name, x, y\nA, 0 m, 0\nB, −450 cm, 0\nC, 0, +6e0\nname, x, y\nExported by a total station\n",
        "name,easting,northing\nA,500000,6100000\nB,500004.5,6100000\nC,500000,6100006\n",
        'name,x,y\nA,"1,000",0\nB,"1,004.5",0\nC,"1,000",6\n',
        "name;x;y\nA;1.000;0\nB;1.004,5;0\nC;1 000;6\n",
        "a,b,range_m\nA,B,4.5\nB,C,7.5\nC,A,6\n",
        "A,B,4.5\nB,C,7.5\nC,A,6\n",
        "from;to;distance_cm\nA;B;450\nb;a;449\nA;B;2800\nB;A;450\nB;C;750\nC;A;600\nA;C;\nA;A;0\n",
        "time,Node 1,Node 2,Range [km],rssi\n1,A,B,0.0045,-80\n2,B,C,0.0075,-82\n3,C,A,0.006,-79\n",
        "von;nach;Abstand (mm)\nA;B;4500\nB;C;7500\nC;A;6000\n",
        "a;b;range_m\nA;B;4,500\nB;C;7,500\nC;A;6,000\n",
        ",A,B,C\nA,0,4.5,6\nB,4.5,0,7.5\nC,6,7.5,0\n",
        "A,B,C\nA,0,4.5,6\nB,4.5,0,7.5\nC,6,7.5,0\n",
        "A,B,C\n0,4.5,6\n4.5,0,7.5\n6,7.5,0\n",
        "A,0,4.4,6\nB,4.6,0,7.5\nC,6,7.5,0\n",
        "Ranges in cm\nname;a;b;c;note\nC;600;750;-;ok\nA;-;;\nB;450;-;\n",
        ",A,B,C\nA,0,4.5,6\nB,0,0,7.5\nC,0,0,0\n",
    ],
)
def test_every_spelling_gives_the_same_network(read, text):
    network = read(text)
    assert network.names == ("A", "B", "C")
    assert network.ranges_m == pytest.approx(np.array(TRIANGLE))


@pytest.mark.parametrize(
    "text",
    [
        "1,0,0\n2,4.5,0\n3,0,6\n",
        "x,y\n0,0\n4.5,0\n0,6\n",
        "0,0\n4.5,0\n0,6\n",
        "1,2,4.5\n2,3,7.5\n3,1,6\n",
        "1,2,4.5\n1,3,6\n2,3,7.5\n",
        "a,b,range\n1,2,4.5\n1,3,6\n2.0,3.0,7.5\n",
        "id,1,2,3\n1,0,4.5,6\n2,4.5,0,7.5\n3,6,7.5,0\n",
        "0,4.5,6\n4.5,0,7.5\n6,7.5,0\n",
    ],
)
def test_numbered_and_unnamed_nodes(read, text):
    network = read(text)
    assert network.names == ("1", "2", "3")
    assert network.ranges_m == pytest.approx(np.array(TRIANGLE))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *[(code, "Küche 2") for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")],
        ("cp1251", "Главный вход на склад"),
        ("cp932", "倉庫の入り口です"),
    ],
)
def test_encodings(read, encoding, name):
    data = f"name\tx\ty\r\n{name}\t1\t2\r\nB 1\t3\t4\r\n".encode(encoding)
    assert read(data, read_positions) == {name: (1, 2, 0), "B 1": (3, 4, 0)}


def test_one_stray_byte_does_not_spoil_the_other_names():
    assert decode_text("Dépôt\r".encode() + b"K\xfcche\r\n") == "Dépôt\nKüche\n"


@given(
    st.lists(
        st.from_regex(r"[A-Zé][a-z,;\" ]{0,5}[0-9]", fullmatch=True),
        min_size=1,
        max_size=7,
        unique_by=lambda name: name.replace(" ", ""),
    ),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")]),
    st.sampled_from(["positions", "ranges", "matrix"]),
    st.booleans(),
    st.integers(0, 1000),
)
@settings(max_examples=80)
def test_what_a_csv_writer_saves_is_read_back(read, names, dialect, kind, titled, seed):
    names = [" ".join(name.split()) for name in names]
    points = np.random.default_rng(seed).uniform(-2000, 2000, (len(names), 2)).round(2)
    ranges = np.linalg.norm(points[:, None] - points, axis=2)
    rows = {
        "positions": [["name", "x", "y"], *([name, *point] for name, point in zip(names, points, strict=True))],
        "ranges": [["a", "b", "range_m"], *([names[i], names[j], ranges[i, j]] for i, j in np.ndindex(ranges.shape))],
        "matrix": [["", *names], *([name, *row] for name, row in zip(names, ranges, strict=True))],
    }[kind]
    text = io.StringIO()
    csv.writer(text, delimiter=dialect[0]).writerows(
        [cell if isinstance(cell, str) else f"{cell:.2f}".replace(".", dialect[1]) for cell in row]
        for row in [["North hall"], []] * titled + rows
    )
    network = read(text.getvalue())
    assert network.names == tuple(names)
    assert network.ranges_m == pytest.approx(ranges, abs=0.006)


@given(st.lists(st.sampled_from([*'AB019,,;\t\n\n "-.#', "x", "y", "range", "name", "m", "nan", "1e999"]), max_size=40))
@settings(max_examples=400)
def test_any_text_is_read_or_refused_with_a_message(read, pieces):
    try:
        network = read("".join(pieces))
    except InputError as error:
        assert "site.csv: " in str(error)
    else:
        assert network.ranges_m.shape == (len(set(network.names)),) * 2
        assert not (network.ranges_m < 0).any()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,range_m\nA,B,4\nB,C,-2\n", "line 3: the range '-2' is negative"),
        ("a,b,range_m\n\nA,B,far\n", "line 3: the range 'far' is not a number"),
        ("A,B,far\nB,C,2\nA,C,3\n", "line 1: the range 'far' is not a number"),
        ("a,b,range_m\nA,A,4\n", "line 2: .* to itself"),
        ("a,b,range_m\nA,B,4,5\n", "line 2 has 4 cells for 3 columns"),
        ("a,b,range_m\nA,B,\n", "no pair"),
        ("a,b,range (ticks)\nA,B,4\n", "line 1: .* unit of length"),
        ("a\tb\trange\nA\tB\t1,250\n", "line 2: '1,250' could be 1.250 or 1250"),
        ("a,b\n1,2\n1,3\n", "line 1: a column is missing"),
        ("name,x,y\nA,0,0\nB,1,1\na,2,2\n", "line 4: the name 'a' is already used on line 2"),
        ("name,x,y\nA,0,0\nB,1\n", "line 3: the coordinate is empty"),
        ("name,x,y\nA,0,nan\n", "line 2: the coordinate 'nan'"),
        ("name,x,y (cm)\nA,0,0\n", "line 1: only some"),
        ('name,x,y\n"A,0,0\nB,1,1\n', "line 2: .* quotation mark"),
        ("name,lat,lon\nA,59.3,18.0\n", "line 1: .* latitude"),
        ("name,x,y\nA,59.34981,18.07071\nB,59.35012,18.07133\n", "line 2: .* latitude"),
        ("name,x,y\nA,59.3°N,18.1°E\n", "line 2: .* latitude"),
        ("name,x,y,packet\nA,0,0,100\n", "line 2: .* no unit of time"),
        (",A,B,C\nA,0,1,2\nB,1,0,2\nQ,2,2,0\n", "line 4: 'Q' has no column"),
        (",A,B,C\nA,0,1,2\nB,1,2\nC,2,2,0\n", "line 3: .* to itself"),
        ("name,x,y\n", "no node"),
        ("", "no table"),
        (b"PK\x03\x04rest", "save the sheet as CSV"),
        pytest.param("".join(f"n{i},{i},0\n" for i in range(2001)), "line 2001: more than 2,000", id="long"),
        pytest.param(",".join(f"n{i}" for i in range(2500)), "line 1: more than 2,000", id="wide"),
    ],
)
def test_a_fault_is_named_with_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_zero_is_a_gap_unless_the_nodes_can_share_a_spot(read):
    assert np.isnan(read(",A,B,C\nA,0,0,6\nB,0,0,20\nC,6,20,0\n").ranges_m[0, 1])
    assert read(",A,B,C\nA,0,0,6\nB,0,0,6\nC,6,6,0\n").ranges_m[0, 1] == 0


def test_depth_and_packet_columns(read):
    network = read("name,x,y,depth,packet_ms\nA,0,0,5,120\nB,1,0,7,\n")
    assert network.positions_m[:, 2].tolist() == [-5, -7]
    assert network.packets_s == {"A": 0.12}


def test_ranges_cannot_stand_in_for_positions(read):
    with pytest.raises(InputError, match="positions are needed"):
        read("a,b,range_m\nA,B,4\n", read_positions)


def test_real_ranges_with_and_without_their_header(read, shared_data):
    text = shared_data("real/plant-ranges.csv").read_text()
    for network in (read(text), read(text.partition("\n")[2])):
        assert len(network.names) == 28
        assert (network.ranges_m > 0).sum() == 2 * 105
