"""The regularizer of a problem that names none, and the completion of one that does."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.inversion.arrays import mad_std, namespace
from diffrefr.inversion.losses import Cauchy, Huber
from diffrefr.inversion.parameterization import Parameterization
from diffrefr.inversion.regularizers import (
    Damping,
    ParameterTerm,
    Penalty,
    Smoothness,
    Sum,
    Term,
    Upholes,
)
from diffrefr.models.base import Model
from diffrefr.models.compilation import is_traced
from diffrefr.models.holes import Holes
from diffrefr.survey import Survey


class Anchor(Damping):
    """Damping that keeps a problem well posed, and is no part of a choice of weight."""

    swept: ClassVar[bool] = False


# The kinds of term that a problem can have without the user naming them.
DEFAULT_TERMS = (Smoothness, Anchor, Upholes)
# It expects a whole layer to change by 20%, and weighs about as much as one pick.
_WEAK_DAMPING = 25.0
_UPRIGHT = 2.0  # undoes a grid's preference for level features
_EDGE = 0.03  # of the prior's standard deviation of a slope: the cost grows linearly beyond it


def default_regularizer(model: Model, survey: Survey, roughness: Penalty | None = None) -> Penalty:
    """What a problem uses when it is given no regularizer, so that you can add to it.

    That is smoothness on gridded parameters, weak damping on positive ones, and the upholes. The
    arrays of a module that makes the model are damped, with weights that the picks choose.

    Args:
        roughness: Takes the place of the smoothness on each parameter that it acts on.
    """
    terms = [] if roughness is None else _expanded(roughness, model)
    terms += _on_parameters(model, survey, terms)
    sources = survey.sources
    measured = np.asarray(sources.has_uphole)
    if measured.any() and type(model.earth).vertical_time is not Model.vertical_time:
        # The scatter about one velocity bounds the upholes' error from above.
        time, depth = sources.uphole_time[measured], sources.depth[measured]
        scatter = mad_std(time - depth * np.median(time / depth))
        error = max(scatter, 0.02 * np.median(time))
        terms.append(Upholes(sources, weight=1 / error**2, norm=Cauchy()))
    return Sum(tuple(terms))


def _on_parameters(model: Model, survey: Survey, given: list[Term]) -> list[ParameterTerm]:
    """Without smoothness on the parameters that the given terms name."""
    earth, unknown, named = model.earth.parameters(), model.parameters(), _named(given)
    terms = list[ParameterTerm]()
    for name, parameter in earth.items():
        if parameter.spacing and name in unknown and name not in named:
            terms.append(default_smoothness(name, model, survey))
        if parameter.leeway is not None:
            terms.append(Anchor(name, weight=parameter.leeway**-2))
        elif parameter.positive:
            terms.append(Anchor(name, weight=_WEAK_DAMPING))
    timing = [term.parameter for term in _time_term_damping(model)]
    return terms + [Damping(name) for name in unknown if name not in (*earth, *timing, *named)]


def default_smoothness(name: str, start: Model, survey: Survey) -> Smoothness:
    """Of the order that suits a parameter. A trend in its start does not count as roughness.

    Rays between holes cross a body from many sides, and so show its edges. There a volume may have
    sharp ones in any direction.
    """
    parameter = start.earth.parameters()[name]
    trend = _trend(parameter.values) if parameter.has_trend else None
    if trend is not None and not is_traced(survey) and Holes.of(survey).across:
        even = [1.0] * (len(parameter.spacing) - 1) + [_UPRIGHT]
        return Smoothness(name, reference=trend, anisotropy=even, norm=Huber(_EDGE))
    return Smoothness(name, order=parameter.order, reference=trend)


def _trend(values: Array) -> Array:
    """A steady rise along the last axis, by the median factor between neighbours. A step in the
    start remains roughness: the picks suggested it, and must also pay for it."""
    xp = namespace(values)
    rate = xp.median(xp.diff(xp.log(xp.asarray(values))))
    return xp.broadcast_to(xp.exp(rate * xp.arange(values.shape[-1])), values.shape)


def complete_terms(regularizer: Penalty, model: Model, survey: Survey) -> tuple[Term, ...]:
    """One term for each parameter that it acts on, checked, and with its weight as an array.

    Time terms that nothing names are damped all the same, or they would swallow the model.
    """
    terms = _expanded(regularizer, model)
    named = _named(terms)
    terms += [term for term in _time_term_damping(model) if term.parameter not in named]
    return tuple(term.prepared(model, survey) for term in terms)


def terms_of_problem(
    regularizer: Penalty | None, space: Parameterization, survey: Survey, has_pick_error: bool
) -> tuple[Term, ...]:
    """A parameter that no term restrains keeps its default terms. But those have open weights, so
    they are not added to a problem that has nothing else left to choose."""
    start = space.start
    if regularizer is None:
        return complete_terms(default_regularizer(start, survey), start, survey)
    terms = complete_terms(regularizer, start, survey)
    if not regularizer.terms:  # which asks for no regularizer
        return terms
    defaults = _for_unnamed(terms, space, survey)
    if not has_pick_error or any(term.weight is None for term in terms):
        return (*terms, *defaults)
    if loose := " or ".join(repr(term.subject) for term in defaults if term.weight is None):
        warnings.warn(f"no term restrains {loose}; add one, or name it in fixed", stacklevel=5)
    return terms


def _for_unnamed(terms: Sequence[Term], space: Parameterization, survey: Survey) -> list[Term]:
    """The default terms of each free parameter that none of these terms restrains."""
    model, wanted = space.start, []
    for term in _on_parameters(model, survey, []):
        free = space.weights.get(term.name, np.zeros(()))
        if term.name not in _named(terms) and (is_traced(free) or np.asarray(free).any()):
            wanted.append(term)
    restrained = {name for term in terms for name in term.restrains(model)} if wanted else set()
    return [term.prepared(model, survey) for term in wanted if term.name not in restrained]


def _expanded(regularizer: Penalty, model: Model) -> list[Term]:
    if not isinstance(regularizer, Penalty):
        raise InputError(
            "a regularizer must be a term such as dr.Smoothness(), a sum of terms made with +, or "
            "a function wrapped in dr.Regularizer(function, weight=...)"
        )
    terms: list[Term] = []
    for term in regularizer.terms:
        if isinstance(term, ParameterTerm) and term.parameter is None:
            names = [n for n, p in model.earth.parameters().items() if term.applies_to(p)]
            if not names:
                raise InputError(f"{type(term).__name__} needs a parameter that lies on a grid")
            terms += [replace(term, parameter=name) for name in names]
        else:
            terms.append(term)
    return terms


def _named(terms: Sequence[Term]) -> set[str]:
    return {term.name for term in terms if isinstance(term, ParameterTerm)}


def _time_term_damping(model: Model) -> list[Anchor]:
    """Robust norms let a few terms be large. Mistimed shots are rare and far off, so theirs has
    the heavier tail."""
    norms = {"source_terms": Cauchy(1.0), "receiver_terms": Cauchy()}
    return [Anchor(name, norm=norm) for name, norm in norms.items() if name in model.parameters()]
