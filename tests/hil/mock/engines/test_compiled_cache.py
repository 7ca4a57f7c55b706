"""The instrumented firmware on disk is never stale, and never needed."""

import pytest

from rangeslot.flashing import build
from rangeslot_hil.mock.engines import cache
from rangeslot_hil.mock.processors import costs


@pytest.fixture(autouse=True)
def folder(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "FOLDER", tmp_path / "compiled")
    return cache.FOLDER


def test_an_entry_serves_only_its_own_source_prices_and_tools(monkeypatch):
    assert [cache.remembered(lambda n=n: n, source) for n, source in enumerate("aab")] == [0, 0, 2]
    monkeypatch.setattr(costs, "STEP", 2 * costs.STEP)
    assert cache.remembered(lambda: 3, "a") == 3
    monkeypatch.setattr(cache, "_TOOLS", "edited")
    assert cache.remembered(lambda: 4, "a") == 4


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-1], lambda data: data[:-1] + b"x"])
def test_a_damaged_entry_is_made_again(folder, damage):
    cache.remembered(lambda: "old")
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert (cache.remembered(lambda: "new"), cache.remembered(lambda: "newer")) == ("new", "new")


def test_it_does_without_the_folder(folder):
    folder.write_text("a file in its place")
    assert [cache.remembered(lambda n=n: n) for n in range(2)] == [0, 1]


def test_the_folder_stays_small(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_ENTRIES", 4)
    for n in range(11):
        cache.remembered(list, n)
    assert 0 < len(list(folder.iterdir())) <= 4


def test_the_sources_read_back_as_they_are_flashed():
    assert [cache.sources.__wrapped__(build.source_folder()) for _ in range(2)] == [build.sources()] * 2
