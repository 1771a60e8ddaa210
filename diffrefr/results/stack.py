"""The result files of ``diffrefr stack``."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from diffrefr.io.output import csv_bytes, json_bytes
from diffrefr.io.records.writing import needs_revision_2, scaled_lengths, write_segy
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
    """The stack as SEG-Y, with each bin's number, fold, centre, and inline and crossline place."""
    fields = {21: np.arange(len(found.xy)) + 1, 25: np.array(1)}
    fields |= {29: np.where(found.fold > 0, 1, 2), 33: found.fold.clip(max=32767)}
    fields |= scaled_lengths({181: found.xy[:, 0], 185: found.xy[:, 1]}, 71, abs(found.xy).max())
    fields |= {189: found.bins.cells[:, 1], 193: found.bins.cells[:, 0]}
    with tempfile.TemporaryDirectory() as scratch:
        path, title = Path(scratch, "stack.sgy"), "Stack; times are from the datum"
        blocks, interval = [(found.traces, fields)], float(found.time[1])
        write_segy(path, blocks, found.traces.shape, interval, title, stacked=True)
        return path.read_bytes()


def notes_on(found: Stack) -> list[str]:
    """What a reader of the files should know."""
    note = (
        f"stack.sgy is SEG-Y revision 2, to hold {len(found.time):,} samples at "
        f"{1e6 * found.time[1]:g} microseconds. A program that knows only revision 1 may "
        "misread it."
    )
    return [note] * needs_revision_2(len(found.time), float(found.time[1]))
