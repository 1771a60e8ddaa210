"""Padding a problem to one of a few sizes, so that unequal surveys share a compiled program.

The extra picks and stations repeat the last real one, and have no weight. Single runs are padded
as batches are, so that both do the same arithmetic.
"""

from functools import partial
from typing import Any

import jax
import numpy as np

from diffrefr.inversion.arrays import joined, on_device, unflatten
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import Boreholes, ParameterTerm, Term, Upholes
from diffrefr.inversion.result import Solution
from diffrefr.inversion.sharding import mesh_for
from diffrefr.inversion.solvers import SOLVERS, Solver
from diffrefr.models.padding import (
    SNUG,
    Room,
    grown,
    is_built_in,
    padded_stations,
    padded_terms,
    with_padded_picks,
    with_padded_stations,
)
from diffrefr.models.time_terms import TERMS, TimeTerms
from diffrefr.survey import Indices, Stations

_MAX_PICKS = 16_384  # above this, computing the padding costs more than compiling does


def padded(problem: Problem, solver: Solver | None = None, room: Room = SNUG) -> Problem:
    """Return a padded problem with the same objective, and without metadata.

    A user's own model, solver or term may rely on the sizes of arrays, so arrays that it can see
    are not padded.
    """
    bare, space = problem.without_metadata().with_fields(initial=problem.initial), problem.space
    start = space.start
    built_in = is_built_in(start) and (solver is None or type(solver) in SOLVERS.values())
    if not built_in or (len(problem.survey) > _MAX_PICKS and room == SNUG):
        return bare

    survey = with_padded_stations(bare.survey, room)
    terms = jax.tree.map(
        lambda part: padded_stations(part, room.sources) if isinstance(part, Stations) else part,
        bare.terms,
        is_leaf=lambda part: isinstance(part, Stations),
    )
    initial: Any = problem.initial
    if isinstance(start, TimeTerms) and _terms_can_grow(start, problem):
        if initial is not None:
            parts = unflatten(np.asarray(initial), space.weights)
            initial = joined(_terms_grown(parts, room, "constant"))
        weights = _terms_grown(space.weights, room, "constant")
        bounds = _terms_grown(space.bounds, room, "edge")
        space = space.with_fields(start=padded_terms(start, room), weights=weights, bounds=bounds)
    elif isinstance(start, TimeTerms):
        survey, terms = bare.survey, bare.terms
    return on_device(
        bare.with_fields(
            survey=with_padded_picks(survey, room),
            terms=terms,
            space=space,
            initial=initial,
            data_weights=grown(problem.data_weights, room.picks, "constant"),
            relative_errors=grown(problem.relative_errors, room.picks),
        )
    )


def ready_to_fit(problem: Problem, solver: Solver | None = None, mesh: Any = None) -> Problem:
    """Pad a problem, and assign it the given device mesh, or the CPU's devices if it is large."""
    problem = padded(problem, solver)
    return problem.with_fields(mesh=mesh or mesh_for(problem.start, problem.survey))


def real_unknowns(problem: Problem, working: Problem) -> Indices:
    """Return the indices of a problem's unknowns among the unknowns of its padded form."""
    return joined(_trim(unflatten(np.arange(working.size), working.space.weights), problem))


def trimmed(solution: Solution, problem: Problem) -> Solution:
    """Convert the solution of ``padded(problem)`` to a solution of ``problem``, in NumPy."""
    solution = jax.tree.map(np.asarray, solution)

    def real(unknowns: Any) -> Any:
        return joined(_trim(unflatten(unknowns, solution.values), problem))

    return solution._replace(
        unknowns=real(solution.unknowns),
        reached=jax.tree.map(real, solution.reached),
        values=_trim(solution.values, problem),
        times=solution.times[: len(problem.survey)],
    )


def _terms_can_grow(start: TimeTerms, problem: Problem) -> bool:
    def indifferent(term: Term) -> bool:
        if isinstance(term, ParameterTerm):
            return term.name not in TERMS or (term.reference is None and term.cell_weights is None)
        return isinstance(term, Upholes | Boreholes)

    counts = len(problem.survey.sources), len(problem.survey.receivers)
    same = counts == (len(start.source_terms), len(start.receiver_terms))
    return same and all(map(indifferent, problem.terms))


def _terms_grown(values: dict[str, Any], room: Room, mode: str) -> dict[str, Any]:
    return values | {
        name: jax.tree.map(partial(grown, least=least, mode=mode), values[name])
        for name, least in zip(TERMS, room, strict=False)
        if name in values
    }


def _trim(values: dict[str, Any], problem: Problem) -> dict[str, Any]:
    shapes = {name: weights.shape for name, weights in problem.space.weights.items()}
    return {name: values[name][tuple(map(slice, shape))] for name, shape in shapes.items()}
