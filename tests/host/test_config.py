from random import Random

import pytest

from rangeslot import config
from rangeslot.errors import InputError
from rangeslot.radio import RadioSettings

SCHEMA = {
    "port": config.path_text,
    "radius_m": config.number,
    "dtr": config.boolean,
    "scheduler": config.choice(("ca", "tsp")),
    "wait": config.duration,
    "radio": config.radio,
    "names": config.Named(config.board_name, config.board_id),
    "board": config.Listed({"name": config.Required(config.text), "at": config.Listed(config.number)}),
}
CLEAN = """format = 1
port = 'COM5'
radius_m = 40
dtr = false
scheduler = "ca"
wait = "20ms"
[radio]
channel = 2
[names]
aabbccddeeff = "Tür"
[[board]]
name = "a"
at = [1, 2.5]
"""
MEANING = {
    **{"port": "COM5", "radius_m": 40.0, "dtr": False, "scheduler": "ca", "wait": 0.02},
    **{"radio": RadioSettings(channel=2), "names": {"aabbccddeeff": "Tür"}, "board": [{"name": "a", "at": [1, 2.5]}]},
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "a.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return config.read_toml(tmp_path / "a.toml", SCHEMA)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(read, encoding):
    assert read(CLEAN.replace("\n", "\r\n").encode(encoding)) == MEANING


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("radius_m", "Radius-M"),
        ("[radio]\nchannel", "[RADIO]\nChannel"),
        ("false", "False"),
        ("dtr = ", "\xa0\xa0dtr\xa0=\xa0"),
        ('"ca"', '"CA"'),
        ("aabbccddeeff", '"AA:BB:CC:DD:EE:FF"'),
        ("format = 1", ""),
    ],
)
def test_other_spellings_read_the_same(read, clean, typed):
    assert read(CLEAN.replace(clean, typed)) == MEANING


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("prot = 'x'", "unknown key 'prot'; did you mean 'port'"),
        ("radius = 3", "did you mean 'radius_m'"),
        ("[radio]\nchanel = 2", "radio: unknown key 'chanel'; did you mean 'channel'"),
        ("channel = 2", r"belongs under \[radio\]"),
        ("[radio]\nzzz = 2", "the keys here are channel"),
        ("[radio]\nchannel = 6", "channel 6 is not possible"),
        ("[radio]\nchannel = true", "true is not a whole number"),
        ("port = 'a'\nPORT = 'b'", "'PORT' is given twice"),
        ('port = "C:\\temp\\new"', "single quotes"),
        ('port = "C:\\Users"', "line 1.*single quotes"),
        ("\nport = “COM5”", "line 2.*straight quotes"),
        ("radius_m = 2,5", "decimal point"),
        ("radius_m = nan", "not a finite number"),
        ("radius_m = '5'", "without quotes"),
        ("radius_m = " + "9" * 400, "too large"),
        ("[names]\ndoor = 'aabbccddeeff'", "'door' is not a board's id"),
        ("[[board]]\nname = 'a'\n[[board]]\nat = []", "board 2: the key 'name' is missing"),
        ("format = 2\nnew_key = 1", "has format 2.*upgrade rangeslot"),
        ("format = '1'", "not a format version"),
        ("a = " + "[\n" * 5000, "nested too deeply"),
        ("a." * 3000 + "a = 1", "longer than the limit"),
        ("#\n" * 2**18, "larger than the limit of 256 kB"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff", "not text"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_mistake_is_named_with_its_file_and_cure(read, content, words):
    with pytest.raises(InputError, match=rf"a\.toml: .*{words}"):
        read(content)


def test_a_damaged_file_is_read_or_refused_and_never_crashes(read):
    random, refused = Random(0), 0
    for _ in range(300):
        at = random.randrange(len(CLEAN))
        try:
            read(CLEAN[:at] + random.choice(["", *"[]{}=,.'\"\\\n-1e", "True", "1979-05-27"]) + CLEAN[at + 1 :])
        except InputError:
            refused += 1
    assert 150 < refused < 300
