"""A grid model as settings, as a picture and as a record."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.models.compilation import quick_jit
from diffrefr.models.grid.model import GridModel
from diffrefr.models.jacobian import Jacobian, padded_rows
from diffrefr.models.netcdf_layout import MAP_AXES, NetCDFLayout, map_grid, of_surface, variable
from diffrefr.models.sampling import SampledModel, Volume
from diffrefr.survey import Floats, Points, Survey

_COVERED = 0.25  # rays
_DIVING = 0.1  # of its time, that a ray must spend beneath the base to count as reaching it


def chosen(model: GridModel) -> dict[str, Any]:
    return {
        "velocities": np.asarray(model.velocity).reshape(-1, len(model.depths))[0],
        "node_spacing": np.asarray(model.grid.extent)[0] / (len(model.surface) - 1),
        "depth": np.asarray(model.depths)[-1],
        "base_velocity": model.base_velocity,
    }


def sampled(model: GridModel, survey: Survey, weights: Floats, jacobian: Jacobian) -> SampledModel:
    x, y = model.grid.nodes(model.surface.shape)
    found = _seen(model, Points.at(x, y, 0.0), jacobian, padded_rows(weights, jacobian))
    tops, layers, lengths, deep = (np.asarray(a, float) for a in found)
    tops, layers = tops.reshape(2, *x.shape), layers.reshape(2, *x.shape)
    z = _elevations(model)
    spacing = float(chosen(model)["node_spacing"])
    rays = lengths / spacing
    volume = Volume(z, np.asarray(model.velocity, float), rays > _COVERED, rays)
    coverage = np.sum(rays * (z <= tops[1, ..., None] + 1e-3), axis=-1)[None]
    branch = (deep[: len(survey)] > _DIVING * np.asarray(survey.times)).astype(int)
    speeds = volume.velocity[volume.covered] if volume.covered.any() else volume.velocity
    facts = {
        "nodes": list(z.shape),
        "velocity_range": [round(float(speeds.min())), round(float(speeds.max()))],
        "covered_depth_m": round(float(np.max((z[..., :1] - z) * volume.covered)), 1),
    }
    return SampledModel(x, y, tops, layers, coverage, branch, volume, spacing, facts=facts)


def _elevations(model: GridModel) -> Floats:
    return np.asarray(model.surface, float)[..., None] - np.asarray(model.depths, float)


@quick_jit(0)
def _seen(
    model: GridModel, columns: Points, jacobian: Jacobian, weights: Array
) -> tuple[Array, ...]:
    """The layers, the length of ray at each node, and each pick's time beneath the base."""
    tops, layers = model.horizons(columns)
    sums = jacobian.column_sums(weights, 1)
    beneath = model.depths >= (tops[0] - tops[1]).reshape(*model.surface.shape, 1)
    slower = jax.tree.map(jnp.zeros_like, sums) | {"velocity": -model.velocity * beneath}
    return tops, layers, sums["velocity"] * model.velocity**2, jacobian.matvec(slower)


def record(model: GridModel, seen: SampledModel | None) -> NetCDFLayout:
    variables, coordinates, attributes = of_surface(model.grid, model.surface)
    dims = (*MAP_AXES[: model.surface.ndim], "depth")
    z = _elevations(model)
    coordinates["depth"] = variable(("depth",), model.depths, "m", "depth beneath the ground")
    coordinates["z"] = variable(dims, z, "m", "elevation")
    variables["velocity"] = variable(dims, model.velocity, "m/s", "velocity")
    if seen is not None:
        variables["coverage"] = variable(dims, seen.volume.rays, "1", "rays that pass the node")
        variables["covered"] = variable(dims, seen.volume.covered, "1", "1 where rays reach")
    attributes["max_rounds"] = model.max_rounds
    if model.reciprocal is not None:
        attributes["reciprocal"] = int(model.reciprocal)
    if model.base_velocity is not None:
        attributes["base_velocity"] = float(model.base_velocity)
    return NetCDFLayout(variables, coordinates, attributes)


def restored(arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> GridModel:
    return GridModel(
        map_grid(arrays, attributes),
        arrays["surface"],
        arrays["depth"],
        arrays["velocity"],
        base_velocity=attributes.get("base_velocity"),
        reciprocal=bool(attributes["reciprocal"]) if "reciprocal" in attributes else None,
        max_rounds=int(attributes["max_rounds"]),
    )
