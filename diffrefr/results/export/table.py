"""A CSV table of the nodes that rays reach."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.io.output import csv_bytes
from diffrefr.models.sampling import SampledModel
from diffrefr.results.columns import column_xy
from diffrefr.results.cuts.quantities import Quantity
from diffrefr.results.export.job import Job

_HEADER = re.compile(rb"x\w*,y\w*,(z\w*,|distance\w+,)?(velocity|rock|boundary|ground)\w*\s*")


def table_bytes(sampled: SampledModel) -> bytes:
    """A CSV table of x, y, z and velocity at the nodes that rays reach."""
    return csv_bytes(_velocities(sampled))


def table(job: Job) -> dict[str, bytes]:
    """Velocities, or a quantity. A title has its unit, but for metres in those of velocity.csv."""
    unit = job.view.unit
    if job.quantity is None:
        found, holds = _velocities(job.nodes), "Velocity"
        if unit != "m":
            found = found.rename(columns={"z": f"z_{unit}", "velocity": f"velocity_{unit}/s"})
    else:
        found, holds = _mapped(job, job.quantity), job.quantity.title
    if (map_unit := job.frame.map_unit) != "m":
        found = found.rename(columns={axis: f"{axis}_{map_unit}" for axis in "xy"})
    found.columns = found.columns.str.replace("[-/]", "_", regex=True)
    job.notes.append(f"{holds} at {len(found):,} nodes; {job.frame}.")
    return {job.file.name: csv_bytes(found)}


def check_replaceable(path: Path) -> None:
    """Refuse to overwrite a file that is not an earlier export, such as the picks."""
    if path.suffix.lower() == ".csv" and path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as file:
            if not _HEADER.fullmatch(file.readline(200)):
                raise InputError(f"{path} exists, and is no earlier export; choose another --out")


def _velocities(sampled: SampledModel) -> pd.DataFrame:
    volume = sampled.volume
    columns = zip(("x", "y", "z", "velocity"), (*sampled.nodes, volume.velocity), strict=True)
    return pd.DataFrame({name: values[volume.covered] for name, values in columns})


def _mapped(job: Job, quantity: Quantity) -> pd.DataFrame:
    section = job.section
    xy = column_xy(job.view.sampled).reshape(-1, 2) if section is None else section.columns.xy
    columns = dict(zip("xy", job.frame.scale * xy.T, strict=True))
    if section is not None:
        columns[f"distance_{job.view.unit}"] = section.distance
    values = quantity.at(xy)
    return pd.DataFrame(columns | {f"{quantity.name}_{quantity.unit}": values})[np.isfinite(values)]
