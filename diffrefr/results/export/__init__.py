"""A result's velocities for other programs. Each format has a module, and a line in WRITERS."""

import os
from collections.abc import Callable
from pathlib import Path

from diffrefr.appraisal.sampling import sampled_model
from diffrefr.errors import InputError, needs_values, require
from diffrefr.inversion.result import Result
from diffrefr.io.output import write_files
from diffrefr.models.sampling import SampledModel
from diffrefr.results.export.table import table_bytes
from diffrefr.results.export.vtk import vtk_bytes

WRITERS: dict[str, Callable[[SampledModel], bytes]] = {".vtk": vtk_bytes, ".csv": table_bytes}


@needs_values
def export_velocities(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result's velocities as a ``.vtk`` grid, or as a ``.csv`` table of x, y and z.

    The table leaves out what no ray reached, and the grid flags it.
    """
    require(result, Result, "a result of dr.invert")
    file = Path(path)
    if file.suffix.lower() not in WRITERS:
        raise InputError(f"{file.name} must end in {' or '.join(WRITERS)}")
    write_files(file.parent, {file.name: WRITERS[file.suffix.lower()](sampled_model(result))})
