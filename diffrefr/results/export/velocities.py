"""A result's velocities for other programs: as VTK, and as a table."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from diffrefr.appraisal.sampling import picture_of
from diffrefr.errors import InputError, require
from diffrefr.inversion.result import Result
from diffrefr.io.output import csv_bytes, write_files
from diffrefr.io.vtk import vtk_bytes
from diffrefr.models.sampling import Picture
from diffrefr.survey import Floats


def export_velocities(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result's velocities as a ``.vtk`` grid, or as a ``.csv`` table of x, y and z.

    The table leaves out what no ray reached, and the grid flags it.
    """
    require(result, Result, "a result of dr.invert")
    file = Path(path)
    if file.suffix.lower() not in _WRITERS:
        raise InputError(f"{file.name} must end in {' or '.join(_WRITERS)}")
    write_files(file.parent, {file.name: _WRITERS[file.suffix.lower()](picture_of(result))})


def files(picture: Picture) -> dict[str, bytes]:
    return {f"velocity{suffix}": write(picture) for suffix, write in _WRITERS.items()}


def _places(picture: Picture) -> tuple[Floats, ...]:
    return tuple(np.broadcast_arrays(picture.x[..., None], picture.y[..., None], picture.volume.z))


def _grid(picture: Picture) -> bytes:
    volume = picture.volume
    values = {"velocity": volume.velocity, "covered": volume.covered.astype(float)}
    x, y, z = _places(picture)
    return vtk_bytes(x, y, z, values if volume.rays is None else values | {"coverage": volume.rays})


def _table(picture: Picture) -> bytes:
    volume = picture.volume
    columns = zip(("x", "y", "z", "velocity"), (*_places(picture), volume.velocity), strict=True)
    return csv_bytes(pd.DataFrame({name: values[volume.covered] for name, values in columns}))


_WRITERS: dict[str, Callable[[Picture], bytes]] = {".vtk": _grid, ".csv": _table}
