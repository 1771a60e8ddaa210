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

    def keys(self, *keys, over=None):
        x, y = (0, 0) if over is None else self.editor.ax.transData.transform(over)
        for key in keys:
            self.canvas.callbacks.process(
                "key_press_event", KeyEvent("key_press_event", self.canvas, key, x, y)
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
    while "Record 101" not in editor.ax.get_title("left"):
        user.keys("right")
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
    user.keys("s", "d", "d")
    user.drag((30, 1e3 * true[30]), button=MouseButton.RIGHT)
    user.keys("s")
    assert [path.read_bytes() for path in tmp_path.glob("p.before*")] == [first]

    table = pd.read_csv(out)
    table.assign(time_ms=table.time_ms.where(table.index > 1, -1)).to_csv(out, index=False)
    monkeypatch.setattr(dr.PickEditor, "show", lambda editor: None)
    assert diffrefr("edit", records.files[0].path, "--out", out) == 0
    assert "Dropped 2: non-positive time" in capsys.readouterr().out


def test_it_opens_on_the_most_doubtful_shot_and_goes_on_to_the_next(opened, tmp_path):
    samples, fields, _ = shot_line(shots=4)
    for record, level in (103, 0.6), (102, 0.25):
        rows = fields[9, "i4"] == record
        samples[rows] += np.random.default_rng(0).normal(0, level, samples[rows].shape)
    records = opened(samples, fields)
    picks = dr.pick_first_breaks(records).survey
    user = User(editor := dr.PickEditor(records, tmp_path / "p.csv", picks))
    assert "Record 103" in editor.ax.get_title("left")
    user.keys("d")
    assert "Record 102" in editor.ax.get_title("left")
    pyplot.close("all")


def test_keys_filter_kill_and_reverse(line, tmp_path):
    records, true = line
    user = User(editor := dr.PickEditor(records, tmp_path / "p.csv"))

    def wiggle(column):
        curves = editor.ax.collections[0].get_segments()
        return next(c[:, 0] - column for c in curves if round(np.median(c[:, 0])) == column)

    plain, over = wiggle(30), (30, 1e3 * true[30])
    user.keys("p", over=over)
    np.testing.assert_allclose(wiggle(30)[:50], -plain[:50], atol=0.02)
    user.keys("f", "f", "b", "w", "n", "a")
    assert np.diff(wiggle(30)[:40]).std() < 0.5 * np.diff(plain[:40]).std()
    assert np.mean(np.abs(editor.times - true)[:48] < 1.5e-3) > 0.9
    title = editor.ax.get_title("left")
    assert all(word in title for word in ("Band", "Bursts", "Air", "Notch: 50", "Reversed: 31"))
    user.keys("x", over=over)
    assert np.isnan(editor.times[30]) and len(editor.ax.collections[0].get_segments()) == 47
    user.keys("x")
    assert "Point at a channel" in editor.ax.get_title("left")


def test_a_trigger_moves_traces_and_picks_and_is_there_on_opening_again(
    line, tmp_path, monkeypatch
):
    (records, true), out, shown = line, tmp_path / "p.csv", []
    user = User(dr.PickEditor(records, out))
    user.keys("a", ".", ".", ".", ".", "u", "s")
    assert np.median(user.editor.times[:48] - true[:48]) == pytest.approx(3e-3, abs=5e-4)
    monkeypatch.setattr(dr.PickEditor, "show", lambda editor: shown.append(editor))
    assert diffrefr("edit", records.files[0].path, "--out", out) == 0
    User(shown[0]).keys("d", "d", "a")
    assert "Trigger: -3.0 ms" in shown[0].ax.get_title("left")
    np.testing.assert_allclose(shown[0].times[:48], user.editor.times[:48], atol=5e-4)
