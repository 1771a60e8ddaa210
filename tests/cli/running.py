"""Running commands in this process, on a small pick table."""

import pytest

from diffrefr.cli import main

NAME = "=<img src=x>"


def diffrefr(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(a) for a in arguments])
    return stop.value.code


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
