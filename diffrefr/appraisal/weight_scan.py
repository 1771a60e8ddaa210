"""Choosing the regularization weight by a sweep, under one of the classical rules."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from diffrefr.appraisal.fit import fit_of
from diffrefr.appraisal.posterior import ExactPosterior, Posterior, fits_exactly, linearized_at
from diffrefr.appraisal.validation import unseen_costs
from diffrefr.errors import InputError
from diffrefr.inversion.batch import invert_all
from diffrefr.inversion.invert import calibrate, invert
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result
from diffrefr.inversion.solvers import Solver
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats

RULES = ("discrepancy", "l-curve", "gcv", "cross-validation")
_FACTORS = np.logspace(-3, 3, 13)
_MAX_EXACT = 2000  # unknowns
_PROBES = 4


@dataclass(frozen=True, eq=False)
class WeightScan:
    """From :func:`choose_weight`.

    Attributes:
        factor: On the problem's weights, as the rule chose it.
        result: Of the inversion with that factor.
        table: For each ``factor`` tried, ``chi2``, the regularizer's cost at a factor of 1 as
            ``roughness``, and the rule's ``score``, which is lowest at the best.
        at_edge: Whether the best was the first or last factor, so that the rule found no answer.
    """

    rule: str
    factor: float
    result: Result
    table: pd.DataFrame
    at_edge: bool


def choose_weight(
    problem: Problem,
    rule: str = "gcv",
    solver: Solver | None = None,
    *,
    factors: Sequence[float] | None = None,
) -> WeightScan:
    """Scale the regularization weights together, and choose the factor by a rule.

    Open weights are first chosen as :func:`invert` would, which sets the balance between them.

    Args:
        rule: ``"discrepancy"`` (χ² = 1, which is only as good as the pick error), ``"l-curve"``
            (its sharpest bend), ``"gcv"``, or ``"cross-validation"`` (five folds).
        factors: At least three. Default: 13 from 0.001 to 1000. The choice may lie between two.
    """
    if rule not in RULES:
        raise InputError(f"unknown rule '{rule}'; choose from {', '.join(RULES)}")
    tried = np.unique(np.asarray(_FACTORS if factors is None else factors, float))
    if len(tried) < 3 or not (np.isfinite(tried) & (tried > 0)).all():
        raise InputError("a sweep needs at least three different factors, all positive")
    if not problem.swept:
        raise InputError("the problem has no regularization weight to choose")
    problem = calibrate(problem)
    problems = [problem.scaled(factor) for factor in tried]
    results = invert_all(problems, solver)
    if not all(np.isfinite(result.objective) for result in results):
        raise InputError("an inversion of the sweep failed; try the problem alone first")

    # One set of picks for all, or a stiffer model would gain by rejecting more.
    fits = [fit_of(result) for result in results]
    weights = np.asarray(problem.data_weights) * (np.mean([fit.kept for fit in fits], 0) > 0.5)
    misfits = [np.asarray(problem.misfit(result.solution.times)) for result in results]
    chi2, count = np.average(np.square(misfits), 1, weights), weights.sum()
    roughness = np.array([float(problem.roughness(result.unknowns)) for result in results])

    x = np.log(tried)
    if rule == "discrepancy":
        score = np.abs(np.log(chi2))
        best = np.interp(0.0, np.minimum.accumulate(np.log(chi2[::-1]))[::-1], x)
    else:
        if rule == "l-curve":
            score = -_curvature(tried, count * chi2 / 2, roughness)
        elif rule == "gcv":
            free = 1 - np.array([_determined(result) for result in results]) / count
            score = chi2 / np.maximum(free, 1e-3) ** 2
        else:
            score = unseen_costs(problems, problem, solver).mean(axis=1)
        best = _lowest(x, score)
    factor = float(round_figures(np.exp(best), 2))
    table = pd.DataFrame({"factor": tried, "chi2": chi2, "roughness": roughness, "score": score})
    result = invert(problem.scaled(factor), solver)
    return WeightScan(rule, factor, result, table, best in (x[0], x[-1]))


def _determined(result: Result) -> float:
    """The trace of the resolution matrix."""
    here = linearized_at(result)
    small = fits_exactly(here, _MAX_EXACT)
    return float((ExactPosterior(here) if small else Posterior(here, _PROBES)).resolution.sum())


def _curvature(factors: Floats, misfit: Floats, roughness: Floats) -> Floats:
    """Of log roughness against log misfit.

    At a minimum the curve's slope is known to be -misfit / (factor · roughness), which spares one
    of two noisy differences.
    """
    x, roughness = np.log(factors), np.maximum(roughness, 1e-300)
    angle = np.arctan2(factors * roughness, misfit)
    speed = np.hypot(np.gradient(np.log(misfit), x), np.gradient(np.log(roughness), x))
    return np.gradient(angle, x) / np.maximum(speed, 1e-12)


def _lowest(x: Floats, score: Floats) -> float:
    """The bottom of a parabola through the lowest point and its neighbours."""
    best = int(np.nanargmin(score))
    if best in (0, len(x) - 1):
        return float(x[best])
    curve, slope, _ = np.polyfit(x[best - 1 : best + 2], score[best - 1 : best + 2], 2)
    return float(-slope / (2 * curve)) if curve > 0 else float(x[best])
