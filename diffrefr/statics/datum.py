"""Static corrections to a flat datum (Jhajhria, 2009, 1.1, with the sign of a time to add)."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from diffrefr.errors import InputError, needs_values
from diffrefr.io.station_table import station_table
from diffrefr.models.base import Model, all_stations
from diffrefr.models.compilation import quick_jit
from diffrefr.models.padding import real_stations, with_room
from diffrefr.survey import Points, Survey


class Base(NamedTuple):
    """Where statics end. At most one has a value."""

    elevation: Any
    refractor: int | None
    velocity: Any


@needs_values
def station_statics(
    model: Model,
    survey: Survey,
    *,
    datum: float,
    replacement_velocity: float,
    base_elevation: float | None = None,
    refractor: int | None = None,
    base_velocity: float | None = None,
) -> pd.DataFrame:
    """The static of each source and receiver: the time to add to its traces.

    static = -(vertical time from the station down to the base + (base - datum) / replacement
    velocity). A source starts from its depth.

    Args:
        model, survey: The stations must lie inside the model.
        datum: Elevation, m.
        replacement_velocity: Between the base and the datum, m/s.
        base_elevation, refractor, base_velocity: A flat base in m, a refractor counted from 1 at
            the top, or the contour of a velocity in m/s. Default: the deepest refractor, which
            for a grid model is its own base contour.

    Returns:
        A table of ``kind``, ``id``, ``x``, ``y``, ``elevation``, ``static_ms``, ``time_term_ms``
        (positive is late) and ``total_ms`` (the static less the time term). Sources come first.
    """
    if not 0 < replacement_velocity < math.inf:
        raise InputError(f"the replacement velocity must be positive, not {replacement_velocity}")
    if not math.isfinite(datum):
        raise InputError("the datum must be finite")
    choice = chosen_base(base_elevation, refractor, base_velocity)
    try:
        found = _columns(*with_room(model, survey), choice)
    except NotImplementedError as error:
        raise InputError(f"these statics cannot be computed: {error}") from None
    inside, base, time, delay = (np.asarray(a)[real_stations(model, survey)] for a in found)
    check_inside(inside, survey)
    static = -1e3 * (time + (base.astype(np.float64) - datum) / replacement_velocity)
    term = 1e3 * delay.astype(np.float64)
    return station_table(survey, static_ms=static, time_term_ms=term, total_ms=static - term)


def chosen_base(elevation: float | None, refractor: int | None, velocity: float | None) -> Base:
    if not math.isfinite(elevation or 0.0):
        raise InputError("the base elevation must be finite")
    if velocity is not None and not 0 < velocity < math.inf:
        raise InputError(f"the base velocity must be positive, not {velocity}")
    if sum(choice is not None for choice in (elevation, refractor, velocity)) > 1:
        raise InputError("give an elevation, a refractor or a velocity as the base, not several")
    level, speed = (a if a is None else np.asarray(float(a)) for a in (elevation, velocity))
    return Base(level, refractor, speed)


def base_of(model: Model, points: Points, choice: Base) -> Array:
    """Its elevation beneath some points."""
    if choice.elevation is not None:
        return jnp.full_like(points.z, choice.elevation)
    if choice.velocity is not None:
        return model.contour_elevation(points, choice.velocity)
    return model.base_elevation(points, choice.refractor)


def check_inside(inside: np.ndarray, survey: Survey) -> None:
    """Refuse a survey unless every station, sources first, is flagged as inside the model."""
    if not inside.all():
        first = int(inside.argmin())
        kind = "source" if first < len(survey.sources) else "receiver"
        name, (x, y) = (survey.sources.ids + survey.receivers.ids)[first], survey.ground.xy[first]
        raise InputError(
            f"{(~inside).sum()} stations lie outside the model, such as {kind} {name} "
            f"at x = {x:.1f}, y = {y:.1f}"
        )


def static_times(
    model: Model, survey: Survey, velocity: float, choice: Base
) -> tuple[Array, Array]:
    """The statics to a datum of 0, and the time terms, in s, as a function that has derivatives."""
    _, base, time, delay = _columns(model, survey, choice)
    return -(time + base / velocity), delay


@quick_jit(0)
def _columns(model: Model, survey: Survey, choice: Base) -> tuple[Array, ...]:
    """Whether each station is inside, its base, the time down to that, and its time term."""
    points = all_stations(survey)
    base = base_of(model, points, choice)
    delays = jnp.concatenate(model.station_delays(survey))
    return model.contains(points), base, model.vertical_time(points, base), delays
