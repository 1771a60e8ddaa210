"""Fitting picks in blocks, against the solver that holds them all."""

import numpy as np
import pytest

import diffrefr as dr
from diffrefr.appraisal.sampling import sampled_model
from diffrefr.inversion import thinning
from tests.earths import line_model, line_survey, with_times


@pytest.mark.long
def test_it_reaches_the_minimum_of_all_the_picks_within_bounds(monkeypatch):
    x, rng = np.linspace(-5, 125, 14), np.random.default_rng(0)
    survey = line_survey(np.linspace(0.3, 119, 40), np.linspace(0, 120, 81))
    times = np.asarray(
        dr.traveltimes(line_model(x, 0 * x, [6 + np.sin(x / 15)], [500, 1800]), survey)
    )
    survey = with_times(
        survey, np.abs(rng.normal(times, 3e-4)) + 0.02 * (rng.random(len(times)) < 0.02)
    )
    start = dr.starting_model(survey, 1, node_spacing=10)
    weights = np.arange(len(survey)) % 7 > 0
    problem = dr.Problem(survey, start, data_weights=weights, bounds={"thickness": (None, 6.5)})
    monkeypatch.setattr(thinning, "_SAMPLE", (700, 700))
    monkeypatch.setattr(thinning, "_BLOCK", 1024)
    found = thinning.invert_thinned(problem)
    best = dr.invert(found.problem, dr.GaussNewton(tolerance=1e-5))
    assert found.converged and found.history.objective[0] > 1.01 * best.objective
    assert found.objective == pytest.approx(best.objective, rel=2e-3)
    assert np.max(found.model.earth.thickness) == pytest.approx(6.5)
    np.testing.assert_allclose(found.times, dr.traveltimes(found.model, survey), atol=1e-6)

    expected = sampled_model.__wrapped__(found)
    monkeypatch.setattr(thinning, "MANY", 1000)
    in_blocks = sampled_model(found)
    np.testing.assert_allclose(in_blocks.coverage, expected.coverage, rtol=1e-4)
    np.testing.assert_array_equal(in_blocks.branch, expected.branch)
    sample = thinning.thinned(found.problem)
    assert len(sample.survey) == 700
    assert np.sum(sample.data_weights) == pytest.approx(weights.sum(), rel=1e-4)
