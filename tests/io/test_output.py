import os
import signal
from pathlib import Path

import pandas as pd
import pytest

import diffrefr as dr
from diffrefr.io.output import csv_bytes, write_files


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("fault", "seen"),
    [(OSError(28, "No space left"), dr.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_while_writing_leaves_the_earlier_result(tmp_path, monkeypatch, fault, seen):
    write_files(tmp_path, {"a": b"old", "b": b"old"})
    synced = []

    def second_fails(descriptor):
        synced.append(descriptor)
        if len(synced) == 2:
            raise fault

    monkeypatch.setattr(os, "fsync", second_fails)
    with pytest.raises(seen):
        write_files(tmp_path, {"a": b"new", "b": b"new"})
    assert contents(tmp_path) == {"a": b"old", "b": b"old"}


def test_an_interrupt_while_moving_files_in_waits_for_the_last(tmp_path, monkeypatch):
    write_files(tmp_path, {"a": b"old", "b": b"old"})
    move = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda *paths: (move(*paths), signal.raise_signal(signal.SIGINT))
    )
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_files(tmp_path, {"a": b"new", "b": b"new"})
    finally:
        signal.signal(signal.SIGINT, handler)
    assert contents(tmp_path) == {"a": b"new", "b": b"new"}


def test_names_stay_text_in_a_spreadsheet():
    table = pd.DataFrame({"id": ["=1+1", "@x", "-12", "+A1", "a,b"], "ms": -1.5})
    assert csv_bytes(table).decode().splitlines()[1:] == [
        "'=1+1,-1.5",
        "'@x,-1.5",
        "-12,-1.5",
        "'+A1,-1.5",
        '"a,b",-1.5',
    ]
