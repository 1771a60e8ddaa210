"""A result's velocities for other programs: as VTK, and as a table."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from diffrefr.appraisal.sampling import sampled_model
from diffrefr.errors import InputError, require
from diffrefr.inversion.result import Result
from diffrefr.io.output import csv_bytes, write_files
from diffrefr.io.vtk import vtk_bytes
from diffrefr.models.sampling import SampledModel
from diffrefr.survey import Floats


def export_velocities(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result's velocities as a ``.vtk`` grid, or as a ``.csv`` table of x, y and z.

    The table leaves out what no ray reached, and the grid flags it.
    """
    require(result, Result, "a result of dr.invert")
    file = Path(path)
    if file.suffix.lower() not in _WRITERS:
        raise InputError(f"{file.name} must end in {' or '.join(_WRITERS)}")
    write_files(file.parent, {file.name: _WRITERS[file.suffix.lower()](sampled_model(result))})


def files(sampled: SampledModel) -> dict[str, bytes]:
    return {f"velocity{suffix}": write(sampled) for suffix, write in _WRITERS.items()}


def _places(sampled: SampledModel) -> tuple[Floats, ...]:
    return tuple(np.broadcast_arrays(sampled.x[..., None], sampled.y[..., None], sampled.volume.z))


def _grid(sampled: SampledModel) -> bytes:
    volume = sampled.volume
    values = {"velocity": volume.velocity, "covered": volume.covered.astype(float)}
    x, y, z = _places(sampled)
    return vtk_bytes(x, y, z, values if volume.rays is None else values | {"coverage": volume.rays})


def _table(sampled: SampledModel) -> bytes:
    volume = sampled.volume
    columns = zip(("x", "y", "z", "velocity"), (*_places(sampled), volume.velocity), strict=True)
    return csv_bytes(pd.DataFrame({name: values[volume.covered] for name, values in columns}))


_WRITERS: dict[str, Callable[[SampledModel], bytes]] = {".vtk": _grid, ".csv": _table}
