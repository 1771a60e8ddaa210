"""Writing picks: as the native table, or in the unified format."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd

from diffrefr.errors import InputError, needs_values, require
from diffrefr.io.formats.unified import unified_bytes
from diffrefr.io.output import csv_bytes, write_files
from diffrefr.io.reading import File
from diffrefr.io.water import water_depths
from diffrefr.survey import Survey

_ENDINGS = (".csv", ".csv.gz", ".sgt")


@needs_values
def write_picks(survey: Survey, path: File, *, along_line: bool = False) -> list[str]:
    """Write a survey's picks as a native table or as a pyGIMLi file.

    The native table keeps every station and pick, to 0.1 mm and 0.1 µs. A ``.sgt`` file has no
    station names, uphole times or water.

    Parameters
    ----------
    survey : Survey
        The picks to write.
    path : str or path-like
        The file, which is replaced if it exists. Its ending chooses the format: ``.csv`` or
        ``.csv.gz`` for the native table, and ``.sgt`` for pyGIMLi's unified format.
    along_line : bool, optional
        For a line written as ``.sgt``: write distances along a straight line instead of map
        coordinates, as pyGIMLi's 2D inversion requires. Default: False.

    Returns
    -------
    list of str
        A sentence for each part of the survey that the format could not hold.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[5, 0, 0], [10, 0, 0]], [0.01, 0.02])
    >>> dr.write_picks(survey, "picks.csv")
    []
    >>> dr.read_picks("picks.csv").times.tolist()
    [0.01, 0.02]
    >>> dr.write_picks(survey, "picks.sgt")
    ['Stations are renumbered, since the format has no station names.']
    """
    require(survey, Survey, "a survey, as from dr.read_picks,")
    file = Path(path)
    ending = next((ending for ending in _ENDINGS if file.name.lower().endswith(ending)), None)
    if ending is None:
        raise InputError(f"{file.name} must end in {', '.join(_ENDINGS[:-1])} or {_ENDINGS[-1]}")
    if along_line and (ending != ".sgt" or survey.dimensions != 2):
        raise InputError("--along-line is for a line that is written as .sgt")
    if ending == ".sgt":
        write_files(file.parent, {file.name: unified_bytes(survey, along_line)})
        return _lost_in_sgt(survey, along_line)
    table = csv_bytes(native_table(survey))
    write_files(
        file.parent, {file.name: table if ending == ".csv" else gzip.compress(table, 6, mtime=0)}
    )
    return _lost_in_any(survey)


def native_table(survey: Survey) -> pd.DataFrame:
    columns: dict[str, np.ndarray] = {}
    for kind, stations, index in (
        ("source", survey.sources, survey.source_index),
        ("receiver", survey.receivers, survey.receiver_index),
    ):
        water = water_depths(survey, stations)
        own = {
            f"{kind}_id": np.array(stations.ids, object),
            f"{kind}_x": stations.xy[:, 0],
            f"{kind}_y": stations.xy[:, 1],
            f"{kind}_elevation": stations.elevation + water,
        }
        if kind == "source" or (stations.depth + water).any():
            own[f"{kind}_depth"] = stations.depth + water
        if water.any():
            own[f"{kind}_water_depth"] = water
        if kind == "source":
            own["uphole_ms"] = 1e3 * stations.uphole_time
        columns |= {name: values[index] for name, values in own.items()}
    columns["time_ms"] = 1e3 * survey.times
    if survey.errors is not None:
        columns["error_ms"] = 1e3 * survey.errors
    return pd.DataFrame(columns)


def _lost_in_any(survey: Survey) -> list[str]:
    lost = ["The topography between the stations is left out."] * bool(survey.topography)
    return lost + ["The velocity of the water is left out."] * (survey.water is not None)


def _lost_in_sgt(survey: Survey, along_line: bool) -> list[str]:
    lost = ["Stations are renumbered, since the format has no station names."]
    if survey.sources.depth.any():
        lost.append(
            "Buried shots are written as sensors at the charge's elevation, and upholes are left "
            "out."
        )
    if survey.receivers.depth.any():
        lost.append("Buried or floating receivers are written as sensors at their own elevation.")
    if survey.water is not None:
        lost.append(f"The water is left out; read it with --water-level {survey.water.level:g}.")
    if survey.dimensions == 2 and survey.ground.xy[:, 1].any():
        lost.append(
            "Map coordinates were converted to distances along a straight line."
            if along_line
            else "The line keeps its map coordinates; pyGIMLi's 2D inversion needs --along-line."
        )
    return lost + _lost_in_any(survey)
