"""Uploads of nested folders over other layouts, with made-up files."""

import pytest

from rangeslot.errors import BoardError
from rangeslot.flashing.build import MAIN, PACKAGE
from rangeslot.flashing.devices import Device
from rangeslot.flashing.port import Port
from rangeslot.flashing.prompt import Prompt, as_board_errors
from rangeslot.flashing.upload import Upload


def layout(tag, *names):
    return {f"{PACKAGE}/{name}.mpy": f"{tag} {name}".encode() for name in ("__init__", "app", *names)}


FLAT = layout("flat", "mac", "board", "news")
NESTED = layout("nested", "mac/__init__", "mac/sync", "board/__init__", "radio/__init__", "radio/dw1000/__init__")
OTHER = layout("other", "mac/__init__", "mac/deep/er/slots", "radio/dw1000", "link/a b'c")
MINE = {"lib/mine.py": b"", "settings.json": b"{}"}


def holding(desk, files):
    """A board at its prompt, where the made-up firmware has failed."""
    board = desk.add(blank=True, files=files | MINE | {"main.py": MAIN})
    desk.sleep(1)
    return board


def install(desk, board, files):
    with Port(desk, Device(desk.port(board))) as port, as_board_errors(port):
        prompt = Prompt(port)
        prompt.runtime()
        return Upload(prompt).install(files, [], lambda *_: None)


def tree(board, folder=""):
    """The files, and the folders that are empty."""
    paths = [f"{folder}/{name}".lstrip("/") for name in board.storage.listdir(folder)]
    parts = (tree(board, path) if path not in board.files else {path: board.files[path]} for path in paths)
    return {path: data for part in parts for path, data in part.items()} or {folder: None}


@pytest.mark.parametrize(
    ("old", "new"), [({}, NESTED), (FLAT, NESTED), (NESTED, FLAT), (OTHER, NESTED), (NESTED, OTHER)]
)
def test_nothing_of_another_layout_is_left(desk, old, new):
    board = holding(desk, old)
    install(desk, board, new)
    assert tree(board) == new | MINE | {"main.py": MAIN}
    assert install(desk, board, new) == 0


def test_an_empty_folder_that_hides_a_module_is_removed(desk):
    board = holding(desk, FLAT)
    board.storage.mkdir(f"{PACKAGE}/mac")
    install(desk, board, FLAT)
    assert tree(board) == FLAT | MINE | {"main.py": MAIN}


@pytest.mark.parametrize("step", range(19))  # the next one puts main.py back
def test_a_power_cut_at_any_step_of_the_switch_starts_no_mixture_and_is_mended(desk, monkeypatch, step):
    board, old = holding(desk, FLAT | OTHER), FLAT | OTHER
    remaining = iter(range(step, -1, -1))

    def cutting(change):
        def cut_or_change(*paths):
            change(*paths)
            if "main.py" not in board.files and next(remaining, None) == 0:
                desk.world.at(0, board.power_off)

        return cut_or_change

    for name in ("mkdir", "remove", "rename"):
        monkeypatch.setattr(board.storage, name, cutting(getattr(board.storage, name)))
    board.reboot()
    desk.sleep(1)
    with pytest.raises(BoardError):
        install(desk, board, NESTED)
    held = {path: data for path, data in board.files.items() if path.startswith(PACKAGE)}
    assert "main.py" not in board.files or held in (old, NESTED)
    board.power_on()
    desk.sleep(1)
    install(desk, board, NESTED)
    assert tree(board) == NESTED | MINE | {"main.py": MAIN}


def test_the_switch_script_does_not_grow_with_the_files(desk, monkeypatch):
    scripts, run = [], Prompt.exec
    monkeypatch.setattr(
        Prompt, "exec", lambda self, script, **rest: scripts.append(script) or run(self, script, **rest)
    )
    board = holding(desk, layout("many", *(f"folder/module{number}" for number in range(100))))
    install(desk, board, NESTED)
    assert "os.rename" in scripts[-1] and len(scripts[-1]) < 400
    assert tree(board) == NESTED | MINE | {"main.py": MAIN}
