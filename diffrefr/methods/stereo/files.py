"""The result folder of ``diffrefr stereo``."""

import tempfile
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from diffrefr.errors import required
from diffrefr.io.output import csv_bytes, json_bytes, write_keeping
from diffrefr.io.records.writing import write_segy
from diffrefr.methods.stereo import checks
from diffrefr.methods.stereo.job import Outcome, Picks
from diffrefr.methods.stereo.line import on_map
from diffrefr.methods.stereo.names import FILES, PICKS
from diffrefr.methods.stereo.page import render
from diffrefr.methods.stereo.table import RESULTS, table_bytes
from diffrefr.models.sampling import NO_PICKS, SampledModel, Volume
from diffrefr.results.export.vtk import vtk_bytes
from diffrefr.results.folder import Content, write_folder

FORMAT_VERSION = 1  # of stereo.json
# The keys in stereo.json of the settings whose names lack their unit.
_KEYS = {
    "velocity": "start_velocity",
    "gradient": "start_gradient_per_s",
    "slowest": "slowest_velocity",
    **{n: f"{n}_m" for n in ("depth", "cell_width", "cell_height", "position_error", "max_offset")},
}


def keep_picks(out: Path, picks: Picks, found: Outcome | Exception) -> str | None:
    """Write the picks. A user may have edited the table that they replace, so that is kept, and
    its new name is returned."""
    return write_keeping(out / PICKS, _picks_bytes(picks, found))


def write(out: Path, picks: Picks, found: Outcome | Exception) -> None:
    """Write every file. If the inversion failed, write the picks alone and raise its error."""

    def made(make: Any) -> Content:
        return lambda: make(required(found, "the inversion"))

    makers = (
        lambda found: csv_bytes(_reflectors(found)),
        lambda found: csv_bytes(_velocities(found)),
        _vtk_bytes,
        _segy_bytes,
        lambda found: json_bytes(summary(found)),
        lambda found: render(found, summary(found)),
    )
    *files, page = zip(FILES[1:], map(made, makers), strict=True)
    write_folder(out, {PICKS: partial(_picks_bytes, picks, found), **dict(files)}, dict([page]))


def summary(found: Outcome) -> dict[str, Any]:
    """The entries of ``stereo.json``."""
    kept, section, passes = found.kept, found.section, found.inverted.passes
    speeds = section.velocity[section.covered if section.covered.any() else ...]
    settings = asdict(found.settings)
    ends = section.distance[[0, -1]]
    return {
        "format_version": FORMAT_VERSION,
        "input": found.picks.name,
        "picks": len(found.table),
        "kept": len(kept),
        "rejected": found.rejected,
        "status": str(passes[-1].status),
        "converged": bool(passes[-1].converged),
        "iterations": [int(result.iterations) for result in passes],
        "rms": {name: round(float(np.sqrt(np.mean(kept[name] ** 2))), 4) for name in RESULTS[:-1]},
        "velocity_range": [round(float(v), 1) for v in (speeds.min(), speeds.max())],
        "coverage": round(checks.coverage(found), 3),
        "grid": {
            "columns": len(section.distance),
            "rows": len(section.elevation),
            "distance_m": ends.round(4).tolist(),
            "elevation_m": section.elevation[[0, -1]].round(4).tolist(),
            "ends_xy": on_map(found.table, ends).round(3).tolist(),
        },
        "picking": found.picks.settings and _with_units(found.picks.settings),
        "inversion": _with_units(settings.pop("start") | settings),
        "notes": found.picks.notes,
        "warnings": checks.warnings(found),
    }


def _with_units(settings: dict[str, Any]) -> dict[str, Any]:
    return {
        _KEYS.get(name, name): float(f"{value:.6g}") if isinstance(value, float) else value
        for name, value in settings.items()
    }


def _picks_bytes(picks: Picks, found: Outcome | Exception) -> bytes:
    return table_bytes(picks.table if isinstance(found, Exception) else found.table)


def _reflectors(found: Outcome) -> pd.DataFrame:
    """A dip bar for each pick that was kept. ``pick`` is its row in the table of picks, from 1."""
    points = found.inverted.found.scatterers
    x, y = on_map(found.table, points.x.to_numpy()).T
    places = {"distance_m": points.x, "elevation_m": points.z, "x_m": x, "y_m": y}
    return pd.DataFrame({"pick": points.index + 1, **places}).join(points.drop(columns=["x", "z"]))


def _velocities(found: Outcome) -> pd.DataFrame:
    section = found.section
    column, row = np.nonzero(section.underground)
    x, y = on_map(found.table, section.distance)[column].T
    return pd.DataFrame(
        {
            "distance_m": section.distance[column],
            "elevation_m": section.elevation[row],
            "velocity_m_s": section.velocity[column, row],
            "x_m": x,
            "y_m": y,
            "rays": section.rays[column, row],
            "covered": section.covered[column, row].astype(int),
        }
    )


def _vtk_bytes(found: Outcome) -> bytes:
    section = found.section
    x, y = on_map(found.table, section.distance).T
    z = np.broadcast_to(section.elevation, section.velocity.shape)
    volume = Volume(z, section.velocity, section.covered, section.rays.astype(np.float64))
    tops, top_velocity, no_horizons = section.surface[None], volume.velocity.T[:1], z.T[:0]
    spacing = float(np.diff(section.distance)[0])
    return vtk_bytes(
        SampledModel(x, y, tops, top_velocity, no_horizons, NO_PICKS, volume, spacing, (), {})
    )


def _segy_bytes(found: Outcome) -> bytes:
    """A trace in depth for each column, with the sample interval in mm, as migration reads it."""
    section = found.section
    xy, top = on_map(found.table, section.distance), section.elevation[0]
    step = top - section.elevation[1]
    scalar = 100 if np.abs(xy).max() < 2e7 else 10
    fields = {21: np.arange(len(xy)) + 1, 41: np.array(100 * top), 69: np.array(-100)}
    fields |= {71: np.array(-scalar), 181: scalar * xy[:, 0], 185: scalar * xy[:, 1]}
    title = f"Interval velocity in m/s, every {step:g} m down from an elevation of {top:g} m"
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "velocity.sgy")
        write_segy(path, [(section.velocity, fields)], section.velocity.shape, step / 1e3, title)
        return path.read_bytes()
