"""The commands on files, and those that need no model."""

import json

import numpy as np
import pandas as pd
import pytest

import diffrefr as dr
from diffrefr.io.settings import Settings
from experiments.classical_methods import dipping_plane
from tests.cli.running import contents, diffrefr
from tests.io import writers
from tests.layouts import late, line


def test_qc_writes_findings_and_picks_that_are_then_clean(tmp_path, capsys):
    picks, out = tmp_path / "picks.csv", tmp_path / "qc"
    dr.write_picks(late(line(), {7: 0.011}), picks)
    before = picks.read_bytes()
    assert diffrefr("qc", picks, "--out", out) == 0
    assert "mistimed shot 8: This shot's times are 1" in capsys.readouterr().out
    findings = pd.read_csv(out / "findings.csv").query("kind != 'outlier'")
    assert findings[["kind", "source_id", "action"]].to_numpy().tolist() == [
        ["mistimed shot", 8, "corrected"]
    ]
    assert "mistimed shot" not in dr.check_picks(dr.read_picks(out / "cleaned_picks.csv")).counts
    written = contents(out)
    assert diffrefr("qc", out / "cleaned_picks.csv", "--out", out) == 1
    assert (contents(out), picks.read_bytes()) == (written, before)


def test_invert_shows_the_findings_and_keeps_to_the_pick_error(job):
    summary = json.loads((job[1] / "summary.json").read_text())
    assert (
        summary["findings"]
        == {"outlier": 1}
        == pd.read_csv(job[1] / "findings.csv").kind.value_counts().to_dict()
    )
    assert summary["pick_error_ms"] >= summary["qc_pick_error_ms"] > 0
    survey = dr.read_picks(job[0])
    floor = 3e-3 * summary["pick_error_ms"]
    problem = dr.calibrate(dr.Problem(survey, dr.starting_model(survey), min_pick_error=floor))
    assert problem.pick_error == pytest.approx(floor, rel=0.01)


def test_classical(tmp_path, capsys):
    dr.write_picks(dipping_plane(3.0), tmp_path / "p.sgt")
    assert diffrefr("classical", tmp_path / "p.sgt", "--out", tmp_path, "--xy", 8) == 0
    table = pd.read_csv(tmp_path / "classical.csv")
    np.testing.assert_allclose(
        table.depth_m, 12 + (table.x - 100) * np.tan(np.radians(3)), atol=0.01
    )
    assert set(table.method) == {"plus-minus", "grm", "delay-time"}
    assert json.loads((tmp_path / "classical.json").read_text())["methods"]["grm"]["xy_m"] == 8
    assert diffrefr("classical", tmp_path / "p.sgt", "--out", tmp_path, "--methods", "gmr") == 1
    assert "unknown method 'gmr'" in capsys.readouterr().err


def test_from_sps_to_a_table_and_statics_back_into_sps(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    places = np.array([[-5.0, 90]]), np.array([[10.0, 91], [20, 92]])
    files, _ = writers.by_channel(writers.Line(*places, np.array([[20.0, 9999]])))
    (tmp_path / "sps").mkdir()
    for name, text in files.items():
        (tmp_path / ("" if name == "p" else "sps") / name).write_text(text.replace("FB_PICK", "B"))
    how = "--geometry", "sps", "--columns", "time_ms=B", "--missing", "9999"
    assert diffrefr("convert", "p", "--out", "native.csv", *how) == 0
    assert pd.read_csv("native.csv")[["receiver_id", "time_ms"]].to_numpy().tolist() == [
        ["L-7_198", 20]
    ]
    assert diffrefr("convert", "native.csv", "--out", "native.csv") == 1

    capsys.readouterr()
    assert diffrefr("info", "sps/r", "--json") == 0
    assert json.loads(capsys.readouterr().out)["x_m"] == [10, 20]
    (tmp_path / "statics.csv").write_text(
        "kind,id,x,y,total_ms\nsource,1,-5,0,-7.2\nreceiver,2,10,0,3\n"
    )
    assert (
        diffrefr("sps-statics", "statics.csv", "sps", "--out", "new", "--flip-sign", "--datum", 80)
        == 0
    )
    assert "1 of its points have no static" in capsys.readouterr().out
    assert (tmp_path / "new/s").read_text().splitlines()[1][28:40] == "   7 0.0  80"


def test_options_on_reading_survive_a_config_file(tmp_path):
    settings = Settings(
        columns={"time_ms": "FB", "sx": 2}, geometry=[str(tmp_path / "a")], missing=9999
    )
    (tmp_path / "c.toml").write_text(settings.to_toml(tmp_path))
    assert Settings.read(tmp_path / "c.toml") == settings
