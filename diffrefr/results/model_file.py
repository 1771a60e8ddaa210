"""Models in files, in the user's coordinates. The layouts are in docs/reference/files.md."""

import io
import math
import os
from pathlib import Path

import xarray as xr

from diffrefr.errors import InputError, needs_values
from diffrefr.io import blocks
from diffrefr.io.output import write_files
from diffrefr.models import starting
from diffrefr.models.base import Model
from diffrefr.models.blocky.model import BlockyModel
from diffrefr.models.netcdf import from_netcdf, to_netcdf
from diffrefr.models.sampling import SampledModel
from diffrefr.survey import Survey, line_frame

FORMAT_VERSION = 1


@needs_values
def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model of any built-in family, with any time terms, as NetCDF."""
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
    variables, coordinates, attributes = to_netcdf(model, sampled)
    header = {"format": "diffrefr model", "format_version": FORMAT_VERSION}
    dataset = xr.Dataset(variables, coordinates, header | attributes)
    return bytes(dataset.to_netcdf(engine="scipy"))


def _content(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None


def _from_dataset(data: xr.Dataset) -> Model:
    if (version := data.attrs["format_version"]) != FORMAT_VERSION:
        raise InputError(f"it has format version {version}; upgrade diffrefr to read it")
    arrays = {str(name): values.values for name, values in data.variables.items()}
    return from_netcdf(arrays, data.attrs)
