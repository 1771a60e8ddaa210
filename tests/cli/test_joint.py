"""``timelapse`` and ``vpvs``, on level layers whose times are a closed form's."""

import json

import numpy as np
import pandas as pd
import pytest

import diffrefr as dr
from tests.cli.running import contents, diffrefr
from tests.earths import level_times, line_survey, with_times


@pytest.fixture
def picks(tmp_path):
    def written(name, velocities, shift=0.0):
        survey = line_survey(np.arange(1, 100, 16) + shift, np.arange(0, 97, 4) + shift)
        times = level_times(survey.offsets, [7], velocities)
        noisy = np.random.default_rng(int(10 * shift)).normal(times, 2e-4)
        dr.write_picks(with_times(survey, np.abs(noisy)), tmp_path / name)
        return tmp_path / name

    return written


@pytest.mark.long
def test_a_soil_that_has_become_faster_is_found_from_other_stations(picks, tmp_path):
    files = picks("a.csv", [500, 2000]), picks("b.csv", [600, 2000], 1.5)
    out, options = tmp_path / "out", ("--model", "layered", "--refractors", 1)
    assert diffrefr("timelapse", *files, *options, "--out", out) == 0
    names = {"change.csv", "change.png", "model-1.nc", "model-2.nc", "summary.json"}
    table, summary = pd.read_csv(out / "change.csv"), json.loads((out / "summary.json").read_text())
    assert contents(out).keys() == names and summary["members"]["2"]["file"] == "b.csv"
    assert table.query("depth_m < 6").change_2_percent.median() == pytest.approx(20, abs=1.5)
    assert table.query("depth_m > 8").change_2_percent.abs().median() < 1.5
    later = dr.read_picks(files[1])
    misfit = dr.traveltimes(dr.load_model(out / "model-2.nc"), later) - later.times
    assert np.sqrt(np.mean(misfit**2)) < 2.5e-4


def test_p_and_s_share_their_boundary_and_give_poisson_s_ratio(picks, tmp_path):
    files, out = (picks("p.csv", [500, 2000]), picks("s.csv", [200, 1155], 1.5)), tmp_path / "out"
    assert diffrefr("vpvs", *files, "--refractors", 1, "--out", out) == 0
    table = pd.read_csv(out / "vp_vs.csv")
    for part, expected in (("depth_m < 6", [2.5, 0.405]), ("depth_m > 8", [1.732, 0.25])):
        found = table.query(part)[["vp_vs", "poisson_ratio"]].median()
        np.testing.assert_allclose(found, expected, rtol=0.04)
    p, s = (dr.load_model(out / f"model-{wave}.nc").earth for wave in "ps")
    np.testing.assert_array_equal(p.thickness, s.thickness)
    swapped = dr.vp_vs(*files[::-1], refractors=1)
    assert "P picks are given first" in swapped.warnings[-1]
    with pytest.raises(dr.InputError, match="time-lapse result"):
        dr.plot.change(swapped)


def test_surveys_that_do_not_belong_together_are_refused(picks, tmp_path, capsys):
    here, away = picks("a.csv", [500, 2000]), picks("far.csv", [500, 2000], 500)
    for words, cause in (
        (("timelapse", here), "at least two"),
        (("timelapse", here, away), "far.csv covers other ground"),
        (("vpvs", here, here, "--model", "auto"), "one kind of model"),
    ):
        assert diffrefr(*words, "--out", tmp_path / "out") == 1
        assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()
