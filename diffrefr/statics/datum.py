"""Static corrections to a flat datum (Jhajhria, 2009, 1.1, with the sign of a time to add)."""

import math

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.models.base import Model, all_stations
from diffrefr.models.compilation import quick_jit
from diffrefr.survey import Survey


def station_statics(
    model: Model,
    survey: Survey,
    *,
    datum: float,
    replacement_velocity: float,
    base_elevation: float | None = None,
    refractor: int | None = None,
) -> pd.DataFrame:
    """The static of each source and receiver: the time to add to its traces.

    static = -(vertical time from the station down to the base + (base - datum) / replacement
    velocity). A source starts from its depth.

    Args:
        model, survey: The stations must lie inside the model.
        datum: Elevation, m.
        replacement_velocity: Between the base and the datum, m/s.
        base_elevation, refractor: A flat base in m, or a refractor counted from 1 at the top.
            Default: the deepest refractor.

    Returns:
        A table of ``kind``, ``id``, ``x``, ``y``, ``elevation``, ``static_ms``, ``time_term_ms``
        (positive is late) and ``total_ms`` (the static less the time term). Sources come first.
    """
    if not 0 < replacement_velocity < math.inf:
        raise InputError(f"the replacement velocity must be positive, not {replacement_velocity}")
    if not math.isfinite(datum) or not math.isfinite(base_elevation or 0.0):
        raise InputError("the datum and the base elevation must be finite")
    if base_elevation is not None and refractor is not None:
        raise InputError("give a base elevation or a refractor as the base, not both")

    level = None if base_elevation is None else np.asarray(float(base_elevation))
    inside, base, time, delay = map(np.asarray, _columns(model, survey, level, refractor))
    check_inside(inside, survey)
    static = -1e3 * (time + (base.astype(np.float64) - datum) / replacement_velocity)
    term = 1e3 * delay.astype(np.float64)
    ground = survey.ground
    return pd.DataFrame(
        {
            "kind": ["source"] * len(survey.sources) + ["receiver"] * len(survey.receivers),
            "id": survey.sources.ids + survey.receivers.ids,
            "x": ground.xy[:, 0],
            "y": ground.xy[:, 1],
            "elevation": ground.z,
            "static_ms": static,
            "time_term_ms": term,
            "total_ms": static - term,
        }
    )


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
    model: Model, survey: Survey, velocity: float, level: float | None, refractor: int | None
) -> tuple[Array, Array]:
    """The statics to a datum of 0, and the time terms, in s, as a function that has derivatives."""
    _, base, time, delay = _columns(model, survey, level, refractor)
    return -(time + base / velocity), delay


@quick_jit(0)
def _columns(
    model: Model, survey: Survey, level: ArrayLike | None, refractor: int | None
) -> tuple[Array, ...]:
    """Whether each station is inside, its base, the time down to that, and its time term."""
    points = all_stations(survey)
    if level is None:
        base = model.base_elevation(points, refractor)
    else:
        base = jnp.full_like(points.z, level)
    delays = jnp.concatenate(model.station_delays(survey))
    return model.contains(points), base, model.vertical_time(points, base), delays
