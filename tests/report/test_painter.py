"""Figures from a second process are those of the first."""

import json

import numpy as np

from diffrefr import cores
from diffrefr.report import painter
from diffrefr.report.painter import Drawing

X = np.arange(6.0)
TABLE = {"kind": np.array(["source", "receiver"] * 3), "x": X, "y": 0 * X, "static_ms": X**2}
DRAWINGS = [
    Drawing("plot:statics", (TABLE,), {}, False),
    Drawing("plot:statics", (TABLE,), {"column": "absent"}, True),
]


def test_the_same_figures_and_failures_come_back_without_drawing_here(monkeypatch):
    expected = painter.draw_all(DRAWINGS)
    assert expected[0].startswith(b"\x89PNG") and "absent" in expected[1]
    monkeypatch.setattr(cores, "count", lambda: 2)
    monkeypatch.setattr(painter, "drawn", json.loads)  # which would fail
    with painter.ready():
        assert painter.draw_all(DRAWINGS) == expected


def test_they_are_drawn_here_if_it_has_died_and_it_ends_if_it_is_not_needed(monkeypatch):
    monkeypatch.setattr(cores, "count", lambda: 2)
    with painter.ready():
        painter._waiting[0].kill()
        assert painter.draw_all(DRAWINGS[:1])[0].startswith(b"\x89PNG")
    with painter.ready():
        (process,) = painter._waiting
    assert process.poll() is not None
