"""The table of slope picks that ``diffrefr stereo`` reads and writes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.io.cells import Cells
from diffrefr.io.columns import UNITS, Column, plain
from diffrefr.io.formats.workbook import is_workbook, read_workbook
from diffrefr.io.header import Header, find_header
from diffrefr.io.output import csv_bytes
from diffrefr.io.reading import METRES_PER_UNIT, SECONDS_PER_UNIT, Reading
from diffrefr.io.text import as_text, read_bytes
from diffrefr.methods.stereo.line import distances, near_zero
from diffrefr.methods.stereo.picks import COLUMNS, MAP_COLUMNS
from diffrefr.survey import Floats, Survey

FORMAT_VERSION = 1
_ENDS = ("source", "receiver")
# The title in the file of each column in memory, where the two differ.
_TITLES = {
    f"{end}_{name}": f"{end}_{title}_m"
    for end in _ENDS
    for name, title in (("x", "distance"), ("z", "elevation"), ("map_x", "x"), ("map_y", "y"))
}
RESULTS = (
    "time_residual_ms",
    "source_slope_residual_ms_km",
    "receiver_slope_residual_ms_km",
    "source_position_residual_m",
    "receiver_position_residual_m",
    "misfit",
    "rejected_for",
)
_SLOPES = tuple(f"{end}_slope{part}" for part in ("", "_error") for end in _ENDS)
_LENGTHS = tuple(f"{end}_{name}" for end in _ENDS for name in ("distance", "elevation", "x", "y"))
_UNITLESS = ("source_incline", "receiver_incline", "semblance", "format_version")
_ROLES = ("two_way_time", "error", *_SLOPES, *_LENGTHS, *_UNITLESS, "valid")
_NEEDED = {
    "two_way_time": "time_ms",
    "error": "error_ms",
    **{role: f"{role}_ms_km" for role in _SLOPES},
    **{f"{end}_elevation": f"{end}_elevation_m" for end in _ENDS},
}
# In ms/km, by the unit as a title spells it without punctuation.
_SLOPE_UNITS = {
    time + per + length: 1e6 * SECONDS_PER_UNIT[UNITS[time]] / METRES_PER_UNIT[UNITS[length]]
    for time in UNITS
    for length in UNITS
    for per in ("", "per")
    if UNITS[time] in SECONDS_PER_UNIT and UNITS[length] in METRES_PER_UNIT
}


def table_bytes(picks: pd.DataFrame) -> bytes:
    """The picks as CSV, with the unit in each title."""
    order = [*COLUMNS, "semblance", *MAP_COLUMNS, "valid", *RESULTS]
    named = picks.filter(order).rename(columns=_TITLES).astype({"valid": int})
    return csv_bytes(named.assign(format_version=FORMAT_VERSION))


def read_slope_picks(path: Path, length_unit: str | None = None) -> tuple[pd.DataFrame, list[str]]:
    """Read a table of slope picks.

    Returns the columns of ``pick_slopes``, the stations' map coordinates and ``valid``, and notes
    on what was inferred. ``length_unit`` overrules the unit of the stations' coordinates.
    """
    reading, data = Reading(length_unit=length_unit), read_bytes(path)
    file = (
        read_workbook(data, path.name, reading) if is_workbook(data) else as_text(data, path.name)
    )
    if (header := find_header(file)) is None:
        raise InputError(f"{path.name} is neither shot records nor a table of slope picks")
    cells = Cells(file, _with_roles(path.name, header), _ROLES, "picks")
    if (newer := cells.numbers("format_version", 0.0) > FORMAT_VERSION).any():
        raise cells.error(newer.argmax(), "a newer diffrefr wrote this format; upgrade to read it")
    table, notes = _places(cells, reading)
    table["time_ms"] = _milliseconds(cells, "two_way_time")
    table |= {f"{role}_ms_km": _slopes(cells, role) for role in _SLOPES[:2]}
    table["error_ms"] = _milliseconds(cells, "error")
    table |= {f"{role}_ms_km": _slopes(cells, role) for role in _SLOPES[2:]}
    table |= {role: cells.numbers(role, 0.0) for role in _UNITLESS[:2]}
    if "semblance" in cells:
        table["semblance"] = cells.numbers("semblance", markers=[""])
    valid = cells.flags("valid")
    picks = pd.DataFrame(table).assign(valid=True if valid is None else valid)
    _check_values(cells, picks)
    if unused := [title for title in cells.unused if plain(title) not in map(plain, RESULTS)]:
        notes.append(f"These columns were not used: {', '.join(unused)}.")
    return picks, notes


def _with_roles(name: str, header: Header) -> Header:
    """Add the columns that tables of first breaks do not have, and check that none is missing."""
    columns = dict(header.columns)
    for place, title in enumerate(map(plain, header.titles)):
        if found := re.fullmatch(r"(source|receiver)(slopeerror|slope|distance)(.*)", title):
            end, kind, unit = found.groups()
            role = f"{end}_{kind.replace('error', '_error')}"
            if kind == "distance" and (not unit or UNITS.get(unit) in METRES_PER_UNIT):
                columns[place] = Column(role, UNITS.get(unit))
            elif kind != "distance" and unit in _SLOPE_UNITS:
                columns[place] = Column(role, unit)
        elif role := next((role for role in _UNITLESS if plain(role) == title), ""):
            columns[place] = Column(role)
        elif place in columns and columns[place].role == "time":
            columns[place] = columns[place]._replace(role="two_way_time")
    roles = [column.role for column in columns.values() if column.role in _ROLES]
    if twice := [role for role in roles if roles.count(role) > 1]:
        titles = [header.titles[n] for n, column in columns.items() if column.role == twice[0]]
        raise InputError(f"{name} has both '{titles[0]}' and '{titles[1]}'; remove one")
    along = "distance" if {"source_distance", "receiver_distance"} & set(roles) else "x"
    needed = _NEEDED | {f"{end}_{along}": f"{end}_distance_m" for end in _ENDS}
    for axis in "xy":  # a map coordinate of one end is of no use without that of the other
        if {f"source_{axis}", f"receiver_{axis}"} & set(roles):
            needed = {f"{end}_{a}": f"{end}_{a}_m" for end in _ENDS for a in {axis, "x"}} | needed
    if absent := [title for role, title in needed.items() if role not in roles]:
        raise InputError(
            f"{name} has no column {absent[0]}; slope picks need a time and two slopes with their "
            "errors, and each title needs its unit"
        )
    return header._replace(columns=columns)


def _milliseconds(cells: Cells, role: str) -> Floats:
    if (unit := cells.unit(role)) is None:
        raise InputError(
            f"{cells.name}: '{cells.title(role)}' has no unit; name it {_NEEDED[role]}"
        )
    return 1e3 * SECONDS_PER_UNIT[unit] * cells.numbers(role)


def _slopes(cells: Cells, role: str) -> Floats:
    return _SLOPE_UNITS[cells.unit(role) or ""] * cells.numbers(role)


def _places(cells: Cells, reading: Reading) -> tuple[dict[str, Floats], list[str]]:
    """The stations in the section and on the map, in metres."""
    notes, present = [], [role for role in _LENGTHS if role in cells]
    if (bare := [r for r in present if cells.unit(r) is None]) and reading.length_unit is None:
        if {cells.unit(role) for role in present} - {None, "m"}:
            raise InputError(
                f"{cells.name}: '{cells.title(bare[0])}' has no unit, and other lengths are not in "
                "metres; add it to the title"
            )
        notes.append("Lengths without a unit were read as metres (see --length-unit).")

    def both(name: str) -> Floats:
        roles = [f"{end}_{name}" for end in _ENDS]
        return np.concatenate([reading.metres(cells.unit(r)) * cells.numbers(r) for r in roles])

    z = both("elevation")
    xy = np.column_stack([both("x" if "source_x" in cells else "distance"), both("y")])
    if Survey.from_arrays(*np.split(np.column_stack([xy, z]), 2)).dimensions != 2:
        raise InputError(
            f"the stations of {cells.name} cover an area; stereotomography is 2D, so give the "
            "picks of one line"
        )
    given = both("distance" if "source_distance" in cells else "x")
    along = near_zero(given) if "source_distance" in cells else distances(xy)
    if not np.allclose(along, given, rtol=0, atol=1e-3):
        x, y = xy[along.argmin()]
        notes.append(f"Distances count from the station at x = {x:.10g}, y = {y:.10g}.")
    names = ("source_x", "receiver_x", "source_z", "receiver_z")
    table = dict(zip(names, np.reshape([along, z], (4, -1)), strict=True))
    return table | dict(zip(MAP_COLUMNS, np.hstack(np.split(xy, 2)).T, strict=True)), notes


def _check_values(cells: Cells, picks: pd.DataFrame) -> None:
    valid = picks.valid.to_numpy()
    for role in ("two_way_time", "error", *_SLOPES[2:]):
        if (odd := valid & (picks[_NEEDED[role]].to_numpy() <= 0)).any():
            raise cells.error(odd.argmax(), f"{cells.title(role)} must be positive")
    moveout = (picks.receiver_x - picks.source_x) * (
        picks.receiver_slope_ms_km - picks.source_slope_ms_km
    )
    if (moveout[valid] < 0).sum() > 0.8 * valid.sum():
        raise InputError(
            f"{cells.name}: according to the slopes, the times fall with offset. A slope must be "
            "positive if the time grows as its station moves toward larger distance"
        )
