"""Fitting a small problem by exact steps, while the picks choose its noise and all of its weights.

One Cholesky factor of the Gauss-Newton matrix H gives the step, the posterior covariance and the
evidence. Several terms may act on one parameter, so each weight follows the rule of Wood and
Fasiolo (2017). With S the regularizer's part of H, and Sⱼ the term's part of S,

    weight ← weight · (tr S⁻¹Sⱼ - tr H⁻¹Sⱼ) / Σ residual².
"""

import math
import time
from collections.abc import Collection
from typing import NamedTuple

import jax
import numpy as np
from scipy import linalg

from diffrefr.appraisal import matrices
from diffrefr.appraisal.selection.evidence import Fitted, log_evidence
from diffrefr.appraisal.selection.gaussians import PenaltyRows, Precision
from diffrefr.inversion import driver
from diffrefr.inversion.arrays import joined, on_device, unflatten
from diffrefr.inversion.invert import result_of
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.losses import Loss
from diffrefr.inversion.padding import padded, trimmed
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import Damping, ParameterTerm
from diffrefr.inversion.result import History, Solution, Status
from diffrefr.robust import mad_std
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats

MAX_ITERATIONS = 40
_FIRST_SIZE = 0.05  # of a parameter's scale: what a term expects before the picks have spoken
_SIZE_RANGE = (2e-3, 3.0)  # of that scale
_MAX_FACTOR = 4.0  # by which one update may change a weight
# Iterations in which no weight may rise. The first steps leave most of the misfit, which would pass
# for noise and stiffen the model for good.
_WARM_UP = 3
_HOLD = 5  # iterations
_MAX_STEP = 0.7  # of any unknown
_TRIES = 5  # of one step, each with more damping
_STEADY = 0.5  # the gain in log evidence over _PATIENCE iterations at which the fit has converged
_PATIENCE = 3
_LEAST_ERROR = 1e-3  # of the median time
_GROWTHS = np.linspace(0, 0.7, 8)  # the share of a typical pick's error that grows with its time


class _State(NamedTuple):
    """The problem at one point, with the matrices of its movable unknowns."""

    problem: Problem
    here: Linearized
    movable: np.ndarray
    penalty: PenaltyRows
    weights: Floats  # of its rows
    gradient: Floats
    hessian: Floats
    posterior: Precision | None  # unless the Hessian is not finite
    log_evidence: float


class Descent:
    """One problem on its way to the highest evidence. Call :meth:`step` until it has ``ended``."""

    def __init__(self, problem: Problem, held: Collection[str] = ()) -> None:
        """The parameters that are ``held`` stay as they start for the first few steps. They would
        otherwise make up for a poor start, and keep the others from their right values."""
        self._given, self._began = problem, time.perf_counter()
        working, parameters = padded(problem), problem.start.parameters()
        self._used = np.asarray(working.data_weights) > 0
        self._times = np.asarray(working.survey.times, np.float64)
        self._own_errors = np.asarray(working.relative_errors, np.float64)
        self._consistency = _consistency(problem.loss)
        self._open = {
            name: (index, term, parameters[term.name])
            for index, (name, term) in enumerate(zip(problem.weights, problem.terms, strict=True))
            if isinstance(term, ParameterTerm) and term.weight is None
        }
        self._limits = [self._weights_for(size) for size in _SIZE_RANGE[::-1]]
        self._damping, self._history = 1.0, list[tuple[float, ...]]()
        self._held = joined(
            {name: np.full(w.shape, name in held) for name, w in working.space.weights.items()}
        )
        self._release = _HOLD if held else 0
        self._evidences, self._jacobians = list[float](), matrices.DenseJacobians()

        unknowns, weights = driver.origin(working), self._weights_for(_FIRST_SIZE, first=True)
        open_error = problem.pick_error is None
        working = working.replace(weights=weights, pick_error=1.0 if open_error else None)
        here = driver.linearize(working, unknowns)
        self._penalty, self._shapes = matrices.unweighted_penalty_rows(here), here.penalty_shapes
        self._recent: tuple[np.ndarray, PenaltyRows] | None = None
        if open_error:
            error = mad_std((self._times - np.asarray(here.times))[self._used])
            working = working.replace(pick_error=self._floored(error))
        self._state = self._best = self._at(working, here)

    @property
    def log_evidence(self) -> float:
        """The highest so far."""
        return self._best.log_evidence

    @property
    def iterations(self) -> int:
        return len(self._evidences) - 1

    @property
    def is_comparable(self) -> bool:
        """Whether its weights have had time to adapt, so that its evidence means something."""
        return self.iterations >= self._release + _WARM_UP + _PATIENCE

    @property
    def converged(self) -> bool:
        return self.is_comparable and self.recent_gain < _STEADY

    @property
    def recent_gain(self) -> float:
        """Of the log evidence, over the last few iterations."""
        return self.log_evidence - max(self._evidences[:-_PATIENCE], default=-math.inf)

    @property
    def ended(self) -> bool:
        return (
            self.converged or self.iterations >= MAX_ITERATIONS or math.isinf(self._evidences[-1])
        )

    @property
    def rms(self) -> float:
        return self._history[-1][1]

    def step(self) -> None:
        """A Levenberg-Marquardt step, and then new weights and pick errors."""
        here = self._downhill()
        self._state = self._at(self._reweighted(here), here)
        if self._state.log_evidence > self.log_evidence:
            self._best = self._state

    def fitted(self) -> Fitted:
        """The state with the highest evidence, as a result of the problem that was given."""
        best, given = self._best, self._given
        here, padding = best.here, best.problem.space.weights
        solution = Solution(
            unknowns=here.unknowns,
            values=here.model.values(),
            times=here.times,
            objective=here.objective,
            code=(Status.CONVERGED if self.converged else Status.MAX_ITERATIONS).code,
            iterations=self.iterations,
            history=History(*np.transpose(self._history)),
            pick_error=best.problem.pick_error,
            weights={name: best.problem.weights[name] for name in self._open},
        )
        errors = on_device(np.asarray(best.problem.relative_errors)[: len(given.survey)])
        result = result_of(given.with_fields(relative_errors=errors), trimmed(solution, given))
        assert best.posterior is not None
        factor = np.zeros((len(best.movable), len(best.hessian)))
        factor[best.movable] = best.posterior.covariance_factor()
        numbers = unflatten(np.arange(len(factor)), padding)
        real = joined(
            {n: numbers[n][tuple(map(slice, w.shape))] for n, w in given.space.weights.items()}
        )
        return Fitted(result, best.log_evidence, factor[real])

    def _at(self, problem: Problem, here: Linearized) -> _State:
        here = driver.reweighted(problem, here)
        movable, weights = np.asarray(here.movable), np.asarray(here.row_weights, np.float64)
        penalty = self._penalty_on(movable)
        rows = self._jacobians.at(here)[self._used][:, movable]
        rows *= weights[: here.picks][self._used, None]
        residual, weights = np.asarray(here.residual, np.float64), weights[here.picks :]
        gradient = residual[: here.picks][self._used] @ rows
        gradient += (weights * residual[here.picks :]) @ penalty.matrix
        hessian, posterior = rows.T @ rows + penalty.precision(weights), None
        try:
            posterior = Precision(hessian)
            log_prior = penalty.log_determinant(self._plain_weights(problem))
            ratio = posterior.log_determinant - log_prior
            evidence = log_evidence(problem, float(here.objective), ratio)
        except (linalg.LinAlgError, ValueError):
            evidence = math.nan
        self._evidences.append(evidence if math.isfinite(evidence) else -math.inf)
        self._record(here)
        state = problem, here, movable, penalty, weights, gradient, hessian, posterior
        return _State(*state, self._evidences[-1])

    def _record(self, here: Linearized) -> None:
        misfit = np.asarray(here.misfit)[self._used]
        rms = np.sqrt(np.mean((self._times - np.asarray(here.times))[self._used] ** 2))
        seconds = time.perf_counter() - self._began
        self._history.append((float(here.objective), rms, np.mean(misfit**2), seconds))

    def _penalty_on(self, movable: np.ndarray) -> PenaltyRows:
        """Made again only when an unknown has reached or left a bound."""
        if self._recent is None or not np.array_equal(self._recent[0], movable):
            self._recent = movable, PenaltyRows(self._penalty[:, movable])
        return self._recent[1]

    def _downhill(self) -> Linearized:
        """The problem after a step that lowers its objective, or where it is if none does."""
        problem, here, movable, penalty, weights, gradient, hessian = self._state[:7]
        metric = penalty.precision(weights) + 10 * np.eye(len(hessian))
        if self.iterations < self._release:
            free = ~self._held[movable]
            movable, gradient = movable & ~self._held, gradient[free]
            hessian, metric = hessian[np.ix_(free, free)], metric[np.ix_(free, free)]
        for _ in range(_TRIES):
            step = np.zeros(len(movable))
            step[movable] = -Precision(hessian + self._damping * metric).solve(gradient)
            tried = np.asarray(here.unknowns) + step.clip(-_MAX_STEP, _MAX_STEP)
            there = driver.linearize(problem, driver.origin(problem.replace(initial=tried)))
            promised = -step[movable] @ (gradient + hessian @ step[movable] / 2)
            gain = float(here.objective - there.objective) / max(promised, 1e-12)
            self._damping *= (
                1 / 3 if gain > 0.6 else 1.0 if gain > 0.25 else 2.0 if gain > 0 else 5.0
            )
            if gain > 0:
                return there
        self._damping = min(self._damping, 100.0)
        return here

    def _reweighted(self, here: Linearized) -> Problem:
        """With the weights and the pick errors that suit the residuals ``here``."""
        state = self._state
        assert state.posterior is not None
        problem, covariance = state.problem, state.posterior.upper_covariance()
        remaining = state.penalty.leverages(state.weights, covariance)
        counts = state.penalty.leverages(state.weights) - remaining
        squares = np.asarray(here.residual, np.float64)[here.picks :] ** 2
        counts, squares = (unflatten(a, self._shapes) for a in (counts, squares))
        weights, most = {}, _MAX_FACTOR if self.iterations >= self._release + _WARM_UP else 1.0
        for name, (index, _, parameter) in self._open.items():
            count, cost = (
                sum(part.reshape(*parameter.layer_shape, -1).sum(axis=-1) for part in parts[index])
                for parts in (counts, squares)
            )
            factor = np.clip((np.maximum(count, 0) + 0.05) / (cost + 0.05), 1 / _MAX_FACTOR, most)
            weight = np.asarray(problem.weights[name]) * factor
            weights[name] = round_figures(weight.clip(*(limit[name] for limit in self._limits)), 3)
        problem = problem.replace(weights=weights)
        if self._given.pick_error is not None:
            return problem
        return self._with_errors(problem, here, determined=len(covariance) - remaining.sum())

    def _with_errors(self, problem: Problem, here: Linearized, determined: float) -> Problem:
        """The likeliest size of the pick errors, and unless the picks have their own, the likeliest
        share of it that grows with time."""
        used, data = self._used, np.asarray(problem.data_weights, np.float64)
        errors = float(problem.pick_error) * np.asarray(problem.relative_errors)  # type: ignore[arg-type]
        squares = (np.asarray(here.residual, np.float64)[: here.picks] * errors)[used] ** 2
        freedom = max(data.sum() - determined, data.sum() / 4)
        even = self._given.survey.errors is None and not problem.log_data
        growths = _GROWTHS[: len(_GROWTHS) if even else 1, None]
        shapes = self._own_errors * (1 + growths * (self._times / np.median(self._times[used]) - 1))
        variances = np.sum(squares / shapes[:, used] ** 2, axis=1) / (self._consistency * freedom)
        best = np.argmin(data.sum() / 2 * np.log(variances + 1e-30) + np.log(shapes) @ data)
        problem = problem.with_fields(relative_errors=on_device(shapes[best]))
        return problem.replace(pick_error=self._floored(math.sqrt(variances[best])))

    def _floored(self, error: float) -> float:
        given = self._given.min_pick_error
        least = max(
            _LEAST_ERROR * np.median(self._times[self._used]), float(0 if given is None else given)
        )
        return float(round_figures(1e3 * np.fmax(error, least), 3)) / 1e3

    def _plain_weights(self, problem: Problem) -> Floats:
        """Of the regularizer's rows, before a robust norm lowers some. They normalize the prior."""
        parts = [
            np.broadcast_to(np.sqrt(np.asarray(term.weight, np.float64)).T, part.shape[::-1]).T
            for term, shapes in zip(problem.terms, self._shapes, strict=True)
            for part in shapes
        ]
        return joined(parts)

    def _weights_for(self, size: float, first: bool = False) -> dict[str, Floats]:
        """Damping of a grid starts weak, or it would hold the model at its start."""
        return {
            name: np.full(
                p.layer_shape,
                term.weight_for((1.0 if first and type(term) is Damping else size) * p.scale, p),
                float,
            )
            for name, (_, term, p) in self._open.items()
        }


def _consistency(loss: Loss) -> float:
    """The mean square of normal residuals under the weights of a loss."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return float(np.average(np.asarray(jax.jit(loss.weight)(nodes)) * nodes**2, weights=weights))
