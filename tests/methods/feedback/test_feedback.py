"""Law's cycle-skip test is in experiments/reflection_feedback.py."""

import numpy as np
import pandas as pd
import pytest
import segyio

import diffrefr as dr
from diffrefr.methods.feedback.reweighting import weighted_model
from diffrefr.pipeline.demo.records import pocket_line
from tests.cli.running import diffrefr

DATUM = {"datum": 100.0, "replacement_velocity": 2200.0}


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("kind", ["layered", "grid"])
def test_the_weighted_model_changes_the_static_by_the_residual(kind, share):
    truth, survey = pocket_line(40, 20, 4)
    grid, surface = truth.grid, truth.surface
    if kind == "layered":
        model = dr.LayeredModel(grid, surface, truth.thickness, truth.velocity, np.ones((2, 50)))
    else:
        depths = np.linspace(0, 40, 81)
        model = dr.GridModel(grid, surface, depths, 500 + 70 * depths, base_velocity=2000)

    def change(x, y):
        return 0.003 * np.sin(x / 90)

    weighted, weights = weighted_model(model, change, DATUM, share)
    before, after = (dr.station_statics(m, survey, **DATUM) for m in (model, weighted))
    np.testing.assert_allclose(
        after.static_ms - before.static_ms, 1e3 * change(before.x, 0), atol=0.06
    )
    if kind == "layered":  # eq. 4-34
        part = np.asarray(truth.thickness[0]) * (1 / 2200 - 1 / 600)
        expected = 1 + share * change(*grid.nodes((50,))) / part
        np.testing.assert_allclose(weights["thickness"][0], expected, atol=1e-3)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """Records over a known pocket, their picks, and the result of those."""
    folder, (truth, survey) = tmp_path_factory.mktemp("line"), pocket_line(90, 36, 4)
    dr.synthetic_records(truth, survey, folder / "r.sgy", duration=0.7, noise=0.03, **DATUM)
    assert diffrefr("pick", folder / "r.sgy", "--out", folder / "p.csv") == 0
    options = "--datum", 100, "--replacement-velocity", 2200, "--refractors", 1
    assert diffrefr("invert", folder / "p.csv", "--out", folder / "out", *options) == 0
    return folder


def reflector_times(path):
    """Of the one at 600 ms, on the traces within 60 m of their shot."""
    with segyio.open(path, ignore_geometry=True) as file:
        offset, traces = file.attributes(37)[:], file.trace.raw[:]
    fine = np.fft.irfft(np.fft.rfft(traces[offset < 60]), 20 * traces.shape[1])
    return 550 + 0.1 * fine[:, 5500:6900].argmax(axis=1)


def test_from_records_to_a_flat_reflector(line, capsys):
    statics, flat = line / "out/statics.csv", line / "flat.sgy"
    # The same records without noise, so that the reflector can be timed on single traces.
    dr.synthetic_records(*pocket_line(90, 36, 4), line / "q.sgy", duration=0.7, noise=0, **DATUM)
    # An onset is picked where it becomes visible, 1 ms into this wavelet. total_ms would take that
    # for a delay of every trace.
    options = "--shift", "--column", "static_ms", "--out", flat
    assert diffrefr("apply-statics", line / "q.sgy", statics, *options) == 0
    before, after = reflector_times(line / "q.sgy"), reflector_times(flat)
    assert np.ptp(before) > 15 and np.abs(after - np.median(after)).max() < 1
    assert abs(np.median(after) - 600) < 2
    assert diffrefr("stack", flat, "--statics", statics, "--out", line / "s") == 1
    assert "has had statics applied" in capsys.readouterr().err

    assert diffrefr("stack", flat, "--residual-statics", "--out", line / "s") == 0
    with segyio.open(line / "s/stack.sgy", ignore_geometry=True) as file:
        assert np.median(file.samples[280 + file.trace.raw[:][:, 280:320].argmax(axis=1)]) == 600
        assert np.diff(file.attributes(181)[:]) == pytest.approx(500, abs=1)
    assert pd.read_csv(line / "s/residual_statics.csv").residual_ms.std() < 0.3


def test_picking_around_a_model(line):
    assert (
        diffrefr("pick", line / "r.sgy", "--model", line / "out/model.nc", "--out", line / "m.csv")
        == 0
    )
    apart = pd.read_csv(line / "m.csv").time_ms - pd.read_csv(line / "p.csv").time_ms
    assert apart.abs().median() < 0.3


def test_a_table_from_another_system_removes_the_picks_that_misled(line, capsys):
    picks, sound = pd.read_csv(line / "p.csv"), pd.read_csv(line / "out/statics.csv")
    skipped = picks.receiver_x.between(350, 550) & (picks.time_ms > 90) & (picks.source_id % 3 > 0)
    picks.assign(time_ms=picks.time_ms + 30 * skipped).to_csv(line / "bad.csv", index=False)
    (line / "c.toml").write_text(
        "inversion.loss = 'l2'\nmodel.refractors = 1\n[statics]\ndatum_m = "
        "100\nreplacement_velocity = 2200"
    )
    common = line / "bad.csv", "--config", line / "c.toml"
    assert diffrefr("invert", *common, "--out", line / "bad") == 0
    error = sound.total_ms - pd.read_csv(line / "bad/statics.csv").total_ms
    sound[["kind", "id"]].assign(residual_ms=error).to_csv(line / "e.csv", index=False)
    assert (
        diffrefr(
            "feedback",
            *common,
            "--residuals",
            line / "e.csv",
            "--smoothing",
            100,
            "--out",
            line / "f",
        )
        == 0
    )
    after = sound.total_ms - pd.read_csv(line / "f/statics.csv").total_ms
    assert after.std() < 0.7 * error.std() and len(pd.read_csv(line / "f/feedback.csv")) == 2
    assert diffrefr("feedback", *common, "--out", line / "f") == 1
    assert "needs shot records, or a table" in capsys.readouterr().err
