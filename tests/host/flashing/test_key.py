"""A board's key through `flash`, and what `ports` says of a board that is kept out."""

from contextlib import nullcontext
from types import SimpleNamespace

from rangeslot import keys
from rangeslot.commands import ports

KEY = bytes(range(16))


def test_a_key_is_given_kept_and_taken_away(desk, tmp_path):
    board = desk.add()
    (tmp_path / "site.key").write_text(KEY.hex().upper())
    ran = desk.flash(board, "--key-file", tmp_path / "site.key")
    assert (ran.code, board.files[keys.BOARD_FILE]) == (0, keys.file_content(KEY))
    assert f"key {keys.key_id(KEY)}" in ran.out and KEY.hex() not in (ran.out + ran.err).lower()
    assert desk.flash(board, "--json", "--network", "9").json["boards"][0]["key_id"] == keys.key_id(KEY)
    assert desk.flash(board, "--json", "--no-key").json["boards"][0]["key_id"] is None
    assert keys.BOARD_FILE not in board.files


def test_a_damaged_key_is_reported_and_does_not_open_the_board(desk):
    board = desk.add(files={keys.BOARD_FILE: keys.file_content(KEY)[:-4]})
    ran = desk.flash(board, "--json")
    assert "network.key cannot be read" in ran.err
    assert ran.json["boards"][0]["key_id"] not in (None, keys.key_id(KEY))


def test_ports_says_why_a_board_is_no_member(desk, monkeypatch):
    monkeypatch.setattr(ports, "Bench", lambda: desk)
    monkeypatch.setattr(
        ports, "ThreadPoolExecutor", lambda _: nullcontext(SimpleNamespace(map=map))
    )  # as the mock needs
    gateway, keyed = desk.add("a"), desk.add("b", (3, 0, 0), files={keys.BOARD_FILE: keys.file_content(KEY)})
    assert "hears no network" in desk.type("ports", desk.port(keyed)).out
    desk.claimed(gateway).close()
    ran = desk.type("ports", desk.port(keyed), "--json")
    assert (ran.code, ran.json["ports"][0]["standing"]) == (0, "open_network")
    assert "has a key, and the network has none" in ran.err
