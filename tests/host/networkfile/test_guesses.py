"""The reader never guesses in silence: it is right, it says what it assumed, or it refuses."""

import pytest

from rangeslot.cli import main
from rangeslot.errors import InputError
from rangeslot.networkfile import read_network, read_positions


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("name,x,y,Wassertiefe (m)\nA,0,0,1\nB,3,4,13\n", None),
        ("name;x;y;Hauteur\nA;0;0;1\nB;3;4;13\n", None),
        ("name,x,y,antenna height\nA,0,0,1\nB,3,4,13\n", None),
        ("name,x,y,z,depth\nA,0,0,,1\nB,3,4,,13\n", None),
        ("name,x,y,alt,sensor depth\nA,0,0,3,1\nB,3,4,3,13\n", "'sensor depth' was taken"),
        ("name,x,y,water depth,depth\nA,0,0,90,1\nB,3,4,90,13\n", "'water depth' holds numbers"),
        ("name,x,y,lift\nA,0,0,1\nB,5,12,9\n", "'lift' holds numbers"),
        ("name,x,y,z\nA,0,0,\nB,5,12,\n", "'z' is empty"),
        ("Pt,E,N,U\nA,0,0,1\nB,3,4,13\n", None),
        ("name,x,y,a,b,range\nA,0,0,1,2,50\nB,5,12,1,2,50\n", "left out"),
        ("name,x,y,time\nA,0,0,12:00\nB,5,12,12:05\n", None),
        ("Hall 3 [cm]\nname,x,y\nA,0,0\nB,500,1200\n", "read in cm, as line 1 says"),
        ("Units:,mm\na,b,range\nA,B,13000\n", "read in mm"),
        ("A,0,0\nB,500,1200\n// coordinates are in centimetres\n", "as line 3 says"),
        ("Anchors (mm)\nname,x_m,y_m\nA,0,0\nB,5,12\n", None),
        ("# on a 10 m grid, 20 cm below the roof\nname,x,y\nA,0,0\nB,5,12\n", None),
        ("# accuracy in cm\nname,x,y\nA,0,0\nB,5,12\n", "mentions cm, which was not applied"),
        ("Depot in Ft Worth\nname,x,y\nA,0,0\nB,5,12\n", "not applied"),
        ("name,x,y,Units\nA,1000,0,mm\nB,600,1200,CM\n", None),
        ("unit,x,y\nA,0,0\nB,5,12\n", None),
        ("a,b,range,unit\nA,B,1300,cm\nA,B,,\nA,B,13,m\n", None),
        ("a,b,range,unit\nA,B,n/a,cm\nA,B,1300,cm\n", None),
        ("a,b,range,unit\nA,B,13,furlong\n", "holds 'furlong', which is no known unit"),
        ("node,anchor,dist,error\nA,B,13,-0.1\n", "'error' holds numbers"),
        ("time,from,to,range_raw,x,y\n0.1,A,B,13,1,2\n", "'x', 'y' hold numbers"),
        ("von;nach;Abstand\nA;B;13\n", "read as the two nodes"),
        ("a,b,range_mm\nA,B,65535\nA,B,-1\nA,B,FAIL\nA,B,13000\n", "3 failed readings"),
        ("a,b,range\nA,B,0\nB,A,0.0\nA,B,13\n", "2 failed readings"),
        ("A:0,0,1\nB:3,4,13\n", "name, x, y, z"),
        (",A,B\nA,0,12\nB,14,0\n", "differ by more than 10 %"),
    ],
)
def test_a_to_b_is_13_m(read, text, note):
    network = read(text)
    assert network.names == ("A", "B")
    assert network.ranges_m[0, 1] == pytest.approx(13)
    assert note in " ".join(network.notes) if note else not network.notes


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("N,E,S\n0,4,6\n4,0,3\n6,3,0\n", ("N", "E", "S")),
        ("Room: 1,0,0\nRoom: 2,3,4\n", ("Room: 1", "Room: 2")),
        ("de:ca:01,0,0\nde:ca:02,3,4\n", ("de:ca:01", "de:ca:02")),
        ("100,T,A,8.4\n200,T,B,12\n", ("T", "A", "B")),
        ("1,0,0,2\n2,5,0,2\n3,5,4,2\n", ("1", "2", "3")),
        ("a,b,range\nM,N,FAIL\nM,N,4\n", ("M", "N")),
        ("time,1,2\n0,4.5,6\n1,4.5,6\n", ("tag", "1", "2")),
    ],
)
def test_what_names_the_nodes(read, text, names):
    assert read(text).names == names


@pytest.mark.parametrize(
    ("one", "other", "alike"),
    [
        *[(*pair.split(), True) for pair in ("01 1", "0x00AB ab", "Ａ1 A1", "А1 A1", "A_1 A-01", "AO A0", "Tür Tur")],
        *[(*pair.split(), False) for pair in ("A1 A10", "1-11 11-1", "0 10", "0x10 0x01")],
    ],
)
def test_names_that_look_alike(read, one, other, alike):
    assert ("look alike" in " ".join(read(f"name,x,y\n{one},0,0\n{other},3,4\n").notes)) == alike


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seq,anchor,range\n1,A,4.5\n2,B,5\n", "only one column names a node, 'anchor'"),
        ("anchor,range,level\nA,4.5,79\nB,5,80\n", "only one column"),
        ("uhr,wer,range\n100,A,4.5\n200,B,5\n300,A,4.5\n", "only one column names a node, 'wer'"),
        ("x,y,t\n0,0,1\n3,4,2\n", "a log over time"),
        ("t,x,y,d0,d1\n0,0,0,4,5\n1,3,4,5,6\n", "moving tag"),
        ("0.1,8.4,12.1,9.6\n0.2,8.5,12.0,9.5\n", "add a header"),
        ("100,1,2,8.4\n200,1,3,9\n300,1,2,8.4\n400,1,3,9\n", "positions or a log"),
        ("0,4,6,2\n8,0,3,3\n6,3,0,5\n2,3,5,0\n", "two directions disagree"),
        ("%time,msg.id,msg.x,msg.y,msg.range\n1,4,1.5,2,5\n", "headings on line 1 are not known; those that are: name"),
        ("Site (mm)\n# in cm\nname,x,y\nA,0,0\n", "line 1 says mm and line 2 says cm"),
        ("a,b,range_m,unit\nA,B,4,ft\n", "line 2: the unit is 'ft', but the heading"),
        ("a,b,range,unit\nA,B,4,ft\nA,C,4,\n", "line 3: the unit is missing"),
        ("name;x_mm;y_mm\nA;0;2.400\n", "could be 2.400 or 2400"),
        ("a,b,range\n#REF!,B,4\n#REF!,#REF!,5\n", "line 3: .* to itself"),
    ],
)
def test_what_is_ambiguous_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("header", "profile", "noted"), [("x,y", "dw1000", True), ("x_m,y_m", "dw1000", False), ("x,y", "acoustic", False)]
)
def test_a_site_of_unlikely_size(tmp_path, capsys, header, profile, noted):
    path = tmp_path / "site.csv"
    path.write_text(f"name,{header}\nA,0,0\nB,3000,4000\n")
    assert main(["plan", str(path), "--profile", profile, "--scheduler", "ca"]) == 0
    assert ("5,000 m across" in capsys.readouterr().err) == noted
    read_positions(path)
    assert ("5,000 m across" in capsys.readouterr().err) == (header == "x,y")


@pytest.mark.parametrize(
    ("name", "one", "other", "metres"),
    [
        ("depth-water-depth.csv", "buoy", "basin", 1998),
        ("depth-beside-altitude.csv", "buoy", "basin", 1998),
        ("height-in-german.csv", "Tor", "Dach", 36.37),
        ("unit-in-title.csv", "A", "C", 8.958),
        ("unit-in-comment.csv", "A", "C", 8.958),
        ("unit-in-column.csv", "A", "B", 7.468),
        ("unit-unstated-mm.csv", "0x7b11", "0x7b37", 8958),
        ("log-with-position.csv", "T", "B", 12.07),
        ("log-no-header.csv", "1", "2", 8.425),
        ("log-zero-for-failure.csv", "A", "B", 48.2),
        ("log-minus-one.csv", "A", "B", 48.2),
        ("log-tag-anchor.csv", "T2", "A1", 5.44),
        ("name-colon.txt", "A0", "A1", 25.557),
        ("matrix-compass-names.csv", "north", "east", 48.2),
        ("matrix-measured-no-header.csv", "1", "2", 4.5),
        ("survey-n-e-h.csv", "101", "102", 12.713),
        ("anchors-by-id.yaml", "0", "1", 5.057),
        ("anchors-ros-params.yaml", "beacon0", "beacon1", 5.76),
        ("anchors-list.json", "gate", "press", 8.016),
        ("rig-as-positions.toml", "bench", "rack", 6.488),
    ],
)
def test_files_in_the_shapes_that_users_keep(shared_data, name, one, other, metres):
    network = read_network(shared_data(f"inputs/{name}"))
    assert network.ranges_m[network.names.index(one), network.names.index(other)] == pytest.approx(metres, rel=2e-4)
