"""Choosing the regularization weight by a sweep, under one of the classical rules."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffrefr.appraisal.posterior import ExactPosterior, Posterior, fits_exactly, linearized_at
from diffrefr.appraisal.selection.validation import held_out_losses
from diffrefr.errors import InputError, needs_values, require
from diffrefr.inversion.batch import invert_all
from diffrefr.inversion.fit import fit_of
from diffrefr.inversion.invert import calibrate
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result
from diffrefr.inversion.solvers import Solver
from diffrefr.survey import Floats

RULES = ("discrepancy", "l-curve", "gcv", "cross-validation")
_FACTORS = np.logspace(-3, 3, 13)
_MAX_EXACT = 2000  # unknowns
_PROBES = 4
_REFINEMENTS = 2


@dataclass(frozen=True, eq=False)
class WeightScan:
    """The result of :func:`choose_weight`, which describes its attributes."""

    rule: str
    factor: float
    result: Result
    table: pd.DataFrame
    at_edge: bool


@needs_values
def choose_weight(
    problem: Problem,
    rule: str = "gcv",
    solver: Solver | None = None,
    *,
    factors: Sequence[float] | None = None,
) -> WeightScan:
    """Choose the strength of the regularization by a sweep and a classical rule.

    This is an alternative to the default weights, which maximize the evidence. Missing weights are
    first estimated as by :func:`calibrate`, which sets the balance between them. The weights in
    ``problem.swept`` are then multiplied by a common factor, and the problem is inverted for each
    factor. Up to four more factors are tried around the best one.

    Parameters
    ----------
    problem : Problem
        The problem to sweep.
    rule : {"gcv", "discrepancy", "l-curve", "cross-validation"}, optional
        The rule that scores each factor:

        - ``"gcv"``, the default, takes the lowest generalized cross-validation score.
        - ``"discrepancy"`` takes the chi-squared nearest to 1. It needs a pick error that you know.
        - ``"l-curve"`` takes the sharpest bend of log roughness against log misfit.
        - ``"cross-validation"`` takes the lowest loss on picks that were left out. It uses five
          folds, or one above 50,000 picks, and each costs another inversion.
    solver : Solver, optional
        The solver for each inversion. Default: :class:`GaussNewton`.
    factors : sequence of float, optional
        At least three positive factors. Default: 13 in equal ratios from 0.001 to 1,000.

    Returns
    -------
    scan
        An object to pass to :func:`plot.weight_scan`, with these attributes:

        ``factor``
            The factor that the rule chose.
        ``result``
            The :class:`Result` of the inversion with that factor.
        ``at_edge``
            True if the best factor was the smallest or largest one given, so that the rule found no
            optimum within the sweep.
        ``table``
            A pandas DataFrame with each ``factor`` tried, its ``chi2``, its ``roughness`` (the cost
            of the swept terms at a factor of 1), and the rule's ``score``, which is lowest at the
            best factor.

    See Also
    --------
    tune_weights : Tune each weight separately.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_model(survey, 1)
    >>> result = dr.invert(dr.Problem(survey, start))
    >>> scan = dr.choose_weight(result.problem, "gcv", factors=[0.001, 1, 1000])
    >>> print(scan.at_edge, 0.01 < scan.factor < 100)
    False True
    """
    require(problem, Problem, "a dr.Problem")
    if rule not in RULES:
        raise InputError(f"unknown rule '{rule}'; choose from {', '.join(RULES)}")
    tried = np.unique(np.asarray(_FACTORS if factors is None else factors, float))
    if len(tried) < 3 or not (np.isfinite(tried) & (tried > 0)).all():
        raise InputError("a sweep needs at least three different factors, all positive")
    if not problem.swept:
        raise InputError("the problem has no regularization weight to choose")
    problem = calibrate(problem)
    trials = _trials(problem, tried, rule, solver)
    at_edge = _table(problem, trials, rule).score.argmin() in (0, len(tried) - 1)
    for _ in range(_REFINEMENTS):
        best = _table(problem, trials, rule).score.argmin()
        around = np.array(sorted(trials))[max(best - 1, 0) : best + 2]
        trials |= _trials(problem, np.sqrt(around[1:] * around[:-1]), rule, solver)

    table = _table(problem, trials, rule)
    factor = float(table.factor[table.score.argmin()])
    return WeightScan(rule, factor, trials[factor].result, table, at_edge)


class _Trial(NamedTuple):
    result: Result
    misfit: Floats
    kept: NDArray[np.bool_]
    roughness: float
    extra: float  # the trace of the resolution matrix for GCV, or the held-out loss


def _trials(
    problem: Problem, factors: Floats, rule: str, solver: Solver | None
) -> dict[float, _Trial]:
    results, trials = invert_all([problem.scaled(factor) for factor in factors], solver), {}
    for factor, result in zip(factors.tolist(), results, strict=True):
        if not np.isfinite(result.objective):
            raise InputError(
                f"the inversion with a factor of {factor:g} failed. {result.status.message}"
            )
        extra = _determined(result) if rule == "gcv" else np.nan
        if rule == "cross-validation":
            extra = held_out_losses([result.problem], problem, solver).mean()
        misfit = np.asarray(problem.misfit(result.solution.times), np.float64)
        roughness = float(problem.roughness(result.unknowns))
        trials[factor] = _Trial(result, misfit, fit_of(result).kept, roughness, extra)
    return trials


def _table(problem: Problem, trials: dict[float, _Trial], rule: str) -> pd.DataFrame:
    factors = np.array(sorted(trials))
    misfit, kept, roughness, extra = map(
        np.array, zip(*(trials[f][1:] for f in factors), strict=True)
    )
    # Score all factors on the same picks, or a smoother model would gain by rejecting more.
    weights = np.asarray(problem.data_weights) * (kept.mean(axis=0) > 0.5)
    if not weights.any():
        raise InputError("every pick lies over five pick errors off; raise the pick error")
    chi2, count = np.average(misfit**2, 1, weights), weights.sum()
    if rule == "discrepancy":
        # χ² cannot fall as the weight rises, unless a solve has stalled.
        score = np.abs(np.log(np.minimum.accumulate(chi2[::-1])[::-1]))
    elif rule == "l-curve":
        score = -_curvature(factors, count * chi2 / 2, roughness)
    else:
        score = chi2 / np.maximum(1 - extra / count, 1e-3) ** 2 if rule == "gcv" else extra
    return pd.DataFrame({"factor": factors, "chi2": chi2, "roughness": roughness, "score": score})


def _determined(result: Result) -> float:
    """The trace of the resolution matrix."""
    here = linearized_at(result)
    small = fits_exactly(here, _MAX_EXACT)
    return float((ExactPosterior(here) if small else Posterior(here, _PROBES)).resolution.sum())


def _curvature(factors: Floats, misfit: Floats, roughness: Floats) -> Floats:
    """Return the curvature of the L-curve, which is log roughness against log misfit.

    At a minimum of the objective, the curve's slope is known to be -misfit / (factor · roughness).
    That saves one of two noisy finite differences.
    """
    x, roughness = np.log(factors), np.maximum(roughness, 1e-300)
    angle = np.arctan2(factors * roughness, misfit)
    speed = np.hypot(np.gradient(np.log(misfit), x), np.gradient(np.log(roughness), x))
    return np.gradient(angle, x) / np.maximum(speed, 1e-12)
