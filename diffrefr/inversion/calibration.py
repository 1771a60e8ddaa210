"""Estimating the pick error and the regularization weights from the picks.

The weights maximize the evidence, or marginal likelihood (MacKay, 1992). At that maximum, each
term's squared residuals add up to the number of its parameters that the picks determine, so

    weight ← weight · determined / Σ residual².

That number is a trace of the resolution matrix. One linear solve with random residuals estimates it
for every term at once (Hutchinson, 1989). These updates alternate with Gauss-Newton steps. Unless
the problem is traced, the arithmetic between them uses NumPy, which compiles nothing.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from diffrefr.inversion import driver, evaluation
from diffrefr.inversion.arrays import (
    Unknowns,
    mad_std,
    namespace,
    on_device,
    unflatten,
    while_loop,
)
from diffrefr.inversion.linearized import FINAL, Linearized, Stage
from diffrefr.inversion.own_weights import places_restrained, resistance, weight_expecting
from diffrefr.inversion.padding import ready_to_fit
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import ParameterTerm
from diffrefr.inversion.sharding import replicated
from diffrefr.inversion.solvers.gauss_newton import GaussNewton
from diffrefr.models.compilation import is_staged
from diffrefr.models.jacobian import signs
from diffrefr.rounding import round_figures

_SOLVER = GaussNewton()
_ROUNDS = (3, 9)  # at least, and at most
_SETTLED = 0.05  # the relative change in the pick error below which the rounds may end
_FIRST_SIZE = 0.1  # of a parameter's scale: the change that each initial weight expects
_SIZE_RANGE = (1e-3, 1.0)  # of that scale
_MAX_FACTOR = 10.0  # by which one round may change a weight
_MIN_ERROR = 1e-3  # of the median time, so that noise-free picks are still regularized
_EFFORT = 5000  # picks; a smaller survey gives noisier estimates, and can afford more work
_MAX_EFFORT = 6


class _Round(NamedTuple):
    number: Any
    unknowns: Unknowns
    times: Any
    error: Any
    last_error: Any
    weights: dict[str, Any]


class Calibration(NamedTuple):
    pick_error: Any
    weights: dict[str, Any]  # an estimate for each weight that was None
    unknowns: Unknowns | None  # where the fit can resume, or None if it must restart


def estimate_hyperparameters(problem: Problem, report: driver.Report | None) -> Calibration:
    if problem.is_calibrated:
        return Calibration(problem.pick_error, {}, None)
    staged = is_staged(problem)
    xp: Any = jnp if staged else np
    parameters = problem.start.parameters()
    open_terms = {
        name: (index, term, parameters[term.name])
        for index, (name, term) in enumerate(zip(problem.weights, problem.terms, strict=True))
        if isinstance(term, ParameterTerm) and term.weight is None
    }

    own_terms = {
        name: (index, xp.asarray(weight_expecting(term, problem.space, _FIRST_SIZE), float))
        for index, (name, term) in enumerate(zip(problem.weights, problem.terms, strict=True))
        if name not in open_terms and term.weight is None
    }

    def weights_for(size: float) -> dict[str, Any]:
        return {
            name: xp.full(p.layer_shape, term.weight_for(size * p.scale, p), float)
            for name, (_, term, p) in open_terms.items()
        } | {name: first * (_FIRST_SIZE / size) ** 2 for name, (_, first) in own_terms.items()}

    own_indices = tuple(index for index, _ in own_terms.values())

    def rounded(error: Any, weights: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Round the estimates, so that a settings file can reproduce them exactly."""
        chosen = round_figures(error * 1e3, 3, xp) / 1e3
        weights = {name: round_figures(weight, 2, xp) for name, weight in weights.items()}
        return chosen if problem.pick_error is None else problem.pick_error, weights

    def settled(error: Any, weights: dict[str, Any]) -> Problem:
        error, weights = rounded(error, weights)
        return problem.replace(pick_error=error, weights=weights)

    floor = 1e-9 if problem.min_pick_error is None else xp.asarray(problem.min_pick_error)
    most, least = map(weights_for, _SIZE_RANGE)
    picks = xp.sum(xp.asarray(problem.data_weights) > 0)
    effort = xp.clip(_EFFORT // picks, 1, _MAX_EFFORT)

    def unsettled(last: _Round) -> Any:
        enough = last.number >= _ROUNDS[0] + xp.minimum(effort - 1, 3)
        steady = xp.abs(last.error - last.last_error) < _SETTLED * last.error
        return (last.number < _ROUNDS[1]) & ~(enough & steady)

    def another(last: _Round) -> _Round:
        current, number = settled(last.error, last.weights), last.number + 1
        steps = xp.where((number > 1) & (picks > evaluation.LARGE), 1, 2)
        stage = Stage(xp.maximum(problem.stages - number, 0) * (problem.initial is None), 1.0)
        run = _undamped(current, last.unknowns, stage, steps)
        run, history, here = driver.minimize(current, _SOLVER, run, known=known)
        if report is not None and not staged:
            report(int(number), np.nan_to_num(history.rms, nan=np.inf).min())
        here = here or evaluation.linearize(current, run.best.unknowns, run.stage)
        if not staged:
            known.append((here.times, here.jacobian))
        shares, resisted = _determined(current, here, number, effort, staged, bool(own_terms))
        squares = unflatten(xp.asarray(here.residual)[here.picks :] ** 2, here.penalty_shapes)
        weights, tallies, left = {}, {}, shares
        if own_terms:  # each user's term is credited with a share of the unknowns it constrains
            places = xp.asarray(places_restrained(here, own_indices)) * shares
            for name, index, own in zip(own_terms, own_indices, places, strict=True):
                (square,), part = squares[index], resisted[index] / (resisted.sum() + 1e-30)
                count = xp.clip(xp.minimum(part * shares.sum(), own.sum()), 0, square.size)
                tallies[name] = count, square.sum()
                left = left - own * count / xp.maximum(own.sum(), 1e-30)
        determined = unflatten(left, problem.space.weights)
        for name, (index, term, parameter) in open_terms.items():
            shape = (*parameter.layer_shape, -1)
            cost = sum(part.reshape(shape).sum(axis=-1) for part in squares[index])
            count = determined[term.name].reshape(shape).sum(axis=-1)
            tallies[name] = xp.maximum(count - term.unpenalized(parameter), 0.0), cost
        for name, (count, cost) in tallies.items():
            # A count near zero is mostly noise. The 1 keeps it from locking a layer rigid.
            factor = xp.nan_to_num((count + 1) / (cost + 1), nan=1.0)
            factor = xp.clip(factor, 1 / _MAX_FACTOR, _MAX_FACTOR)
            weights[name] = xp.clip(last.weights[name] * factor, least[name], most[name])
        error = _pick_error(here, shares.sum(), floor)
        return _Round(number, run.best.unknowns, run.best.times, error, last.error, weights)

    weights, unknowns = weights_for(_FIRST_SIZE), evaluation.origin(problem)
    here = evaluation.linearize(settled(1.0, weights), unknowns)
    error, known = _pick_error(here, 0.0, floor), [(here.times, here.jacobian)]
    times = here.times
    del here  # each round reuses the rays of the previous one, and then frees them
    last = _Round(0, unknowns, times, error, error, weights)
    last = while_loop(unsettled, another, last, staged)
    reached = None
    if _has_few_minima(problem):
        chosen, points = settled(last.error, last.weights), (last[1:3], (unknowns, times))
        there, at_start = (evaluation.objective_at(chosen, *point) for point in points)
        reached = xp.where(xp.asarray(at_start) < xp.asarray(there), unknowns, last.unknowns)
    return Calibration(*rounded(last.error, last.weights), on_device(reached))


def _has_few_minima(problem: Problem) -> bool:
    """Whether the fit can resume where calibration ended. A problem with many local minima does
    better if it restarts under its final weights."""
    return problem.start.earth.has_few_minima(many_picks=len(problem.survey) > evaluation.LARGE)


def determined_unknowns(problem: Problem, unknowns: Unknowns, probes: int) -> float:
    """Estimate how many unknowns the picks determine: the trace of the resolution matrix."""
    problem = ready_to_fit(problem.replace(initial=unknowns))  # for which the fit has been compiled
    here = evaluation.linearize(problem, evaluation.origin(problem))
    return float(_determined(problem, here, 0, probes, False)[0].sum())


def _undamped(
    problem: Problem, unknowns: Unknowns, stage: Stage = FINAL, budget: Any = None
) -> driver.Run:
    """Begin a run of undamped Gauss-Newton steps, which reuses the fit's compiled program."""
    run = driver.begin(problem, _SOLVER, unknowns, stage, budget)
    zeros = replicated(on_device(np.zeros(problem.size, unknowns.dtype)), problem.mesh)
    return run._replace(state=run.state._replace(memory=zeros))


def _pick_error(here: Linearized, determined: Any, floor: Any) -> Any:
    """Return the residuals' robust scatter, corrected for the noise that the model has fitted."""
    xp, problem = namespace(here.misfit), here.problem
    used = xp.asarray(problem.data_weights) > 0
    scatter = mad_std(here.misfit, used) * xp.asarray(problem.pick_error)
    error = scatter / xp.sqrt(xp.clip(1 - determined / used.sum(), 0.25, 1.0))
    typical = mad_std(problem.survey.times, used) / 1.4826
    return xp.fmin(xp.fmax(error, xp.fmax(_MIN_ERROR * typical, floor)), 1e3)  # never NaN


def _determined(
    problem: Problem,
    here: Linearized,
    number: Any,
    probes: Any,
    staged: bool,
    by_term: bool = False,
) -> tuple[Any, Any]:
    """Estimate the diagonal of the resolution matrix by random probes.

    For random residuals, the estimate is the gradient times the Gauss-Newton step that fits them.
    With ``by_term``, the second value is each term's :func:`resistance` to those steps.
    """
    xp = namespace(here.misfit)
    # Random signs are assigned by travel time, so that the order of the picks does not matter.
    times = xp.where(xp.asarray(problem.data_weights) > 0, xp.asarray(problem.survey.times), xp.inf)
    rank = xp.argsort(xp.argsort(times, stable=True))

    def add(state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        count, total, resisted = state
        noise = signs((64 * rank + _MAX_EFFORT * number + count).astype(xp.uint32))
        noise = xp.pad(noise, (0, len(here.residual) - here.picks)).astype(here.residual.dtype)
        probe = replace(here, residual=replicated(on_device(noise), problem.mesh))
        search = driver.advance(_SOLVER, probe, _undamped(problem, here.unknowns)).state
        product = xp.asarray(search.gradient) * xp.asarray(search.update)
        resisted = resisted + xp.asarray(resistance(here, search.update)) if by_term else resisted
        return count + 1, total - xp.nan_to_num(product), resisted

    start = 0, xp.zeros(problem.size), xp.zeros(len(problem.terms))
    _, total, resisted = while_loop(lambda state: state[0] < probes, add, start, staged)
    return total / probes, resisted
