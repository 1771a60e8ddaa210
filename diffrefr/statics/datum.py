"""Static corrections to a flat datum (Jhajhria, 2009, 1.1), signed as times to add to traces."""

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
    """The base of the ground that statics replace. At most one field has a value."""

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
    r"""Compute the static correction of each source and receiver to a flat datum.

    The static removes the vertical travel time :math:`t` from the station down to a base, and
    replaces the ground between the base and the datum with the replacement velocity:

    .. math::

        \text{static} = -\left(t + \frac{z_{\text{base}} - z_{\text{datum}}}{v_r}\right)

    A static is added to trace times, so it is negative for a station above the datum. A buried
    source starts from its depth. :doc:`/reference/conventions` has more on the signs.

    Give at most one of ``base_elevation``, ``refractor`` and ``base_velocity``. By default the base
    is the deepest refractor, or for a grid model the contour of its own base velocity.

    Parameters
    ----------
    model : Model
        The near-surface model, such as ``result.model``.
    survey : Survey
        The stations, which must all lie inside the model.
    datum : float
        The elevation of the datum, in m.
    replacement_velocity : float
        The velocity :math:`v_r` between the base and the datum, in m/s.
    base_elevation : float, optional
        Use a flat base at this elevation, in m.
    refractor : int, optional
        Use this refractor as the base, counted from 1 at the top.
    base_velocity : float, optional
        Use the contour of this velocity as the base, in m/s.

    Returns
    -------
    pandas.DataFrame
        The table of ``statics.csv``, with a row for each source and then for each receiver:

        - ``kind``, ``id``, ``x``, ``y`` and ``elevation`` identify the station.
        - ``static_ms`` is the static from the model's layers or velocities.
        - ``time_term_ms`` is the station's delay beyond what those explain. Positive is late.
        - ``total_ms`` is the static minus the time term. Apply this to the traces that were picked.

    Raises
    ------
    InputError
        If a station lies outside the model, or the model has no such base.

    See Also
    --------
    appraise : Gives the statics with standard deviations.
    apply_statics : Writes statics into shot records.
    write_sps_statics : Writes statics into SPS files.

    Examples
    --------
    The surface lies at 100 m, over 10 m of ground at 500 m/s. The shot is 6 m deep.

    >>> import diffrefr as dr
    >>> model = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [100, 100], [[10, 10]], [500, 2000])
    >>> survey = dr.Survey.from_arrays([0, 0, 100], [[50, 0, 100]], source_depths=6)
    >>> table = dr.station_statics(model, survey, datum=80, replacement_velocity=2000)
    >>> print(table[["kind", "static_ms"]].round(1))
           kind  static_ms
    0    source      -13.0
    1  receiver      -25.0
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
    """Return the elevation of the chosen base beneath each point, in m."""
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
    """Return the statics to a datum of 0 and the time terms, in s. JAX can differentiate it."""
    _, base, time, delay = _columns(model, survey, choice)
    return -(time + base / velocity), delay


@quick_jit(0)
def _columns(model: Model, survey: Survey, choice: Base) -> tuple[Array, ...]:
    """For each station, return whether it is inside the model, the elevation of its base, the
    vertical time down to the base, and its time term."""
    points = all_stations(survey)
    base = base_of(model, points, choice)
    delays = jnp.concatenate(model.station_delays(survey))
    return model.contains(points), base, model.vertical_time(points, base), delays
