"""A model as named arrays with units, which a file format can hold as they are."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from diffrefr.models.map_grid import MapGrid, Shape

Variable = tuple[tuple[str, ...], Any, dict[str, str]]  # dimensions, values and attributes
MAP_AXES = ("along", "across")


class NetCDFLayout(NamedTuple):
    variables: dict[str, Variable]
    coordinates: dict[str, Any]
    attributes: dict[str, Any]


def variable(dims: tuple[str, ...], values: Any, units: str, name: str) -> Variable:
    return dims, np.asarray(values, float), {"units": units, "long_name": name}


def of_surface(grid: MapGrid, surface: Any) -> NetCDFLayout:
    """The variables, coordinates and attributes that locate a model's columns."""
    shape: Shape = surface.shape
    dims, (x, y) = MAP_AXES[: len(shape)], grid.nodes(shape)
    coordinates = {"x": variable(dims, x, "m", "x"), "y": variable(dims, y, "m", "y")}
    for name, length, count in zip(dims, np.asarray(grid.extent, float), shape, strict=True):
        steps = np.linspace(0, length, count)
        coordinates[name] = variable((name,), steps, "m", f"{name} the grid")
    variables = {"surface": variable(dims, surface, "m", "ground elevation")}
    return NetCDFLayout(variables, coordinates, {"angle_degrees": grid.angle})


def map_grid(arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> MapGrid:
    """Undo :func:`of_surface`."""
    extent = [arrays[name][-1] for name in MAP_AXES[: arrays["surface"].ndim]]
    corner = [arrays[name].flat[0] for name in "xy"]
    return MapGrid.at(corner, extent, float(attributes["angle_degrees"]))
