"""Models as NetCDF files, in the user's coordinates. The layout is in docs/files.md."""

import io
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from diffrefr.errors import InputError
from diffrefr.io.output import write_files
from diffrefr.models.base import Model
from diffrefr.models.layered.model import LayeredModel
from diffrefr.models.map_grid import MapGrid
from diffrefr.models.time_terms import TimeTerms
from diffrefr.survey import Floats, Points

FORMAT_VERSION = 1


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a layered model, with any time terms, as NetCDF."""
    write_files(Path(path).parent, {Path(path).name: model_bytes(model)})


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model that :func:`save_model` or ``diffrefr invert`` wrote."""
    file = Path(path)
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    try:
        return _from_dataset(xr.load_dataset(io.BytesIO(content), engine="scipy"))
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    except (LookupError, TypeError, ValueError, OverflowError):
        raise InputError(f"{file.name} is not a diffrefr model, or is damaged") from None


def model_bytes(model: Model, coverage: Floats | None = None) -> bytes:
    earth = model.earth
    if not isinstance(earth, LayeredModel):
        raise InputError(f"only layered models can be saved, not a {type(earth).__name__}")
    tops, velocity = earth.node_arrays()
    nodes = ("along", "across")[: earth.surface.ndim]
    x, y = earth.grid.nodes(earth.surface.shape)
    extent, axis = np.asarray(earth.grid.extent, float), np.asarray(earth.grid.axis, float)

    def variable(dims: tuple[str, ...], values: Any, units: str, name: str) -> tuple[Any, ...]:
        return dims, np.asarray(values, float), {"units": units, "long_name": name}

    by_refractor, by_layer = ("refractor", *nodes), ("layer", *nodes)
    variables = {
        "surface": variable(nodes, earth.surface, "m", "ground elevation"),
        "thickness": variable(by_refractor, earth.thickness, "m", "thickness of the layer above"),
        "refractor_elevation": variable(by_refractor, tops[1:], "m", "refractor elevation"),
        "velocity": variable(by_layer, velocity, "m/s", "velocity"),
        "layer_velocity": variable(("layer",), earth.velocity, "m/s", "velocity before variation"),
    }
    if earth.variation is not None:
        dims = ("layer", *(f"variation_{name}" for name in nodes))
        variables["variation"] = variable(dims, earth.variation, "1", "local over layer velocity")
    if coverage is not None:
        variables["coverage"] = variable(
            by_refractor, coverage, "1", "ray ends through the layer above"
        )
    if isinstance(model, TimeTerms):
        for kind, points, terms in (
            ("source", model.sources, model.source_terms),
            ("receiver", model.receivers, model.receiver_terms),
        ):
            for name, values in zip("xyz", (*points.xy.T, points.z), strict=True):
                variables[f"{kind}_{name}"] = variable((kind,), values, "m", f"{kind} {name}")
            delays = 1e3 * np.asarray(terms, float)
            variables[f"{kind}_term"] = variable((kind,), delays, "ms", "time term, positive late")

    coordinates: dict[str, Any] = {
        "x": variable(nodes, x, "m", "x"),
        "y": variable(nodes, y, "m", "y"),
        "layer": np.arange(len(tops), dtype=np.int32),
        "refractor": np.arange(1, len(tops), dtype=np.int32),
    }
    for name, length, count in zip(nodes, extent, x.shape, strict=True):
        coordinates[name] = variable(
            (name,), np.linspace(0, length, count), "m", f"{name} the grid"
        )
    attributes = {
        "format": "diffrefr model",
        "format_version": FORMAT_VERSION,
        "model": "layered",
        "tracer": earth.tracer,
        "path_samples": earth.path_samples,
        "angle_degrees": np.degrees(np.arctan2(axis[1], axis[0])),
    }
    return bytes(xr.Dataset(variables, coordinates, attributes).to_netcdf(engine="scipy"))


def _from_dataset(data: xr.Dataset) -> Model:
    if (version := data.attrs["format_version"]) != FORMAT_VERSION:
        raise InputError(f"it has format version {version}; upgrade diffrefr to read it")
    if not all(np.isfinite(values).all() for values in data.values()):
        raise InputError("it holds values that are not finite")
    corner = [data[name].values.flat[0] for name in "xy"]
    extent = [data[name].values[-1] for name in data["surface"].dims]
    earth = LayeredModel(
        MapGrid.at(corner, extent, float(data.attrs["angle_degrees"])),
        data["surface"].values,
        data["thickness"].values,
        data["layer_velocity"].values,
        data["variation"].values if "variation" in data else None,
        tracer=data.attrs["tracer"],
        path_samples=int(data.attrs["path_samples"]),
    )
    if "source_term" not in data:
        return earth
    kinds = "source", "receiver"
    places = [Points.at(*(data[f"{kind}_{name}"].values for name in "xyz")) for kind in kinds]
    terms = [data[f"{kind}_term"].values / 1e3 for kind in kinds]
    return TimeTerms(earth, *jax.device_put((*places, *terms)))
