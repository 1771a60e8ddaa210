"""Models in files, in the user's coordinates. The layouts are in docs/files.md."""

import io
import math
import os
from pathlib import Path

import jax
import numpy as np
import xarray as xr

from diffrefr.errors import InputError
from diffrefr.io import blocks
from diffrefr.io.output import write_files
from diffrefr.models import starting
from diffrefr.models.base import Model
from diffrefr.models.blocky.model import BlockyModel
from diffrefr.models.families import FAMILIES, family_of
from diffrefr.models.netcdf_layout import variable
from diffrefr.models.sampling import SampledModel
from diffrefr.models.time_terms import TimeTerms
from diffrefr.survey import Points, Survey, line_frame

FORMAT_VERSION = 1
_KINDS = "source", "receiver"


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a layered, grid or blocky model, with any time terms, as NetCDF."""
    write_files(Path(path).parent, {Path(path).name: model_bytes(model)})


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model that :func:`save_model` or ``diffrefr invert`` wrote."""
    file = Path(path)
    content = _content(file)
    try:
        return _from_dataset(xr.load_dataset(io.BytesIO(content), engine="scipy"))
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    except (LookupError, TypeError, ValueError, OverflowError):
        raise InputError(f"{file.name} is not a diffrefr model, or is damaged") from None


def read_blocks(path: str | os.PathLike[str], survey: Survey | None = None) -> BlockyModel:
    """Read a TOML file of blocks.

    Unless the file says where its section lies, x runs along the line of ``survey`` as it does in
    the figures, or without one along the map's x.
    """
    file = Path(path)
    found = blocks.read(file)
    origin, angle = found.line or ([0.0, 0.0], 0.0)
    if found.line is None and survey is not None:
        start, (east, north) = line_frame(survey.ground.xy)
        origin, angle = start.tolist(), math.degrees(math.atan2(north, east))
    try:
        starting.check_velocities(found.velocities)
        return BlockyModel(
            found.polygons, found.velocities, origin=origin, angle=angle, names=found.names
        )
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None


def read_any(path: Path, survey: Survey) -> Model:
    """A saved model or a file of blocks, whichever it is."""
    netcdf = _content(path).startswith((b"CDF", b"\x89HDF"))
    return load_model(path) if netcdf else read_blocks(path, survey)


def model_bytes(model: Model, sampled: SampledModel | None = None) -> bytes:
    family = family_of(model)
    variables, coordinates, own = family.record(model.earth, sampled)
    if isinstance(model, TimeTerms):
        places, terms = (model.sources, model.receivers), (model.source_terms, model.receiver_terms)
        for kind, points, term in zip(_KINDS, places, terms, strict=True):
            for name, values in zip("xyz", (*points.xy.T, points.z), strict=True):
                variables[f"{kind}_{name}"] = variable((kind,), values, "m", f"{kind} {name}")
            delays = 1e3 * np.asarray(term, float)
            variables[f"{kind}_term"] = variable((kind,), delays, "ms", "time term, positive late")
    header = {"format": "diffrefr model", "format_version": FORMAT_VERSION, "model": family.name}
    return bytes(xr.Dataset(variables, coordinates, header | own).to_netcdf(engine="scipy"))


def _content(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None


def _from_dataset(data: xr.Dataset) -> Model:
    if (version := data.attrs["format_version"]) != FORMAT_VERSION:
        raise InputError(f"it has format version {version}; upgrade diffrefr to read it")
    if (name := data.attrs["model"]) not in FAMILIES:
        raise InputError(f"it holds a '{name}' model; upgrade diffrefr to read it")
    arrays = {str(name): values.values for name, values in data.variables.items()}
    if not all(np.isfinite(values).all() for values in arrays.values()):
        raise InputError("it holds values that are not finite")
    earth = FAMILIES[name].restored(arrays, data.attrs)
    if "source_term" not in arrays:
        return earth
    places = [Points.at(*(arrays[f"{kind}_{name}"] for name in "xyz")) for kind in _KINDS]
    terms = [arrays[f"{kind}_term"] / 1e3 for kind in _KINDS]
    return TimeTerms(earth, *jax.device_put((*places, *terms)))
