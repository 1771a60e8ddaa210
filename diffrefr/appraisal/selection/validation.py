"""Cross-validation: scoring problems on picks that were left out of the fit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from diffrefr.errors import InputError
from diffrefr.inversion.batch import invert_all
from diffrefr.inversion.evaluation import LARGE
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.solvers import Solver
from diffrefr.survey import Floats

_FOLDS = 5


def folds(problem: Problem) -> list[NDArray[np.bool_]]:
    """Return five masks that divide the picks at random, or only one for a large survey."""
    used = np.asarray(problem.data_weights) > 0
    if used.sum() < 2 * _FOLDS:
        raise InputError(f"cross-validation needs at least {2 * _FOLDS} picks")
    fold = np.full(len(used), -1)
    fold[used] = np.random.default_rng(0).permutation(used.sum()) % _FOLDS
    return [fold == n for n in range(1 if used.sum() > LARGE else _FOLDS)]


def without(problem: Problem, picks: NDArray[np.bool_]) -> Problem:
    return problem.replace(data_weights=problem.data_weights * ~picks)


def held_out_losses(problems: Sequence[Problem], judge: Problem, solver: Solver | None) -> Floats:
    """For each problem, twice the loss of each pick when it was left out: a robust χ².

    ``judge`` gives the loss, the errors and the weights, so that all are measured alike.
    """
    masks, costs = folds(judge), []
    weights, tested = np.asarray(judge.data_weights), np.any(masks, axis=0)
    for problem in problems:
        results = invert_all([without(problem, mask) for mask in masks], solver)
        times = np.select(masks, [r.times for r in results], np.asarray(judge.survey.times))
        cost = 2 * np.asarray(judge.loss(judge.misfit(times)), np.float64)
        costs.append((cost * weights / weights[tested].mean())[tested])
    return np.array(costs)
