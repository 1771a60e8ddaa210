"""Which solver a job gets, and how its config repeats it."""

from dataclasses import replace

import numpy as np
import pytest

import diffrefr as dr
from diffrefr.io.settings import Settings
from diffrefr.pipeline import exact
from diffrefr.pipeline.configuration import overridden
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.model_setup import starting_model_for
from diffrefr.pipeline.repeat import marked, reopened
from tests.earths import noisy_line, rough_area, with_times

OBSTACLES = {
    "blocky model": {"model": "blocky"},
    "regularizer": {"regularizer": "total-variation"},
    "tukey": {"loss": "tukey"},
    "target_chi2": {"target_chi2": 1.0},
    "velocity_smoothness": {"velocity_smoothness": 0.0},
    "too long": {"node_spacing_m": 0.5},
}


@pytest.mark.parametrize("cause", OBSTACLES)
def test_where_exact_steps_cannot_be_taken_they_are_no_default_and_are_refused_by_name(cause):
    job = Job(noisy_line()[1], Settings(model="grid"))
    assert exact.applies(job, starting_model_for(job))
    job = job.with_settings(**OBSTACLES[cause])
    start = starting_model_for(job)
    assert not exact.applies(job, start)
    with pytest.raises(dr.InputError, match=cause):
        exact.applies(job.with_settings(solver="exact"), start)


def test_exact_steps_end_where_gauss_newton_does():
    survey = noisy_line()[1]
    found = dr.interpret(survey, "grid", time_order=1)
    other = dr.invert(found.result.problem, dr.GaussNewton())
    assert found.settings.solver == "exact" and found.result.converged
    assert found.result.objective == pytest.approx(other.objective, rel=0.03)
    drawn = dr.plot.convergence(found.result).lines[0].get_ydata()
    np.testing.assert_allclose(drawn, 1e3 * found.result.history.rms)
    np.testing.assert_allclose(found.result.times, dr.traveltimes(found.model, survey), rtol=2e-4)


def test_exact_steps_find_the_layers_of_a_line_and_leave_those_of_an_area_to_gauss_newton(job):
    truth, survey = noisy_line()
    model, points = dr.load_model(job[1] / "model.nc"), survey.receivers.points
    assert Settings.read(job[1] / "config.toml").solver == "exact"
    assert np.std(model.base_elevation(points, 1) - truth.base_elevation(points, 1)) < 0.15
    area, ends = rough_area(0)
    named = Job(dr.Survey.from_arrays(*ends), Settings(solver="exact"))
    with pytest.raises(dr.InputError, match="layered model in 3D"):
        exact.applies(named, area)


def test_the_default_solver_goes_on_from_the_chosen_weights_and_its_problem_repeats_it():
    survey = noisy_line()[1]
    first = dr.invert(dr.Problem(survey, dr.starting_grid(survey)))
    named = dr.invert(first.problem, dr.GaussNewton())
    assert first.history.objective[0] < named.history.objective[0] / 2
    assert first.objective == pytest.approx(named.objective, rel=0.03)
    np.testing.assert_array_equal(dr.invert(first.problem).times, first.times)
    stiffer = first.problem.scaled(3.0)
    onward, afresh = dr.invert(stiffer), dr.invert(stiffer, dr.GaussNewton())
    assert onward.iterations < afresh.iterations
    assert onward.objective == pytest.approx(afresh.objective, rel=0.03)
    assert first.problem.replace(data_weights=2.0).reached is None


def test_a_large_grid_takes_a_shared_delay_out_before_it_is_fitted(monkeypatch):
    monkeypatch.setattr("diffrefr.pipeline.exact_limits._MAX_WORK", 0)
    monkeypatch.setattr("diffrefr.models.time_terms.TimeTerms.worth_optimizing", False)
    monkeypatch.setattr("diffrefr.models.grid.model._MANY_NODES", 0)
    monkeypatch.setattr("diffrefr.pipeline.fitting.shared_delay", lambda *_, beyond=0: 2 - beyond)
    steps = []
    found = dr.interpret(noisy_line()[1], "grid", progress=lambda *step: steps.append(step[:2]))
    assert found.settings.shared_delay_ms == 2 and found.result.converged
    assert (steps.count(("Choosing weights", 1)), steps.count(("Fitting", 0))) == (2, 1)


def test_what_was_chosen_is_chosen_again_only_for_the_same_picks_and_settings(tmp_path):
    job = Job(noisy_line()[1], Settings(model="grid", pick_error_ms=0.5))
    resolved = replace(job.settings, solver="exact", velocity_smoothness=4.5, datum_m=50.0)
    (tmp_path / "config.toml").write_text(marked(resolved, job).to_toml(tmp_path))
    stored = replace(job, settings=Settings.read(tmp_path / "config.toml"))
    again = reopened(stored.with_settings(datum_m=60.0))
    assert again.settings == replace(job.settings, datum_m=60.0)
    for other in (
        stored.with_settings(loss="l2"),
        stored.with_settings(max_offset_m=50.0),
        replace(stored, survey=with_times(job.survey, 1.01 * job.survey.times)),
    ):
        assert reopened(other).settings.velocity_smoothness == 4.5
    assert overridden(stored.settings, regularizer="sparse").solver is None
