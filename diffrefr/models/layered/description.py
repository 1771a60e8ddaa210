"""A layered model as settings, as a picture and as a record."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.models.compilation import quick_jit
from diffrefr.models.jacobian import Jacobian, Values, padded_rows
from diffrefr.models.layered.model import LayeredModel
from diffrefr.models.netcdf_layout import MAP_AXES, NetCDFLayout, map_grid, of_surface, variable
from diffrefr.models.sampling import REACHED, SampledModel, Volume, between, stacked
from diffrefr.survey import Floats, Survey


def chosen(model: LayeredModel) -> dict[str, Any]:
    spacing = np.asarray(model.grid.extent)[0] / (len(model.surface) - 1)
    return {"refractors": model.refractors, "velocities": model.velocity, "node_spacing": spacing}


def sampled(
    model: LayeredModel, survey: Survey, weights: Floats, jacobian: Jacobian
) -> SampledModel:
    tops, velocity = model.node_arrays()
    sums = _sensitivities(jacobian, padded_rows(weights, jacobian))
    by_velocity, by_thickness = map(np.asarray, sums)
    # The deepest layer in which a ray spends any time.
    branch = len(velocity) - 1 - np.argmax(by_velocity[::-1, : len(survey)] != 0, axis=0)
    # A ray end that crosses a layer is delayed by at most its slowness for each metre.
    coverage = by_thickness * velocity[:-1]
    volume, spacing = _volume(tops, velocity, coverage), float(chosen(model)["node_spacing"])
    x, y = model.grid.nodes(tops.shape[1:])
    return SampledModel(x, y, tops, velocity, coverage, branch, volume, spacing)


def _volume(tops: Floats, velocity: Floats, coverage: Floats) -> Volume:
    """Rays run between the places where they cross a refractor. The half-space goes on for a fifth
    of the depth to it."""
    covered = between(coverage > REACHED)
    covered = np.concatenate([covered.any(axis=0, keepdims=True), covered])
    deepest = tops[-1][covered[0]].min() if covered.any() else tops.min()
    bottom = np.minimum(tops[-1], deepest - 0.2 * (tops.max() - deepest))
    return stacked(np.concatenate([tops, bottom[None]]), velocity, covered)


@quick_jit(0)
def _sensitivities(jacobian: Jacobian, weights: Array) -> tuple[Array, Array]:
    """∂t/∂v for each layer and pick, and Σ |∂t/∂h| for each thickness."""
    sums: Values = jacobian.column_sums(weights, 1)
    still = jax.tree.map(jnp.zeros_like, sums)
    units = jnp.eye(len(sums["velocity"]), dtype=weights.dtype)
    by_velocity = jax.lax.map(lambda unit: jacobian.matvec(still | {"velocity": unit}), units)
    return by_velocity, sums["thickness"]


def record(model: LayeredModel, seen: SampledModel | None) -> NetCDFLayout:
    variables, coordinates, attributes = of_surface(model.grid, model.surface)
    tops, velocity = model.node_arrays()
    nodes = MAP_AXES[: model.surface.ndim]
    by_refractor, by_layer = ("refractor", *nodes), ("layer", *nodes)
    variables |= {
        "thickness": variable(by_refractor, model.thickness, "m", "thickness of the layer above"),
        "refractor_elevation": variable(by_refractor, tops[1:], "m", "refractor elevation"),
        "velocity": variable(by_layer, velocity, "m/s", "velocity"),
        "layer_velocity": variable(("layer",), model.velocity, "m/s", "velocity before variation"),
    }
    if model.variation is not None:
        dims = ("layer", *(f"variation_{name}" for name in nodes))
        variables["variation"] = variable(dims, model.variation, "1", "local over layer velocity")
    if seen is not None:
        name = "ray ends through the layer above"
        variables["coverage"] = variable(by_refractor, seen.coverage, "1", name)
    coordinates["layer"] = np.arange(len(tops), dtype=np.int32)
    coordinates["refractor"] = np.arange(1, len(tops), dtype=np.int32)
    attributes |= {"tracer": model.tracer, "path_samples": model.path_samples}
    return NetCDFLayout(variables, coordinates, attributes)


def restored(arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> LayeredModel:
    return LayeredModel(
        map_grid(arrays, attributes),
        arrays["surface"],
        arrays["thickness"],
        arrays["layer_velocity"],
        arrays.get("variation"),
        tracer=attributes["tracer"],
        path_samples=int(attributes["path_samples"]),
    )
