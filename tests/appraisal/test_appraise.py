"""Resolution and deviations, against dense linear algebra and against inverting again."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import diffrefr as dr
from tests.delays import ERROR, delay_picks, delay_problem, design_of
from tests.earths import noisy_line

pytestmark = pytest.mark.usefixtures("float64")
DATUM = {"datum": -20.0, "replacement_velocity": 2000.0}
TIGHT = dr.GaussNewton(tolerance=1e-13, inner_tolerance=1e-5)


@pytest.fixture(scope="module")
def known(float64):
    """A result with cycle skips and a fixed value, and its covariance and resolution."""
    survey, free = delay_picks()[0], np.arange(31) != 18
    result = dr.invert(delay_problem(survey, 31, fixed={"delay": ~free}), TIGHT)
    rows = (design_of(survey, 31) * np.asarray(result.model.delay) / ERROR)[:, free]
    rows = rows[np.arange(len(survey)) % 17 != 0]
    penalty = np.diff(np.eye(31), axis=0)[:, free] * np.sqrt(4e3 / 4)
    covariance, resolution = np.zeros((2, 31, 31))
    covariance[np.ix_(free, free)] = inverse = np.linalg.inv(rows.T @ rows + penalty.T @ penalty)
    resolution[np.ix_(free, free)] = inverse @ rows.T @ rows
    return result, covariance, resolution


def test_exact_appraisal(known):
    result, covariance, resolution = known
    appraisal, delay = dr.appraise(result), np.asarray(result.model.delay)
    assert appraisal.exact and appraisal.chi2 == pytest.approx(1, abs=0.3)
    np.testing.assert_allclose(appraisal.resolution_matrix(), resolution, atol=1e-8)
    np.testing.assert_allclose(appraisal.resolution["delay"], np.diag(resolution), atol=1e-8)
    np.testing.assert_allclose(
        appraisal.std["delay"], delay * np.diag(covariance) ** 0.5, rtol=1e-7
    )
    spike = appraisal.spike("delay", 15).recovered["delay"]
    np.testing.assert_allclose(spike, 0.1 * resolution[:, 15], atol=1e-8)

    survey = result.problem.survey
    tent = np.maximum(1 - np.abs(survey.ground.xy[:, :1] / 4 - np.arange(31)), 0)
    slope = 1e3 * (1 - 500 / 2000) * tent * delay
    table = appraisal.statics(**DATUM)
    for column, rows in (("static_std_ms", slope), ("relative_std_ms", slope - slope.mean(0))):
        np.testing.assert_allclose(
            table[column], np.diag(rows @ covariance @ rows.T) ** 0.5, rtol=1e-6
        )


def test_probing_comes_near_it(known):
    result, covariance, resolution = known
    appraisal = dr.appraise(result, probes=1500)
    assert not appraisal.exact
    np.testing.assert_allclose(appraisal.resolution["delay"], np.diag(resolution), atol=0.05)
    np.testing.assert_allclose(
        appraisal.std["delay"] / result.model.delay, np.diag(covariance) ** 0.5, rtol=0.06
    )
    with pytest.raises(dr.InputError, match="needs an exact appraisal"):
        appraisal.resolution_matrix()


def test_a_checkerboard_of_layers_is_what_inverting_again_gives():
    _, survey = noisy_line()
    first = dr.invert(dr.Problem(survey, dr.starting_model(survey, 1), loss=dr.L2()), TIGHT)
    appraisal = dr.appraise(first)
    test = appraisal.checkerboard("thickness", 16, amplitude=1e-3, noise=False)
    changed = first.model.with_values(
        {"thickness": first.model.earth.thickness * np.exp(test.true)}
    )
    times = survey.times + dr.traveltimes(changed, survey) - first.times
    again = dr.invert(first.problem.replace(times=times, initial=first.unknowns), TIGHT)
    found = np.log(again.model.earth.thickness / first.model.earth.thickness)
    assert (
        np.abs(found - test.recovered["thickness"])[test.covered].max() < 0.1 * np.abs(found).max()
    )
    fine, coarse = (appraisal.checkerboard("thickness", size).correlation for size in (3, 30))
    assert fine < 0.5 and coarse > 0.8
    ax = dr.plot.nodes(first, appraisal.std["thickness"], "m", Figure().subplots())
    assert ax.has_data() and ax.get_ylabel() == "m"


def test_what_nothing_determines_has_no_resolution_and_a_huge_deviation():
    survey = delay_picks()[0]
    west = (
        np.maximum(
            survey.sources.xy[survey.source_index, 0], survey.receivers.xy[survey.receiver_index, 0]
        )
        <= 80
    )
    problem = delay_problem(survey, regularizer=dr.Damping(weight=0.0), data_weights=west)
    appraisal = dr.appraise(dr.invert(problem))
    np.testing.assert_allclose(appraisal.resolution["delay"], [1, 1, 1, 1, 1, 0, 0], atol=1e-6)
    assert (appraisal.std["delay"][5:] > 1).all() and not appraisal.coverage["delay"][5:].any()


def test_weights(known):
    survey = known[0].problem.survey
    np.testing.assert_array_equal(
        dr.k_sigma_weights(known[0], 4) == 0, np.arange(len(survey)) % 17 == 0
    )
    weights = dr.offset_weights(survey, 30, 60, taper=12)
    expected = {18: 0, 24: 0.5, 30: 1, 60: 1, 66: 0.5, 72: 0}
    assert {x: weights[survey.offsets == x][0] for x in expected} == pytest.approx(expected)

    truth, survey = noisy_line()
    rows = jax.jacfwd(
        lambda x: dr.traveltimes(truth.with_values({"thickness": jnp.exp(x)}), survey)
    )
    size = np.linalg.norm(rows(jnp.log(truth.thickness))[:, 0], axis=0)
    weights = dr.sensitivity_weights(truth, survey)["thickness"][0]
    assert (weights[size == 0] == 1).all()
    assert dr.sensitivity_weights(truth, survey, limit=1.1)["thickness"].max() == 1.1
    assert np.corrcoef(np.log(weights[size > 0]), np.log(size[size > 0]))[0, 1] < -0.9
