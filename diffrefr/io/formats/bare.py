"""Formats that are rows of numbers with no header. Their width and content tell them apart."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.geometry import read_geometry
from diffrefr.io.keys import located
from diffrefr.io.lines import Lines
from diffrefr.io.reading import Reading
from diffrefr.io.rows import End, Labels, Rows
from diffrefr.survey import Floats, Indices


def read_bare(lines: Lines, reading: Reading, folder: Path) -> Rows:
    """Read a file with no header. PyRefra's geometry is sought in ``folder``, unless ``reading``
    names it."""
    if not (rows := lines.table_rows()):
        raise InputError(
            f"{lines.name} is neither a known format of picks nor a table with a header that "
            "names columns such as source_x, receiver_x and time_ms (see --columns)"
        )
    values, at = lines.values(rows, "picks", reading.markers), lines.numbers[rows]
    start, width = rows[0], values.shape[1]
    if _is_pyrefra(values):
        return _pyrefra(values, at, reading, folder, lambda row, why: lines.error(rows[row], why))
    if width == 3 and not reading.geometry:
        if start and len(lines.words(start - 1)) == 3:
            raise lines.error(
                start - 1,
                f"the titles '{lines.texts[start - 1][:60]}' are not known; say what they are, "
                "as in --columns source_x=1,receiver_x=2,time_ms=3",
            )
        return _three_columns(values, at, reading)
    if width in (6, 8) and _is_code(values[:, 1]):
        return _reflexw_tom(values, at, reading, lines.name)
    if width == 7 and not values[:, [3, 4, 6]].any():
        return _reflexw_pck(values, at, reading)
    example = "record=1,channel=2" if reading.geometry else "source_x=1,receiver_x=2"
    raise InputError(
        f"{lines.name} has {width} columns without a known header, in no known layout; say what "
        f"they are, as in --columns {example},time_ms=3"
    )


def _is_code(values: Floats) -> bool:
    """Whether a column could be ReflexW's code for the kind of pick."""
    return bool((values % 1 == 0).all() and values.min() >= 0 and len(np.unique(values)) <= 3)


def _is_pyrefra(values: Floats) -> bool:
    """Whether the rows are PyRefra's: two station numbers, a time, and its two bounds."""
    if values.shape[1] != 5 or (values[:, :2] % 1 != 0).any():
        return False
    time, low, high = values[:, 2:].T
    return bool(np.mean((time < low) | (time > high)) < 0.5)


def _pyrefra(
    values: Floats,
    lines: Indices,
    reading: Reading,
    folder: Path,
    error: Callable[[int, str], InputError],
) -> Rows:
    files = list(reading.geometry)
    if not files:
        beside = {path.name.lower(): path for path in folder.iterdir()}
        files = [beside[name] for name in ("shots.geo", "receivers.geo") if name in beside]
        if len(files) < 2:
            raise error(
                0,
                "these are PyRefra's picks, but shots.geo and receivers.geo are not beside them; "
                "name each with --geometry",
            )
    geometry = read_geometry(replace(reading, geometry=files))
    keys = {"source_id": values[:, 0], "receiver_id": values[:, 1]}
    ends = located(geometry, {k: Labels.of_numbers(v) for k, v in keys.items()}, error)
    notes = ["Read as PyRefra's picks.", *geometry.notes]
    if reading.vertical is None and ends[1].z.any():
        notes.append(
            "z was read as an elevation, but older versions of PyRefra write a depth (see "
            "--vertical)."
        )
    errors = (values[:, 4] - values[:, 3]) / 2
    if (errors <= 0).any() and (errors > 0).any():
        notes.append(f"{(errors <= 0).sum()} picks without bounds were given the median error.")
        errors = np.where(errors > 0, errors, np.median(errors[errors > 0]))
    return Rows(
        lines=lines,
        sources=ends[0],
        receivers=ends[1],
        times=values[:, 2],
        usual_time_unit="s",
        errors=errors,
        notes=notes,
    )


def _three_columns(values: Floats, lines: Indices, reading: Reading) -> Rows:
    flat = "" if reading.topography else ", on flat ground (see --topography)"
    return Rows(
        lines=lines,
        sources=End.at(reading.metres() * values[:, 0]),
        receivers=End.at(reading.metres() * values[:, 1]),
        times=values[:, 2],
        usual_time_unit="s",
        taped=True,
        notes=[f"Read as three columns: shot position, receiver position and time{flat}."],
    )


def _reflexw_tom(values: Floats, lines: Indices, reading: Reading, name: str) -> Rows:
    """Eight columns have x, y and z of each end, and six have x and z."""
    notes = ["Read as a ReflexW .tom file."]
    wide = values.shape[1] == 8
    places = values[:, 2:] if wide else np.insert(values[:, 2:], [1, 3], 0.0, axis=1)
    if reading.vertical is None and places[:, [2, 5]].any():
        if not wide:
            raise InputError(
                f"{name} has six columns and no header. If they are ReflexW's time, code, sx, sz, "
                "rx and rz, say what z is with --vertical down or up; otherwise use --columns"
            )
        notes.append("z was read as an elevation (see --vertical).")
    sources, receivers = (
        End.at(*end.T).scaled(reading.metres(), reading.up) for end in np.hsplit(places, 2)
    )
    return Rows(
        lines=lines,
        sources=sources,
        receivers=receivers,
        times=values[:, 0],
        usual_time_unit="ms",
        notes=notes,
    )


def _reflexw_pck(values: Floats, lines: Indices, reading: Reading) -> Rows:
    return Rows(
        lines=lines,
        sources=End.at(reading.metres() * values[:, 2]),
        receivers=End.at(reading.metres() * values[:, 5]),
        times=values[:, 1],
        usual_time_unit="ms",
        notes=[
            "Read as ReflexW's picks, with the time, the shot and the receiver in columns 2, 3 "
            "and 6. ReflexW exports vary, so check this (see --columns)."
        ],
    )
