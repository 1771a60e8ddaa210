"""Every solver, on a model of a user's own whose answer SciPy can find."""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import diffrefr as dr
from diffrefr.inversion import driver
from diffrefr.models.base import Parameter
from tests.earths import line_survey, noisy_line, with_times

pytestmark = pytest.mark.usefixtures("float64")
TIGHT = {"tolerance": 1e-12, "max_iterations": 300, "patience": 8}
SOLVERS = {
    "gauss-newton": dr.GaussNewton(**TIGHT),
    "lsqr": dr.LSQR(**TIGHT),
    "sirt": dr.SIRT(**TIGHT),
    "adam": dr.Adam(max_iterations=1200, tolerance=0, patience=1200),
}


class Delays(dr.Model):
    """t = delay(source) + delay(receiver) + offset / 2000, with delays on 7 nodes 20 m apart."""

    delay: jax.Array

    def traveltimes(self, survey):
        ends = (survey.sources, survey.source_index), (survey.receivers, survey.receiver_index)
        s, r = (st.ground.origin[0] + st.ground.local[index, 0] for st, index in ends)
        at = lambda x: jnp.interp(x, 20.0 * jnp.arange(7), self.delay)  # noqa: E731
        return at(s) + at(r) + jnp.abs(s - r) / 2000

    def parameters(self):
        return {"delay": Parameter(self.delay, positive=True, spacing=(20.0,))}


@pytest.fixture(scope="module")
def picks(float64):
    rng = np.random.default_rng(0)
    survey = line_survey(np.arange(0, 121, 15), np.arange(0, 121, 6))
    ends = survey.sources.xy[survey.source_index, 0], survey.receivers.xy[survey.receiver_index, 0]
    design = sum(np.maximum(1 - np.abs(x[:, None] / 20 - np.arange(7)), 0) for x in ends)
    delays = design @ (0.01 + 0.002 * np.sin(np.arange(7))) + rng.normal(0, 3e-4, len(survey))
    delays[::17] += 0.008
    return with_times(survey, delays + survey.offsets / 2000), design, delays


LOSSES = {
    "l2": (dr.L2(), lambda r: r**2 / 2),
    "huber": (dr.Huber(2.0), lambda r: np.where(abs(r) < 2, r**2 / 2, 2 * abs(r) - 2)),
    "cauchy": (dr.Cauchy(3.0), lambda r: 4.5 * np.log1p(r**2 / 9)),
}


@pytest.mark.parametrize(("solver", "loss"), list(itertools.product(SOLVERS, LOSSES)))
def test_solvers_find_the_minimum_with_every_part_plugged_in(picks, solver, loss):
    survey, design, delays = picks
    data_weights = np.resize([1.0, 0.0, 2.0, 0.5], len(survey))
    model_weights = np.array([1, 1, 0.5, 1, 0, 2, 1.0])
    own = dr.Regularizer(lambda model: model.delay[0] - 0.012, weight=1e7)
    problem = dr.Problem(
        survey,
        Delays(jnp.full(7, 0.009)),
        loss=LOSSES[loss][0],
        regularizer=2 * dr.Smoothness(weight=4e3) + dr.Damping(weight=70.0) + own,
        data_weights=data_weights,
        model_weights={"delay": model_weights},
        pick_error=3e-4,
    )

    def objective(change):
        change = change * (model_weights > 0)
        delay = 0.009 * np.exp(model_weights * change)
        misfit = data_weights @ LOSSES[loss][1]((design @ delay - delays) / 3e-4)
        penalty = 8e3 * np.sum(np.diff(change) ** 2) / 20 + 70 * np.mean(change**2)
        return misfit + (penalty + 1e7 * (delay[0] - 0.012) ** 2) / 2

    best = minimize(objective, np.zeros(7), method="BFGS")
    result = dr.invert(problem, SOLVERS[solver])
    assert result.model.delay[4] == 0.009
    if solver == "sirt":  # it weights the picks its own way, so its minimum is only nearby
        assert result.objective == pytest.approx(best.fun, rel=1e-2)
    else:
        assert result.objective == pytest.approx(best.fun, rel=1e-5)
        np.testing.assert_allclose(
            result.model.delay, 0.009 * np.exp(model_weights * best.x), rtol=1e-3
        )


@pytest.mark.parametrize("solver", SOLVERS)
def test_solvers_agree_exactly_on_picks_without_noise(picks, solver):
    survey, design, _ = picks
    truth = np.linspace(0.008, 0.013, 7)
    survey = with_times(survey, design @ truth + survey.offsets / 2000)
    problem = dr.Problem(
        survey, Delays(jnp.full(7, 0.009)), regularizer=dr.Damping(weight=0.0), pick_error=1e-3
    )
    np.testing.assert_allclose(dr.invert(problem, SOLVERS[solver]).model.delay, truth, rtol=1e-6)


@pytest.mark.parametrize(
    "solver", [dr.GaussNewton(), dr.LSQR(), dr.SIRT(), dr.Adam()], ids=lambda s: type(s).__name__
)
def test_solvers_recover_a_refractor_with_default_settings(solver):
    truth, survey = noisy_line()
    result = dr.invert(dr.Problem(survey, dr.starting_model(survey)), solver)
    points = survey.receivers.points
    depth_error = result.model.base_elevation(points, 1) - truth.base_elevation(points, 1)
    assert result.status == "converged"
    assert np.sqrt(np.mean(depth_error**2)) < 0.15
    middle = dr.Points.at(60, 0, [49, 30])
    np.testing.assert_allclose(result.model.velocity_at(middle), [500, 2000], rtol=0.02)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_step_lowers_for_cuda_without_a_host_callback(solver):
    _, survey = noisy_line()
    terms = dr.Damping("source_terms", weight=1e6) + dr.Damping("receiver_terms", weight=1e6)
    problem = dr.Problem(
        survey,
        dr.starting_model(survey),
        regularizer=dr.Smoothness(weight=1.0) + terms,
        pick_error=1e-3,
    )
    arrays, rest = eqx.partition(problem, eqx.is_array)

    def step(arrays, unknowns):
        here = eqx.combine(arrays, rest).linearize(unknowns)
        return SOLVERS[solver].step(here, SOLVERS[solver].init(unknowns))[0]

    exported = jax.export.export(jax.jit(step), platforms=["cuda"])(arrays, driver.origin(problem))
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "stablehlo.while" in text
    assert "custom_call" not in text  # which is what every host callback lowers to


class Stumble(dr.Solver):
    """One good step, then NaN."""

    def init(self, unknowns):
        return 0

    def step(self, here, count):
        return jnp.where(count == 0, here.unknowns + 0.05, jnp.nan), count + 1


def test_statuses_and_the_best_iterate(picks):
    problem = dr.Problem(
        picks[0], Delays(jnp.full(7, 0.009)), regularizer=dr.Damping(weight=0.0), pick_error=1e-3
    )
    result = dr.invert(problem, Stumble())
    assert result.status == "non_finite" and "NaN" in result.status.message
    np.testing.assert_allclose(result.model.delay, 0.009 * np.exp(0.05))
    result = dr.invert(problem, dr.Adam(max_iterations=2))
    assert (result.status, result.iterations) == ("max_iterations", 2)


def test_the_line_search_backs_away_from_nan(picks):
    def cliff(model):
        return jnp.where(model.delay.max() > 0.0125, jnp.nan, 0.0) * model.delay

    start = Delays(jnp.full(7, 0.005))
    result = dr.invert(
        dr.Problem(
            picks[0], start, loss=dr.L2(), regularizer=dr.Regularizer(cliff), pick_error=1e-3
        )
    )
    assert np.isnan(result.history.objective).any()
    assert result.status == "converged" and result.history.rms[-1] < 2.2e-3
