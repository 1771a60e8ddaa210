"""The whole job with its defaults on real lines, against what others published for them."""

import json

import numpy as np
import pytest

import diffrefr as dr
from experiments.common import LINES
from tests.cli.running import diffrefr


def test_refrapy_gives_the_two_layers_of_plotrefa(field_data, tmp_path):
    """Plotrefa has 321 over 2070 m/s, and 7 to 8 m of cover."""
    picks = field_data / "refrapy-1/field_example_01.sgt"
    assert diffrefr("invert", picks, "--refractors", 1, "--out", tmp_path) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    np.testing.assert_allclose(summary["velocities"], [321, 2070], rtol=0.1)
    assert 6.5 < summary["mean_thickness_m"][0] < 8 and summary["status"] == "converged"


@pytest.mark.parametrize(
    ("line", "model", "limit"),
    [
        ("koenigsee/koenigsee.sgt", "layered", 0.8),
        ("koenigsee/koenigsee.sgt", "grid", 0.8),
        ("refrapy-2/field_example_02.sgt", "grid", 1.05),
    ],
)
def test_unseen_picks_are_predicted_as_well_as_by_pygimli(field_data, line, model, limit):
    """``limit`` is on the error over that of pyGIMLi at its best weight."""
    survey = dr.read_picks(field_data / line)
    unseen = np.arange(len(survey)) % 5 == 2
    found = dr.interpret(survey.select(~unseen), model)
    residual = (np.asarray(dr.traveltimes(found.model, survey)) - survey.times)[unseen]
    assert 1e3 * np.sqrt(np.mean(residual**2)) < limit * LINES[line]
    assert found.result.converged and found.summary["rejected"] < 0.02 * len(survey)
