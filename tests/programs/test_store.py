"""The folder of compiled programs: bounded, and harmless when damaged, read-only or shared."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffrefr.programs.store import Store

CONTENT = np.random.default_rng(0).bytes(1000)  # which does not compress


@given(st.data())
def test_a_damaged_entry_is_absent_and_never_wrong(tmp_path_factory, data):
    store = Store(tmp_path_factory.mktemp("store"))
    store.write("key", CONTENT)
    assert store.read("key") == CONTENT
    (path,) = store.folder.iterdir()
    whole = bytearray(path.read_bytes())
    place = data.draw(st.integers(0, len(whole) - 1))
    if data.draw(st.booleans()):
        del whole[place:]
    else:
        whole[place] ^= 0xFF
    path.write_bytes(whole)
    assert store.read("key") is None
    store.write("key", CONTENT)
    assert store.read("key") == CONTENT


def test_those_used_longest_ago_make_room(tmp_path):
    store, other = Store(tmp_path, max_bytes=3500), tmp_path / "notes.txt"
    other.write_bytes(10 * CONTENT)
    for age, key in enumerate("abc"):
        store.write(key, CONTENT)
        os.utime(next(tmp_path.glob(f"{key}-*")), (age, age))
    store.read("a")
    store.write("d", CONTENT)
    assert [key for key in "abcd" if store.read(key)] == ["a", "c", "d"] and other.exists()


def test_a_folder_that_cannot_be_written_is_passed_over(tmp_path):
    (tmp_path / "file").write_text("not a folder")
    store = Store(tmp_path / "file" / "programs")
    store.write("key", CONTENT)
    assert store.read("key") is None and list(tmp_path.iterdir()) == [tmp_path / "file"]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_an_entry_that_others_could_have_changed_is_not_run(tmp_path):
    store = Store(tmp_path)
    store.write("key", CONTENT)
    next(tmp_path.iterdir()).chmod(0o666)
    assert store.read("key") is None


def test_writers_and_readers_side_by_side_see_whole_entries(tmp_path):
    def use(number):
        store = Store(tmp_path, max_bytes=2500)
        store.write(str(number % 3), CONTENT)
        return store.read(str(number % 3))

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(use, range(200))) - {None} == {CONTENT}
