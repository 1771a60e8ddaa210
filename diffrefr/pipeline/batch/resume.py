"""Reusing the finished members of ``invert_batch``, whichever release stored them."""

import warnings
from pathlib import Path

import numpy as np

from diffrefr.errors import InputError
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Solution
from diffrefr.inversion.solvers import Solver
from diffrefr.models.base import floats, traveltimes
from diffrefr.pipeline.batch import checkpoint
from diffrefr.pipeline.batch.inputs import could_be_derived, inputs_of

_SAME_TIMES = 0.005  # relative. A release may correct a forward solver by this much


def stored_solution(path: Path, problem: Problem, solver: Solver) -> Solution | None:
    """The solution in a checkpoint, or None if the member must be run.

    A difference in what the user gave is refused. One in what an earlier release derived, such as
    the starting model or the weights that it chose, gives a warning.
    """
    stored = checkpoint.read(path)
    if stored is None:
        return None
    differences = inputs_of(problem, solver).differences(stored.inputs)
    given = [n for n in differences if not could_be_derived(n, problem, "start" in differences)]
    if refused := given or differences * stored.same_code:
        raise InputError(
            f"{path} was run with another {refused[0]}; give this batch its own folder"
        )
    if not differences:
        return stored.solution
    solution = _on_this_start(stored.solution, problem)
    outcome = (
        "Their stored results are kept. If you changed any of those, use a new folder."
        if solution is not None
        else "They lie on other nodes than this release's, so they are run again."
    )
    warnings.warn(
        f"Members in {path.parent} were run by another release of diffrefr, and differ in "
        f"{', '.join(differences)}. {outcome}",
        stacklevel=2,
    )
    return solution


def _on_this_start(solution: Solution, problem: Problem) -> Solution | None:
    """Convert a stored solution to ``problem``'s nodes, if its values still give its times
    there."""
    start = problem.start.values()
    if any(n not in start or start[n].shape != v.shape for n, v in solution.values.items()):
        return None
    model = problem.start.with_values({n: floats(v) for n, v in solution.values.items()})
    times = np.asarray(traveltimes(model, problem.survey))
    if not np.allclose(times, solution.times, rtol=_SAME_TIMES, atol=0, equal_nan=True):
        return None
    return solution._replace(
        unknowns=problem.space.unknowns_of(model),
        values=model.values(),
        ledger=None,  # its terms may be others
        weights={n: w for n, w in solution.weights.items() if n in problem.weights},
    )
