"""The result files of ``diffrefr stack``."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from diffrefr.io.output import csv_bytes, json_bytes
from diffrefr.io.records.writing import write_segy
from diffrefr.io.station_table import station_table
from diffrefr.survey import Survey
from diffrefr.traces.matching import station_values
from diffrefr.traces.reflection.stacking import Stack, velocity_table

FORMAT_VERSION = 1  # of stack.json


def result_files(
    found: Stack, survey: Survey, statics: pd.DataFrame | None, column: str, within: float
) -> dict[str, bytes]:
    table = station_table(survey, residual_ms=0.0) if found.residuals is None else found.residuals
    given = 0.0 if statics is None else 1e3 * station_values(survey, statics, column, within)
    summary = {
        "format_version": FORMAT_VERSION,
        "power": round(found.power, 5),
        "midpoints": len(found.traces),
        "bin_size_m": np.round(found.bins.size, 3).tolist(),
        "highest_fold": int(found.fold.max()),
        "residual_rms_ms": round(float(np.sqrt(np.mean(table.residual_ms**2))), 3),
    }
    return {
        "stack.sgy": segy_bytes(found),
        "stacking_velocities.csv": csv_bytes(velocity_table(found)),
        "residual_statics.csv": csv_bytes(table.assign(total_ms=given + table.residual_ms)),
        "stack.json": json_bytes(summary),
    }


def segy_bytes(found: Stack) -> bytes:
    """With each bin's number, fold, centre, and its place along and across the lines."""
    scalar = 100 if np.abs(found.xy).max() < 2e7 else 10
    x, y = scalar * found.xy.T
    fields = {
        21: np.arange(len(x)) + 1,
        33: found.fold.clip(max=32767),
        71: np.array(-scalar),
        181: x,
        185: y,
    }
    fields |= {189: found.bins.cells[:, 1], 193: found.bins.cells[:, 0]}
    with tempfile.TemporaryDirectory() as scratch:
        path, interval = Path(scratch, "stack.sgy"), found.time[1] - found.time[0]
        write_segy(
            path,
            [(found.traces, fields)],
            found.traces.shape,
            interval,
            "Stack; times are from the datum",
        )
        return path.read_bytes()
