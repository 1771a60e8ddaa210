"""Water over a model's ground. It is known, and so no part of the unknowns."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from diffrefr.models import chunks
from diffrefr.models.base import Model, all_stations, floats
from diffrefr.models.compilation import is_traced
from diffrefr.models.jacobian import PerPick
from diffrefr.survey import Points, Survey, Water, checked, ground_rows

_SAMPLES = 32  # of the bed beneath a direct wave
_SUNK = 0.5  # m, by which a station on the bed may lie beneath a model's


def water_of(model: Model) -> Water | None:
    return getattr(model.earth, "water", None)


def as_arrays(water: Water | None) -> Water | None:
    """Convert water to arrays, so that a new level or velocity needs no new compilation."""
    if water is not None and not is_traced(water):
        water = checked(water)
    return water and Water(*map(floats, water))  # type: ignore[arg-type]


def in_numbers(water: Water | None) -> Water | None:
    return water and Water(*map(float, water))


def depth_over(water: Water | None, bed: Any) -> Any:
    """The depth of water over a bed, m."""
    return 0.0 if water is None else jnp.maximum(water.level - bed, 0.0)


def velocity_at(water: Water | None, bed: Any, z: Any, of_ground: Array) -> Array:
    """The water's velocity at points above the bed where there is water, and else the ground's."""
    if water is None:
        return of_ground
    return jnp.where((z > bed) & (bed < water.level), water.velocity, of_ground)


def vertical_delay(water: Water | None, bed: Any, z: Any, lower: Any, top_velocity: Array) -> Any:
    """What water adds to a vertical time in which the ground goes on upward as at its top, s."""
    if water is None:
        return 0.0
    crossed = jnp.maximum(z, bed) - jnp.maximum(lower, bed)
    return jnp.where(bed < water.level, crossed * (1 / water.velocity - 1 / top_velocity), 0.0)


def or_direct(water: Water | None, bed_at: Any, survey: Survey, times: PerPick) -> PerPick:
    """The times through the ground, or those through any water where they are earlier."""
    return times if water is None else jnp.minimum(times, _direct_times(water, bed_at, survey))


def rows_or_direct(
    water: Water | None, bed_at: Any, survey: Survey, times: Array, entries: Array
) -> tuple[Array, Array]:
    """Like :func:`or_direct` in chunks, with Jacobian entries, which are 0 for a water wave."""
    if water is None:
        return times, entries
    direct = chunks.split(_direct_times(water, bed_at, survey))
    return jnp.minimum(times, direct), entries * (times <= direct)[..., None]


def _direct_times(water: Water, bed_at: Any, survey: Survey) -> PerPick:
    """Of the wave that stays in the water, s, and inf where there is none. It goes straight, or
    bends over the highest ground in its way. ``bed_at`` gives the ground at some points."""
    stations = all_stations(survey)
    ends = [jnp.asarray(rows) for rows in ground_rows(survey)]
    (start, end), (low, high) = (
        [jnp.asarray(a)[n] for n in ends] for a in (stations.local, stations.z)
    )
    share = np.linspace(0, 1, _SAMPLES + 1)[:, None]
    way = (start + share[..., None] * (end - start)).reshape(-1, 2)
    bed: Float[Array, "samples picks"] = bed_at(Points(stations.origin, way, 0 * way[:, 0]))  # type: ignore[arg-type]
    bed, square = bed.reshape(len(share), -1), jnp.sum((end - start) ** 2, axis=1) + 1e-12
    share = share[1:-1]
    over = jnp.maximum(bed[1:-1], low + share * (high - low))
    length = jnp.sqrt(square * share**2 + (over - low) ** 2)
    length = jnp.max(length + jnp.sqrt(square * (1 - share) ** 2 + (over - high) ** 2), axis=0)
    sunk = jnp.maximum(bed[0] - low, bed[-1] - high) > _SUNK
    return jnp.where((bed < water.level).all(axis=0) & ~sunk, length / water.velocity, jnp.inf)
