"""The inversions of the main job: any preliminary ones that its settings need, then the fit."""

from typing import NamedTuple

import numpy as np

from diffrefr.appraisal.selection.weight_scan import RULES, choose_weight
from diffrefr.errors import InputError
from diffrefr.inversion.fit import fit_of
from diffrefr.inversion.invert import Progress, calibrate, invert
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result, Status
from diffrefr.inversion.thinning import invert_thinned, is_thinned
from diffrefr.inversion.weights import k_sigma_weights
from diffrefr.io.settings import SWEPT_WEIGHTS
from diffrefr.models.jacobian import Values
from diffrefr.pipeline import exact
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.problem_setup import named_solver
from diffrefr.results.diagnostics import shared_delay
from diffrefr.results.interpretation import Choice
from diffrefr.rounding import round_figures

_MAX_REPEATS = 2  # for a shared delay, of which the first fit may find only a part


class Inversion(NamedTuple):
    """A finished inversion. ``problem`` is as the solver got it."""

    job: Job
    problem: Problem
    result: Result
    choice: Choice | None = None


def prepare(job: Job, problem: Problem, progress: Progress | None = None) -> Problem:
    """Run the inversions that ``weight_rule`` and ``reject_sigma`` need. The defaults need none."""
    settings = job.settings
    given = any(getattr(settings, name) is not None for name in SWEPT_WEIGHTS)
    if settings.weight_rule in RULES and not given:
        problem = _with_weights_by_rule(problem, settings.weight_rule, progress)
    if settings.reject_sigma is not None:
        first = invert(problem, progress=progress)
        problem = first.problem.replace(data_weights=k_sigma_weights(first, settings.reject_sigma))
    return problem


def solve(job: Job, problem: Problem, progress: Progress | None = None) -> Inversion:
    solver = named_solver(job.settings)
    if exact.applies(job, problem.start):
        result = exact.fit(job, problem, progress)
    elif solver is None and is_thinned(problem):
        result = invert_thinned(problem, progress)
    else:
        result = invert(problem, solver, progress=progress)
    return finished(job, problem, result)


def finished(job: Job, problem: Problem, result: Result) -> Inversion:
    """Wrap a result as an Inversion. Raise InputError if it failed or rejected every pick."""
    if result.status in (Status.NON_FINITE, Status.FAILED):
        raise InputError(f"the inversion failed. {result.status.message}")
    if not fit_of(result).kept.any():
        raise InputError(
            "every pick was rejected, with a residual of over five pick errors; raise pick_error_ms"
        )
    return Inversion(job, problem, result)


def shows_delay_early(job: Job, problem: Problem) -> bool:
    """Whether to look for a shared delay as soon as the weights are chosen. That pays if the fit is
    slow, and continues from the model at which the choice of weights ended."""
    earth, usual = problem.start.earth, named_solver(job.settings) is None
    long = earth.worth_optimizing and not exact.applies(job, problem.start)
    return long and usual and earth.has_few_minima(many_picks=False) and not problem.is_calibrated


def delay_to_take_out(job: Job, problem: Problem, values: Values, repeats: int) -> float | None:
    """The delay that all picks turned out to share in ms, unless the user gave one.

    ``values`` were fitted to the calibrated ``problem``, and ``repeats`` counts the earlier fits.
    """
    taken = job.settings.shared_delay_ms
    if repeats >= _MAX_REPEATS or (taken is not None and not repeats):
        return None
    errors = np.asarray(problem.pick_error, np.float64) * np.asarray(problem.relative_errors)
    if not shared_delay(values, errors, beyond=taken or 0.0):
        return None
    return round(shared_delay(values, errors), 1) or None


def _with_weights_by_rule(problem: Problem, rule: str, progress: Progress | None) -> Problem:
    scan = choose_weight(calibrate(problem, progress=progress), rule)
    if rule == "discrepancy" and scan.table.score.min() > 0.1:
        raise InputError(
            f"no weight brings chi-squared to 1, only to {scan.table.chi2.min():.2f} to "
            f"{scan.table.chi2.max():.2f}; set pick_error_ms, or use another weight_rule"
        )
    if scan.at_edge and scan.factor < 1 and rule != "discrepancy":
        raise InputError(f"{rule} favours no regularization at all; use another weight_rule")
    chosen = scan.result.problem
    return chosen.replace(weights={n: round_figures(chosen.weights[n], 5) for n in chosen.swept})
