"""The regularizer of a problem that names none, and the checks on one that does."""

from dataclasses import replace

import jax
import numpy as np

from diffrefr.errors import InputError
from diffrefr.inversion.losses import Cauchy
from diffrefr.inversion.regularizers import (
    Damping,
    ParameterTerm,
    Penalty,
    Smoothness,
    Term,
    Upholes,
    layers,
)
from diffrefr.models.base import Model, Parameter
from diffrefr.survey import Survey

# It expects a whole layer to change by 20%, and weighs about as much as one pick.
_WEAK_DAMPING = 25.0


def default_terms(model: Model, survey: Survey) -> list[Term]:
    """Smoothness on gridded parameters, weak damping on positive ones, upholes, and time terms."""
    terms: list[Term] = []
    for name, parameter in model.earth.parameters().items():
        if parameter.spacing:
            terms.append(Smoothness(name, order=parameter.order))
        if parameter.positive:
            terms.append(Damping(name, weight=_WEAK_DAMPING))
    sources = survey.sources
    measured = sources.has_uphole
    if measured.any() and type(model.earth).vertical_time is not Model.vertical_time:
        # The scatter about one velocity bounds the upholes' error from above.
        time, depth = sources.uphole_time[measured], sources.depth[measured]
        scatter = 1.4826 * np.median(np.abs(time - depth * np.median(time / depth)))
        error = max(scatter, 0.02 * np.median(time))
        terms.append(Upholes(sources, weight=1 / error**2, norm=Cauchy()))
    return [*terms, *_time_term_damping(model)]


def _time_term_damping(model: Model) -> list[Damping]:
    """Robust norms let a few terms be large. Mistimed shots are rare and far off, so theirs has
    the heavier tail."""
    norms = {"source_terms": Cauchy(1.0), "receiver_terms": Cauchy()}
    return [Damping(name, norm=norm) for name, norm in norms.items() if name in model.parameters()]


def complete_terms(regularizer: Penalty | None, model: Model, survey: Survey) -> tuple[Term, ...]:
    """One term for each parameter that it acts on, with its weight as an array.

    Time terms that nothing names are damped all the same, or they would swallow the model.
    """
    if regularizer is not None and not isinstance(regularizer, Penalty):
        raise InputError("wrap a regularizing function in dr.Regularizer(function, weight=...)")
    parameters = model.parameters()
    terms: list[Term] = []
    for term in default_terms(model, survey) if regularizer is None else regularizer.terms:
        if not isinstance(term, ParameterTerm):
            if term.weight is None:
                raise InputError("a regularizer of your own needs a weight")
            terms.append(term)
        elif term.parameter is None:
            names = [n for n, p in model.earth.parameters().items() if term.applies_to(p)]
            terms += [replace(term, parameter=name) for name in names]
        elif term.applies_to(named_parameter(parameters, term.parameter)):
            terms.append(term)
        else:
            raise InputError(f"'{term.parameter}' is not on a grid, so it cannot be smoothed")
    named = {term.parameter for term in terms if isinstance(term, ParameterTerm)}
    terms += [term for term in _time_term_damping(model) if term.parameter not in named]
    return tuple(_with_array_weight(term, parameters) for term in terms)


def named_parameter(parameters: dict[str, Parameter], name: str) -> Parameter:
    if name not in parameters:
        raise InputError(f"the model has no parameter '{name}'; it has {', '.join(parameters)}")
    return parameters[name]


def _with_array_weight(term: Term, parameters: dict[str, Parameter]) -> Term:
    if term.weight is None or isinstance(term.weight, jax.core.Tracer):
        return term
    weight = np.asarray(term.weight, float)
    if not (np.isfinite(weight) & (weight >= 0)).all():
        raise InputError(f"a regularization weight must be zero or more, not {term.weight}")
    if isinstance(term, ParameterTerm) and term.parameter is not None:
        shape = layers(parameters[term.parameter])
        if weight.size != 1 and weight.shape != shape:
            count = f"one number or {shape[0]}" if shape else "one number"
            raise InputError(f"the weight on '{term.parameter}' needs {count}, not {weight.size}")
        weight = np.full(shape, weight.squeeze())
    return replace(term, weight=weight)
