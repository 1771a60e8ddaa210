"""Padding a problem to one of a few sizes, so that unequal surveys share a compiled program.

The extra picks and stations repeat the last real one, and have no weight. Single runs are padded
as batches are, so that both do the same arithmetic.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from diffrefr.inversion.arrays import joined, on_device, unflatten
from diffrefr.inversion.parameterization import Parameterization
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import Boreholes, ParameterTerm, Term, Upholes
from diffrefr.inversion.result import Solution
from diffrefr.inversion.solvers import SOLVERS, Solver
from diffrefr.models.families import is_family_model
from diffrefr.models.time_terms import TERMS, TimeTerms
from diffrefr.rounding import padded_size
from diffrefr.survey import Points, Stations

_MAX_PICKS = 16_384  # beyond which the waste costs more than compiling does


def padded(problem: Problem, solver: Solver | None = None) -> Problem:
    """A problem with the same objective, and without metadata.

    A user's own model, solver or term may rely on the sizes of arrays, so those that it can see
    stay as they are.
    """
    bare, space = problem.without_metadata().with_fields(initial=problem.initial), problem.space
    start = space.start
    earth = start.inner if type(start) is TimeTerms else start
    built_in = is_family_model(earth)
    built_in &= solver is None or type(solver) in SOLVERS.values()
    if not built_in or len(problem.survey) > _MAX_PICKS:
        return bare

    survey, terms = jax.tree.map(
        lambda part: _stations(part) if isinstance(part, Stations) else part,
        (bare.survey, bare.terms),
        is_leaf=lambda part: isinstance(part, Stations),
    )
    names = "source_index", "receiver_index", "times", "errors"
    picks = {name: jax.tree.map(_grown, getattr(survey, name)) for name in names}
    initial: Any = problem.initial
    if isinstance(start, TimeTerms) and _terms_can_grow(start, problem):
        if initial is not None:
            parts = unflatten(np.asarray(initial), space.weights)
            initial = joined(_terms_grown(parts, "constant"))
        space = _space(space, start)
    elif isinstance(start, TimeTerms):
        survey, terms = bare.survey, bare.terms
    return on_device(
        bare.with_fields(
            survey=replace(survey, **picks),
            terms=terms,
            space=space,
            initial=initial,
            data_weights=_grown(problem.data_weights, "constant"),
            relative_errors=_grown(problem.relative_errors),
        )
    )


def trimmed(solution: Solution, problem: Problem) -> Solution:
    """The solution of ``padded(problem)``, as that of ``problem``, in NumPy."""
    solution = jax.tree.map(np.asarray, solution)

    def trim(values: dict[str, Any]) -> dict[str, Any]:
        shapes = {name: weights.shape for name, weights in problem.space.weights.items()}
        return {name: values[name][tuple(map(slice, shape))] for name, shape in shapes.items()}

    return solution._replace(
        unknowns=joined(trim(unflatten(solution.unknowns, solution.values))),
        values=trim(solution.values),
        times=solution.times[: len(problem.survey)],
    )


def _terms_can_grow(start: TimeTerms, problem: Problem) -> bool:
    def indifferent(term: Term) -> bool:
        if isinstance(term, ParameterTerm):
            return term.name not in TERMS or term.reference is None
        return isinstance(term, Upholes | Boreholes)

    counts = len(problem.survey.sources), len(problem.survey.receivers)
    same = counts == (len(start.source_terms), len(start.receiver_terms))
    return same and all(map(indifferent, problem.terms))


def _space(space: Parameterization, start: TimeTerms) -> Parameterization:
    places = _points(start.sources), _points(start.receivers)
    terms = (_grown(getattr(start, name), "constant") for name in TERMS)
    weights = _terms_grown(space.weights, "constant")
    bounds = _terms_grown(space.bounds, "edge")
    return space.with_fields(
        start=TimeTerms(start.inner, *places, *terms), weights=weights, bounds=bounds
    )


def _terms_grown(values: dict[str, Any], mode: str) -> dict[str, Any]:
    grown = {name: values[name] for name in TERMS if name in values}
    return values | jax.tree.map(lambda array: _grown(array, mode), grown)


def _stations(stations: Stations) -> Stations:
    uphole = _grown(stations.uphole_time, "constant")
    return Stations((), _points(stations.ground), _grown(stations.depth), uphole)


def _points(points: Points) -> Points:
    return Points(points.origin, _grown(points.local), _grown(points.z))


def _grown(values: Any, mode: Any = "edge") -> Any:
    extra = padded_size(len(values)) - len(values)
    return np.pad(np.asarray(values), [(0, extra)] + [(0, 0)] * (np.ndim(values) - 1), mode)
