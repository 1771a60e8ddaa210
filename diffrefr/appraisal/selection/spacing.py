"""Recommending a node spacing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from diffrefr.appraisal import recovery
from diffrefr.appraisal.posterior import Posterior, linearized_at
from diffrefr.appraisal.selection.validation import held_out_losses
from diffrefr.errors import InputError, needs_values
from diffrefr.inversion.fit import fit_of, rms
from diffrefr.inversion.invert import invert
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result
from diffrefr.inversion.solvers import Solver

_AS_GOOD = 0.002  # of χ²: closer than a solver converges


@dataclass(frozen=True, eq=False)
class SpacingScan:
    """From :func:`scan_node_spacing`.

    Attributes:
        recommended: In m.
        table: For each ``spacing_m``: ``unknowns``; ``rms_ms``; the robust χ² of picks that were
            left out, ``unseen_chi2``; the standard error of its excess over the best,
            ``unseen_error``; and ``checkerboard``, the correlation that comes back of squares one
            node wide.
    """

    recommended: float
    table: pd.DataFrame


@needs_values
def scan_node_spacing(
    build: Callable[[float], Problem], spacings: Sequence[float], solver: Solver | None = None
) -> SpacingScan:
    """Recommend the coarsest spacing that predicts unseen picks as well as any.

    That is, to within two standard errors of the best. Under a regularizer a finer grid does no
    harm, but costs time and shows no more.

    Args:
        build: Makes the problem for a spacing in m, always of the same picks.
    """
    tried = checked_spacings(spacings)
    results = [invert(build(spacing), solver) for spacing in tried.tolist()]
    problems = [result.problem for result in results]
    if len({len(problem.survey) for problem in problems}) > 1:
        raise InputError("every spacing must be tried on the same picks")
    rows = [_row(result) for result in results]
    costs = held_out_losses(problems, min(problems, key=lambda p: float(p.pick_error)), solver)  # type: ignore[arg-type]
    chi2 = costs.mean(axis=1)
    error = np.std(costs - costs[chi2.argmin()], axis=1) / np.sqrt(costs.shape[1])
    good = chi2 - chi2.min() <= np.maximum(2 * error, _AS_GOOD * chi2.min())
    table = pd.DataFrame(rows).assign(unseen_chi2=chi2, unseen_error=error)
    table.insert(0, "spacing_m", tried)
    return SpacingScan(float(tried[good].max()), table)


def checked_spacings(spacings: Sequence[float]) -> np.ndarray:
    tried = np.unique(np.asarray(spacings, float))
    if len(tried) < 2 or not (np.isfinite(tried) & (tried > 0)).all():
        raise InputError("a scan needs at least two different spacings, all positive")
    return tried


def _row(result: Result) -> dict[str, float]:
    here, fit = linearized_at(result), fit_of(result)
    free = [
        name
        for name, parameter in result.model.parameters().items()
        if parameter.spacing and np.any(result.problem.space.weights[name])
    ]
    correlation = np.nan
    if free:
        change = 0.1 * recovery.checkerboard(here, free[0], 1e-9, None)
        correlation = recovery.recover(Posterior(here, 0), free[0], change, True).correlation
    misfit = 1e3 * rms(fit.residual[fit.kept])
    return {"unknowns": result.problem.size, "rms_ms": misfit, "checkerboard": correlation}
