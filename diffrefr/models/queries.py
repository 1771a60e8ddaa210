"""Querying a model at points, with NumPy results, by padded programs that surveys share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from diffrefr.errors import InputError
from diffrefr.models.base import Model
from diffrefr.models.compilation import quick_jit
from diffrefr.models.padding import AMPLE, padded_points
from diffrefr.models.time_terms import TimeTerms
from diffrefr.survey import Floats, Points, Survey, ground_rows


def at_points(program: Callable[..., Any], model: Model, points: Points, *others: Any) -> Any:
    """``program(model, points, *others)``, whose results have the points on their last axis."""
    model = model.inner if type(model) is TimeTerms else model
    found = program(model, padded_points(points, AMPLE.stations), *others)
    return jax.tree.map(lambda a: np.asarray(a)[..., : len(points.z)], found)


def contains(model: Model, points: Points) -> np.ndarray:
    return at_points(_contains, model, points)


def stations_outside(model: Model, survey: Survey) -> int:
    """How many picks have a station outside a model."""
    survey = jax.tree.map(np.asarray, survey)
    z = np.r_[survey.sources.points.z, survey.receivers.points.z]
    outside = ~contains(model, replace(survey.ground, z=z))
    shot, phone = ground_rows(survey)
    return int(np.sum(outside[shot] | outside[phone]))


def horizons_of(model: Model, points: Points) -> tuple[Floats, Floats]:
    """:meth:`Model.horizons` in NumPy."""
    try:
        tops, velocity = at_points(_horizons, model, points)
    except NotImplementedError as error:
        raise InputError(str(error)) from None
    return tops.astype(float), velocity.astype(float)


_contains = quick_jit(0)(lambda model, points: model.contains(points))
_horizons = quick_jit(0)(lambda model, points: model.horizons(points))
