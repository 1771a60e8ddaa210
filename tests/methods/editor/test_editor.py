"""The editor, driven by Matplotlib's own mouse and key events."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.backend_bases import CloseEvent, KeyEvent, MouseButton, MouseEvent

import diffrefr as dr
from tests.cli.running import diffrefr
from tests.records import shot_line


class User:
    def __init__(self, editor):
        self.editor, self.canvas = editor, editor.figure.canvas

    def keys(self, *keys):
        for key in keys:
            self.canvas.callbacks.process(
                "key_press_event", KeyEvent("key_press_event", self.canvas, key)
            )

    def drag(self, *points, button=MouseButton.LEFT):
        names = [
            "button_press_event",
            *["motion_notify_event"] * len(points),
            "button_release_event",
        ]
        for name, point in zip(names, [points[0], *points, points[-1]], strict=True):
            x, y = self.editor.ax.transData.transform(point)
            self.canvas.callbacks.process(name, MouseEvent(name, self.canvas, x, y, button))

    def drawn(self, label):
        return next(line for line in self.editor.ax.lines if line.get_label() == label).get_ydata()


@pytest.fixture
def line(opened):
    samples, fields, true = shot_line(shots=3)
    yield opened(samples, fields), true
    pyplot.close("all")


def test_snapping_dragging_deleting_and_undoing(line, tmp_path):
    records, true = line
    user = User(editor := dr.PickEditor(records, tmp_path / "p.csv"))
    for key, lag in (("1", 2), ("2", 0), ("3", 3.0), ("4", 10.2)):
        user.keys(key)
        user.drag((30.2, 1e3 * true[30] + (8 if key == "4" else 2)))
        assert 1e3 * (editor.times[30] - true[30]) == pytest.approx(lag, abs=0.7)
    assert np.isfinite(editor.times).sum() == 1

    user.keys("2", "r", "up", "]")
    velocity = float(editor.ax.get_ylabel().split()[4])
    reduced = 1e3 * (true - records.survey.offsets / velocity)
    user.drag((40, reduced[40] + 1), (20, reduced[20] + 1))
    np.testing.assert_allclose(editor.times[20:41], true[20:41], atol=1.2e-3)
    np.testing.assert_allclose(user.drawn("Picks")[20:41], reduced[20:41], atol=1.3)
    user.drag((25, reduced[25]), (27, reduced[27]), button=MouseButton.RIGHT)
    assert np.isfinite(editor.times).sum() == 18

    user.keys("right", "u")
    assert np.isfinite(editor.times).sum() == 21 and "Record 101" in editor.ax.get_title("left")
    user.keys("y", "ctrl+z", "u")
    assert np.isfinite(editor.times).sum() == 1


def test_the_guides(line, tmp_path):
    records, true = line
    user = User(dr.PickEditor(records, tmp_path / "p.csv", modelled=true + 0.001))
    assert np.isnan(user.drawn("Reciprocal")).all()
    user.keys("a", "left", "a", "left")
    np.testing.assert_allclose(user.drawn("Model"), 1e3 * true[48:96] + 1)
    guide = user.drawn("Reciprocal")
    assert np.isfinite(guide).sum() == 2
    assert np.nanmax(np.abs(guide - 1e3 * true[48:96])) < 1.5


def test_saving_loses_nothing(line, tmp_path, capsys):
    (records, true), out = line, tmp_path / "p.csv"
    table = dr.pick_first_breaks(records).table
    pd.concat([table, table[5:6].assign(receiver_x=500, time_ms=270)]).to_csv(out, index=False)
    first, start = out.read_bytes(), dr.read_picks(out)
    user = User(editor := dr.PickEditor(records, out, start))
    user.drag((30, 1e3 * true[30]), button=MouseButton.RIGHT)
    assert "not saved" in editor.ax.get_title("left")
    user.keys("s", "s")
    assert (tmp_path / "p.before-1.csv").read_bytes() == first
    saved = dr.read_picks(out)
    assert len(saved) == len(start) - 1 and saved.times[-1] == 0.27

    out.write_text("another program's")
    user.keys("u", "s")
    assert out.read_text() == "another program's"
    assert len(dr.read_picks(tmp_path / "p.unsaved-1.csv")) == len(start)
    user.keys("y")
    user.canvas.callbacks.process("close_event", CloseEvent("close_event", user.canvas))
    assert "p.unsaved-2.csv" in capsys.readouterr().out
    with pytest.raises(dr.InputError, match="needs a display"):
        editor.show()
    assert len(list(tmp_path.glob("*.csv"))) == 4


def test_a_table_without_picks_opens_again(line, tmp_path, monkeypatch):
    records, out, shown = line[0], tmp_path / "p.csv", []
    User(dr.PickEditor(records, out)).keys("s")
    monkeypatch.setattr(dr.PickEditor, "show", lambda editor: shown.append(editor))
    assert out.is_file() and diffrefr("edit", records.files[0].path, "--out", out) == 0
    assert np.isnan(shown[0].times).all()


def test_dropped_rows_are_counted_and_an_idle_save_does_not_cost_the_backup(
    line, tmp_path, monkeypatch, capsys
):
    (records, true), out = line, tmp_path / "p.csv"
    User(dr.PickEditor(records, out)).keys("a", "s")
    first = out.read_bytes()
    user = User(dr.PickEditor(records, out, dr.read_picks(out)))
    user.keys("s")
    user.drag((30, 1e3 * true[30]), button=MouseButton.RIGHT)
    user.keys("s")
    assert [path.read_bytes() for path in tmp_path.glob("p.before*")] == [first]

    table = pd.read_csv(out)
    table.assign(time_ms=table.time_ms.where(table.index > 1, -1)).to_csv(out, index=False)
    monkeypatch.setattr(dr.PickEditor, "show", lambda editor: None)
    assert diffrefr("edit", records.files[0].path, "--out", out) == 0
    assert "Dropped 2: non-positive time" in capsys.readouterr().out
