"""The default regularizer, and adding default terms to a user's regularizer."""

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
    """Damping that keeps a problem well posed. A sweep of the weights does not scale it."""

    swept: ClassVar[bool] = False


# The kinds of term that a problem can have without the user naming them.
DEFAULT_TERMS = (Smoothness, Anchor, Upholes)
# At this weight, a change of 20% in a whole layer costs as much as a pick that is one error off.
_WEAK_DAMPING = 25.0
_UPRIGHT = 2.0  # the vertical anisotropy that cancels a grid's preference for flat features
_EDGE = 0.03  # of the prior's standard deviation of a slope: the cost grows linearly beyond it


def default_regularizer(model: Model, survey: Survey, roughness: Penalty | None = None) -> Penalty:
    """Build the regularizer that a problem uses by default, so that you can add terms to it.

    It consists of these terms:

    - :class:`Smoothness` on each parameter that lies on a grid, with weights that are estimated
      from the picks. It acts on the curvature of a layer's thickness, and on the slope of its
      lateral velocity variation.
    - Weak damping of each positive parameter toward its starting value, which keeps the problem
      well posed. A change of 20% in a whole layer costs about as much as one pick that is one error
      off.
    - The misfit of the uphole times, if the survey has any.
    - :class:`Damping` of the arrays of a :class:`Reparameterized` model's module, with weights that
      are estimated from the picks.

    :class:`Problem` adds the damping of time terms by itself.

    Parameters
    ----------
    model : Model
        The starting model.
    survey : Survey
        The picks, with any uphole times.
    roughness : regularization term, optional
        A term such as :class:`TotalVariation`, or a sum of terms. It replaces the default
        smoothness on each parameter that it acts on.

    Returns
    -------
    regularization term
        The sum of the terms, to pass to :class:`Problem` as ``regularizer``.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_model(survey, 1)
    >>> terms = dr.default_regularizer(start, survey, dr.TotalVariation("thickness"))
    >>> dr.Problem(survey, start, regularizer=terms).swept
    ['TotalVariation(thickness)', 'Smoothness(variation)']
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
    """Return the default terms of every parameter, without smoothness on those in ``given``."""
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
    """Return smoothness of the parameter's own order, measured from any trend in its start.

    Crosshole rays pass through a body from many directions, and so resolve its edges. For a
    crosshole survey, a volume therefore gets an isotropic Huber norm, which allows sharp edges.
    """
    parameter = start.earth.parameters()[name]
    trend = _trend(parameter.values) if parameter.has_trend else None
    if trend is not None and not is_traced(survey) and Holes.of(survey).across:
        even = [1.0] * (len(parameter.spacing) - 1) + [_UPRIGHT]
        return Smoothness(name, reference=trend, anisotropy=even, norm=Huber(_EDGE))
    return Smoothness(name, order=parameter.order, reference=trend)


def _trend(values: Array) -> Array:
    """Return a steady rise along the last axis, at the median ratio between neighbours. A step in
    the starting model still counts as roughness, since it came from the same picks."""
    xp = namespace(values)
    rate = xp.median(xp.diff(xp.log(xp.asarray(values))))
    return xp.broadcast_to(xp.exp(rate * xp.arange(values.shape[-1])), values.shape)


def complete_terms(regularizer: Penalty, model: Model, survey: Survey) -> tuple[Term, ...]:
    """Expand a regularizer into one checked term for each parameter, with weights as arrays.

    Time terms that no term names are damped anyway, or they would absorb the model's delays.
    """
    terms = _expanded(regularizer, model)
    named = _named(terms)
    terms += [term for term in _time_term_damping(model) if term.parameter not in named]
    return tuple(term.prepared(model, survey) for term in terms)


def terms_of_problem(
    regularizer: Penalty | None, space: Parameterization, survey: Survey, has_pick_error: bool
) -> tuple[Term, ...]:
    """Return the user's terms, plus the default terms of each parameter that those leave free.

    Default terms have weights to estimate, so they are not added to a problem that otherwise needs
    no calibration.
    """
    start = space.start
    if regularizer is None:
        return complete_terms(default_regularizer(start, survey), start, survey)
    terms = complete_terms(regularizer, start, survey)
    if not regularizer.terms:  # an empty sum means no regularizer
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
    """Damp the time terms under robust norms, which let a few of them be large. Mistimed shots are
    rare but far off, so the source terms get the heavier tail."""
    norms = {"source_terms": Cauchy(1.0), "receiver_terms": Cauchy()}
    return [Anchor(name, norm=norm) for name, norm in norms.items() if name in model.parameters()]
