"""Commands that are cut short: by Ctrl-C, which a child process sends to itself, or by memory."""

import subprocess
import sys

import pytest

from diffrefr.traces.reflection import stacking
from tests.cli.running import diffrefr
from tests.records import shot_line

START = """
import signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
def press(): signal.raise_signal(signal.SIGINT)
"""
WHILE_LOADING = """
class Finder:
    def find_spec(self, name, *_):
        if name == {library!r}: press()
sys.meta_path.insert(0, Finder())
import runpy
runpy.run_module("diffrefr", run_name="__main__")
"""
WITHIN = """
from diffrefr.cli.interrupts import quiet_interrupts
def caught():
    try: press()
    except BaseException: pass
def converted():
    try: press()
    except BaseException: raise ImportError from None
class finalizer:
    def __del__(self): press()
with quiet_interrupts():
    try:
        {step}()
        for _ in range(500): time.sleep(0.01)
        print("went on")
    finally:
        time.sleep(0.15)
        print("cleaned up")
"""


def run(program, *words):
    done = subprocess.run(
        [sys.executable, "-c", START + program, *words], capture_output=True, text=True, timeout=60
    )
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("library", ["typer", "numpy"])
def test_while_the_libraries_load(library):
    assert run(WHILE_LOADING.format(library=library), "--help") == (130, "", "")


@pytest.mark.parametrize("step", ["press", "caught", "converted", "finalizer"])
def test_it_stops_and_cleans_up_whatever_becomes_of_the_exception(step):
    assert run(WITHIN.format(step=step)) == (130, "cleaned up\n", "")


def test_a_stack_that_runs_out_of_memory_is_not_told_of_nodes(opened, monkeypatch, capsys):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(stacking, "stack", exhausted)
    path = opened(*shot_line(shots=2)[:2]).files[0].path
    assert diffrefr("stack", path, "--out", path.parent) == 1
    assert capsys.readouterr().err == "Error: out of memory; use fewer or shorter records\n"
