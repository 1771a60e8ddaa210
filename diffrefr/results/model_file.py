"""Saving and loading models, in the user's coordinates. See docs/reference/files.md."""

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
    """Save a model as a NetCDF file, which `load_model` or ``xarray.open_dataset`` can read.

    Parameters
    ----------
    model : Model
        A layered, interface, grid or blocky model. Any time terms are saved with it.
    path : str or path-like
        The file to write, usually ending in ``.nc``. An existing file is replaced.

    Raises
    ------
    InputError
        If the model is not of a built-in kind, or the file cannot be written.

    See Also
    --------
    export_model : Write a model for CAD or GIS.

    Examples
    --------
    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
    >>> dr.save_model(model, "model.nc")
    >>> dr.load_model("model.nc").velocity.tolist()
    [500.0, 2000.0]
    """
    write_files(Path(path).parent, {Path(path).name: model_bytes(model)})


def load_model(path: str | os.PathLike[str]) -> Model:
    """Load a model from a NetCDF file.

    Parameters
    ----------
    path : str or path-like
        A file that `save_model` wrote, or the ``model.nc`` of a result folder.

    Returns
    -------
    Model
        The model, with its time terms if it was saved with any. ``model.earth`` is the model
        without them.

    Raises
    ------
    InputError
        If the file cannot be read, is not a diffrefr model, or has a newer format.

    Examples
    --------
    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
    >>> dr.save_model(model, "model.nc")
    >>> dr.load_model("model.nc").earth.thickness.tolist()
    [[10.0, 10.0]]
    """
    file = Path(path)
    content = _content(file)
    try:
        return _from_dataset(xr.load_dataset(io.BytesIO(content), engine="scipy"))
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    except (LookupError, TypeError, ValueError, OverflowError):
        raise InputError(f"{file.name} is not a diffrefr model, or is damaged") from None


def read_blocks(path: str | os.PathLike[str], survey: Survey | None = None) -> BlockyModel:
    """Read a blocky model that you have sketched in a TOML file.

    The file has a ``[[block]]`` table for each block, with its ``name``, its ``velocity`` in m/s,
    and its ``corners`` in order around it, as x and elevation in m. The blocks must fill the
    section with no gap or overlap. To place the section on the map, put ``origin = [x, y]`` and
    ``angle_degrees``, anticlockwise from the x axis, above the first block.

    Parameters
    ----------
    path : str or path-like
        The TOML file.
    survey : Survey, optional
        A line that places the section, if the file does not. The blocks' x is then measured along
        that line as it is in the figures. Without either, it is the map's x.

    Returns
    -------
    BlockyModel
        The model, which can be passed to `starting_blocks` as ``start``.

    Raises
    ------
    InputError
        If the file is not valid, or the blocks overlap or leave a gap.

    Examples
    --------
    >>> import diffrefr as dr
    >>> from pathlib import Path
    >>> _ = Path("sketch.toml").write_text('''
    ... [[block]]
    ... name = "soil"
    ... velocity = 500
    ... corners = [[0, 50], [100, 50], [100, 40], [0, 40]]
    ... [[block]]
    ... name = "rock"
    ... velocity = 2000
    ... corners = [[0, 40], [100, 40], [100, 0], [0, 0]]
    ... ''')
    >>> dr.read_blocks("sketch.toml").velocity.tolist()
    [500.0, 2000.0]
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
