"""Choosing the pick error and the regularization weights from the picks.

The weights are those that make the picks most probable (MacKay, 1992). There, each term's
squared residuals add up to the number of its parameters that the picks determine, so

    weight ← weight · determined / Σ residual².

That number is a trace, and a linear solve for random residuals estimates it for every term at
once (Hutchinson, 1989). These updates alternate with Gauss-Newton steps.
"""

from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax
import numpy as np

from diffrefr.inversion import driver
from diffrefr.inversion.linearized import Linearized, unflatten
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import ParameterTerm, layers
from diffrefr.inversion.solvers.gauss_newton import GaussNewton
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats

_SOLVER = GaussNewton()
_ROUNDS = (3, 9)  # at least, and at most
_SETTLED = 0.05  # the change in the pick error at which the rounds may end
_LARGE = 50_000  # picks, above which a round takes one step instead of two
_FIRST_SIZE = 0.1  # of a parameter's scale: what a term expects before the picks have spoken
_SIZE_RANGE = (1e-3, 1.0)  # of that scale
_MAX_FACTOR = 10.0  # by which one round may change a weight
_MIN_ERROR = 1e-3  # of the median time, so that noise-free picks are still regularized
_EFFORT = 5000  # picks; a smaller survey gives noisier estimates, and can afford more work


def calibrate(problem: Problem, report: Callable[[int, float], None]) -> Problem:
    """The problem with a number for its pick error, and for every weight that was None."""
    parameters = problem.start.parameters()
    open_terms = {
        index: (term, parameters[term.parameter])
        for index, term in enumerate(problem.terms)
        if isinstance(term, ParameterTerm) and term.parameter and term.weight is None
    }
    if not open_terms and problem.pick_error is not None:
        return problem

    def weights_for(size: float) -> dict[int, Floats]:
        return {
            index: np.full(layers(p), term.weight_for(size * p.scale, p))
            for index, (term, p) in open_terms.items()
        }

    weights = weights_for(_FIRST_SIZE)
    most, least = map(weights_for, _SIZE_RANGE)
    unknowns = driver.origin(problem)
    here = driver.linearize(_settled(problem, 1.0, weights), unknowns)
    error = _pick_error(problem, here, 0.0)
    effort = int(np.clip(_EFFORT // len(problem.survey), 1, 6))
    rng = np.random.default_rng(0)

    for round_ in range(1, _ROUNDS[1] + 1):
        current = _settled(problem, error, weights)
        del here
        steps = 1 if round_ > 1 and len(problem.survey) > _LARGE else 2
        result, last = driver.minimize(current, _SOLVER, unknowns, steps, lambda *_: None)
        unknowns = result.unknowns
        report(round_, result.history.rms.min())
        here = last or driver.linearize(current, unknowns)
        del last
        shares = np.mean([_determined(problem, here, rng) for _ in range(effort)], axis=0)
        before, error = error, _pick_error(problem, here, shares.sum())
        determined = unflatten(shares, problem.model_weights)
        squares = unflatten(np.asarray(here.residual)[here.picks :] ** 2, here.penalty_shapes)
        for index, (term, parameter) in open_terms.items():
            shape = (*weights[index].shape, -1)
            cost = sum(part.reshape(shape).sum(axis=-1) for part in squares[index])
            count = determined[term.parameter].reshape(shape).sum(axis=-1)
            count = np.maximum(count - term.unpenalized(parameter), 0.0)
            # A count near zero is mostly noise. The 1 keeps it from locking a layer rigid.
            factor = np.clip((count + 1) / (cost + 1), 1 / _MAX_FACTOR, _MAX_FACTOR)
            weights[index] = np.clip(weights[index] * factor, least[index], most[index])
        if round_ >= _ROUNDS[0] + min(effort - 1, 3) and abs(error - before) < _SETTLED * error:
            break
    return _settled(problem, error, weights)


def _settled(problem: Problem, error: float, weights: dict[int, Floats]) -> Problem:
    """The problem with these values, rounded so that a settings file can repeat them exactly."""
    terms = list(problem.terms)
    for index, weight in weights.items():
        terms[index] = replace(terms[index], weight=jax.device_put(round_figures(weight, 2)))
    pick_error = problem.pick_error
    if pick_error is None:
        pick_error = jax.device_put(np.asarray(round_figures(error * 1e3, 3) / 1e3))
    return eqx.tree_at(
        lambda p: (p.pick_error, p.terms),
        problem,
        (pick_error, tuple(terms)),
        is_leaf=lambda leaf: leaf is None,
    )


def _pick_error(problem: Problem, here: Linearized, determined: float) -> float:
    """The robust scatter of the residuals, raised for the noise that the model has absorbed."""
    used = np.asarray(problem.data_weights) > 0
    observed = np.asarray(problem.survey.times)
    residual = (np.asarray(here.times) - observed) / np.asarray(problem.relative_errors)
    scatter = 1.4826 * np.median(np.abs(residual[used]))
    error = scatter / np.sqrt(np.clip(1 - determined / used.sum(), 0.25, 1.0))
    return float(np.fmax(error, _MIN_ERROR * np.median(observed[used])))


def _determined(problem: Problem, here: Linearized, rng: np.random.Generator) -> Floats:
    """How far the picks fix each unknown: a noisy diagonal of the resolution matrix.

    For random residuals, that is the gradient times the Gauss-Newton step that removes them.
    """
    signs = np.zeros(here.residual.shape)
    # Dealt out by time, so that the order of the picks does not matter.
    signs[np.argsort(np.asarray(problem.survey.times))] = rng.choice([-1.0, 1.0], here.picks)
    probe = replace(here, residual=jax.device_put(signs))
    _, state = driver.step(_SOLVER, probe, _SOLVER.init(here.unknowns))
    return np.nan_to_num(-np.asarray(state.gradient) * np.asarray(state.update))
