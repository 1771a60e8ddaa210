"""Every solver, on a model of a user's own whose answer SciPy can find."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import minimize
from scipy.sparse.linalg import lsqr

import diffrefr as dr
from diffrefr.inversion import evaluation, solvers
from diffrefr.inversion.losses import LOSSES
from tests.delays import Delays, delay_picks, delay_problem
from tests.earths import noisy_line, with_times

pytestmark = pytest.mark.usefixtures("float64")
TIGHT = {"tolerance": 1e-12, "max_iterations": 300}
EXACT = TIGHT | {"inner_iterations": 7, "inner_tolerance": 0.0}
EVERY_STEP = {"max_iterations": 1200, "tolerance": 0, "patience": 1200}
SOLVERS = {name: solver(**TIGHT) for name, solver in solvers.SOLVERS.items()} | {
    "adam": dr.Adam(**EVERY_STEP),
    "optax": dr.Optax(optax.rmsprop(optax.exponential_decay(0.02, 100, 0.4)), **EVERY_STEP),
}
# Their defaults suit thousands of unknowns, and these problems have seven.
FEW_SWEEPS = {
    name: solvers.SOLVERS[name](inner_iterations=count, **TIGHT)
    for name, count in {"lsqr": 14, "cgls": 14, "back-projection": 50}.items()
}


@pytest.fixture(scope="module")
def picks(float64):
    return delay_picks()


@pytest.mark.parametrize("solver", SOLVERS)
def test_solvers_find_the_minimum_with_weights_bounds_and_fixed_values(picks, solver):
    survey, design, delays = picks
    data_weights = np.resize([1.0, 0.0, 2.0, 0.5], len(survey))
    model_weights = np.array([1, 1, 0.5, 1, 0, 2, 1.0])
    own = dr.Regularizer(lambda model: model.delay[0] - 0.012, weight=1e7)
    problem = dr.Problem(
        survey,
        Delays(jnp.full(7, 0.009)),
        loss=dr.Cauchy(3.0),
        regularizer=2 * dr.Smoothness(weight=4e3) + dr.Damping(weight=70.0) + own,
        data_weights=data_weights,
        model_weights={"delay": model_weights},
        bounds={"delay": (0.0087, 0.0113)},
        pick_error=3e-4,
    )

    def objective(change):
        delay = 0.009 * np.exp(model_weights * change)
        misfit = data_weights @ (4.5 * np.log1p(((design @ delay - delays) / 3e-4) ** 2 / 9))
        penalty = 8e3 * np.sum(np.diff(change) ** 2) / 20 + 70 * np.mean(change**2)
        return misfit + (penalty + 1e7 * (delay[0] - 0.012) ** 2) / 2

    limits = [np.log([87 / 90, 113 / 90]) / w if w else (0, 0) for w in model_weights]
    best = minimize(objective, np.zeros(7), bounds=limits, tol=1e-14)
    result = dr.invert(problem, SOLVERS[solver])
    assert result.model.delay[4] == 0.009
    assert (result.model.delay.min(), result.model.delay.max()) == pytest.approx((0.0087, 0.0113))
    if solver == "sirt":  # it weights the picks its own way, so its minimum is only nearby
        assert result.objective == pytest.approx(best.fun, rel=1e-2)
    else:
        assert result.objective == pytest.approx(best.fun, rel=1e-5)
        np.testing.assert_allclose(
            result.model.delay, 0.009 * np.exp(model_weights * best.x), rtol=1e-3
        )


def check_minimum(problem, solver):
    near_truth = np.log((0.01 + 0.002 * np.sin(np.arange(7))) / 0.009)
    best = minimize(lambda unknowns: value_and_gradient(unknowns, problem), near_truth, jac=True)
    found = dr.invert(problem, (SOLVERS | FEW_SWEEPS)[solver]).objective
    assert found == pytest.approx(best.fun, rel=2e-2 if solver == "sirt" else 1e-4)


value_and_gradient = eqx.filter_jit(jax.value_and_grad(lambda x, problem: problem.objective(x)))


@pytest.mark.parametrize("loss", [name for name in LOSSES if name != "cauchy"])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.long
def test_every_solver_with_the_other_losses(picks, solver, loss):
    check_minimum(delay_problem(picks[0], loss=LOSSES[loss]()), solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_with_all_regularizers_at_once(picks, solver):
    terms = (
        dr.Damping(weight=30.0, reference=0.01)
        + dr.Smoothness(weight=300.0)
        + dr.Smoothness(order=2, weight=1e5, norm=dr.Huber())
        + dr.TotalVariation(weight=10.0)
        + dr.Sparse(weight=0.05)
        + dr.MinimumGradientSupport(weight=0.02)
        + dr.Matern(weight=10.0, lengths=30.0)
        + dr.StationSmoother(weight=5.0)
        + dr.Boreholes(dr.Points.at([30, 70], 0, 0), [5.9, 4.7], errors=0.2)
    )
    check_minimum(delay_problem(picks[0], regularizer=terms), solver)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.long
def test_jit_and_vmap_give_what_single_runs_give(picks, solver):
    problem, factors = delay_problem(picks[0]), jnp.array([0.1, 300.0])
    solver = solvers.SOLVERS[solver](max_iterations=25) if solver != "optax" else SOLVERS[solver]
    both = jax.jit(jax.vmap(lambda factor: dr.invert(problem.scaled(factor), solver)))(factors)
    for index, factor in enumerate(factors):
        single = dr.invert(problem.scaled(factor), solver)
        np.testing.assert_allclose(both.model.delay[index], single.model.delay, rtol=1e-6)
        assert (both.status[index], both.iterations[index]) == (single.status, single.iterations)


def test_lsqr_has_the_iterates_of_scipy(picks):
    problem = delay_problem(picks[0])
    here = problem.linearize(jnp.zeros(7))
    matrix = np.column_stack([here.matvec(unit) for unit in jnp.eye(7)])
    for count in range(1, 8):
        theirs = lsqr(matrix, -np.asarray(here.residual), atol=0, btol=0, conlim=0, iter_lim=count)
        ours = dr.LSQR(inner_iterations=count, scale_columns=False).solve(here)
        np.testing.assert_allclose(ours, theirs[0], rtol=1e-8)
    scaled = dr.LSQR(inner_iterations=3).solve(here)
    np.testing.assert_allclose(dr.CGLS(inner_iterations=3).solve(here), scaled, rtol=1e-8)


def test_gauss_newton_damps_each_unknown_by_how_its_steps_turn(picks):
    problem, solver = delay_problem(picks[0], loss=dr.L2()), dr.GaussNewton(damping=2e4, **EXACT)
    unknowns, damping, last = jnp.zeros(7), np.full(7, 2e4), np.zeros(7)
    state, turns = solver.init(unknowns), 0
    for _ in range(4):
        here = problem.linearize(unknowns)
        matrix = np.column_stack([here.matvec(unit) for unit in jnp.eye(7)])
        step = -np.linalg.solve(matrix.T @ matrix + np.diag(damping), matrix.T @ here.residual)
        unknowns, state = solver.step(here, state)
        np.testing.assert_allclose(unknowns - here.unknowns, step, rtol=1e-5, atol=1e-9)
        turned, last = step * last < 0, step
        damping, turns = damping * np.where(turned, 3, 0.5), turns + turned.sum()
    assert turns
    best = dr.invert(problem, SOLVERS["gauss-newton"]).objective
    assert dr.invert(problem, solver).objective == pytest.approx(best, rel=1e-8)


def test_a_subclass_of_gauss_newton_still_gives_the_step(picks):
    class Halved(dr.GaussNewton):
        def solve(self, here):
            return super().solve(here) / 2

    here = delay_problem(picks[0]).linearize(jnp.zeros(7))
    whole, half = (
        solver.step(here, solver.init(here.unknowns))[0]
        for solver in (dr.GaussNewton(damping=30.0), Halved(damping=30.0))
    )
    np.testing.assert_allclose(half, whole / 2)


def test_mini_batches_reach_the_minimum_in_fewer_passes(picks):
    problem = delay_problem(picks[0])
    best = dr.invert(problem, SOLVERS["gauss-newton"]).objective
    whole, batched = (
        dr.invert(problem, dr.Adam(max_iterations=15, batch_size=n)) for n in (None, 17)
    )
    assert batched.objective < 1.002 * best < whole.objective


def test_stopping_rules(picks):
    problem = delay_problem(picks[0])
    result = dr.invert(problem, dr.Adam(target_chi2=3.0))
    assert result.status == "target_reached"
    assert result.history.chi2[-1] <= 3 < result.history.chi2[-2]
    result = dr.invert(problem, dr.GaussNewton(step_tolerance=1e-3, tolerance=0))
    assert result.status == "small_step" and result.converged
    result = dr.invert(problem, dr.GaussNewton(max_seconds=0))
    assert (result.status, result.iterations) == ("max_seconds", 0)
    assert result.objective == pytest.approx(float(problem.objective(jnp.zeros(7))))
    with pytest.raises(dr.InputError, match="needs a clock"):
        jax.jit(lambda: dr.invert(problem, dr.GaussNewton(max_seconds=1)))()


def test_a_solver_that_climbs_has_not_converged(picks):
    class Uphill(dr.Solver):
        def init(self, unknowns):
            return None

        def step(self, here, state):
            return here.unknowns + 0.1 * jnp.sign(here.gradient()), state

    for solver in (Uphill(), dr.Adam(learning_rate=3.0, patience=3)):
        result = dr.invert(delay_problem(picks[0]), solver)
        assert result.status == "diverged" and not result.converged


def test_rejecting_picks_does_not_reach_a_target(picks):
    result = dr.invert(delay_problem(picks[0]), dr.GaussNewton(target_chi2=25))
    assert result.history.chi2[0] < 25 and result.iterations > 0


def test_rounding_in_the_picks_is_not_amplified():
    """Conjugate gradients that lose orthogonality turn 1e-15 into 1e-6 in one step."""
    _, survey = noisy_line()
    problem = dr.calibrate(dr.Problem(survey, dr.starting_model(survey))).scaled(0.01)
    nudge = 1 + 1e-15 * np.random.default_rng(0).normal(size=len(survey))
    first, second = (dr.invert(problem.replace(times=survey.times * n)) for n in (1, nudge))
    np.testing.assert_allclose(first.times, second.times, rtol=1e-9)


@pytest.mark.parametrize("solver", ["gauss-newton", "sirt", "kaczmarz"])
def test_solvers_agree_exactly_on_picks_without_noise(picks, solver):
    survey, design, _ = picks
    truth = np.linspace(0.008, 0.013, 7)
    survey = with_times(survey, design @ truth + survey.offsets / 2000)
    problem = dr.Problem(
        survey, Delays(jnp.full(7, 0.009)), regularizer=dr.Damping(weight=0.0), pick_error=1e-3
    )
    np.testing.assert_allclose(dr.invert(problem, SOLVERS[solver]).model.delay, truth, rtol=1e-6)


def test_a_refractor_is_recovered_with_default_settings():
    truth, survey = noisy_line()
    result = dr.invert(dr.Problem(survey, dr.starting_model(survey)))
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

    exported = jax.export.export(jax.jit(step), platforms=["cuda"])(
        arrays, evaluation.origin(problem)
    )
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "stablehlo.while" in text
    assert "custom_call" not in text  # which is what every host callback lowers to


@pytest.mark.parametrize("make", [dr.starting_grid, dr.starting_blocks])
def test_the_other_models_lower_for_cuda_too(make):
    _, survey = noisy_line()

    def products(model, survey):
        times, jacobian = model.linearize(survey)
        return jacobian.matvec(jacobian.rmatvec(times))

    start = make(survey, time_terms=False)
    lowered = jax.jit(products).trace(start, survey).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in lowered and "callback" not in lowered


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
