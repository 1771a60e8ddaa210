"""Elevations, and true positions, for picks that have just distances along a line."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.columns import column_named, unit_in
from diffrefr.io.header import titles_above
from diffrefr.io.lines import Lines
from diffrefr.io.reading import Reading
from diffrefr.io.rows import End, Rows
from diffrefr.io.text import read_text
from diffrefr.survey import Floats, distinct_rows


class Profile(NamedTuple):
    """Points on the ground, sorted by the distance that the picks use to refer to them."""

    distance: Floats
    x: Floats
    y: Floats
    z: Floats
    meaning: str


def surface_with_topography(rows: Rows, reading: Reading) -> str | float:
    """Choose the default ``surface`` for picks with a topography file. Stations are normally placed
    on the profile. They keep their own elevations if there is water or a borehole."""
    if reading.surface is not None:
        return reading.surface
    ends = rows.sources, rows.receivers
    wet = reading.water_level is not None and any(end.z.any() for end in ends)
    if wet or any(np.any(end.water_depth) for end in ends):
        return "topography"
    for end in ends:
        x = end.x[distinct_rows([end.x, end.z])[0]]
        if np.unique(x, return_counts=True)[1].max() >= 3:
            return "topography"
    return "stations"


def on_topography(rows: Rows, path: Path, reading: Reading, name: str) -> Rows:
    """Place the stations on a profile, which continues straight and level beyond its ends."""
    ends = rows.sources, rows.receivers
    if any(np.ptp(end.y) > 0 for end in ends):
        raise InputError(f"{name} has map coordinates, and --topography is for a line along x")
    places = np.unique(np.concatenate([end.x for end in ends]))
    profile = read_profile(path, reading, places, rows.taped)
    first, last = profile.distance[[0, -1]]
    beyond = np.abs(places - np.clip(places, first, last)) > 0.01
    if beyond.mean() > 0.5:
        raise InputError(
            f"{path.name} runs from {first:g} to {last:g} m, and most stations lie outside that, "
            f"from {places[0]:g} to {places[-1]:g} m"
        )
    notes = [*rows.notes, f"{path.name} was read as {profile.meaning}."]
    placed = reading.surface != "topography"
    if placed and any(end.z.any() for end in ends):
        notes.append(f"The topography replaces the elevations of {name}.")
    if beyond.any():
        notes.append(
            f"{beyond.sum()} stations lie beyond the topography, and were given the elevation of "
            "its nearest end."
        )
    sources, receivers = (
        _moved(end, profile) if placed else replace(_moved(end, profile), z=end.z) for end in ends
    )
    points = np.column_stack(profile[1:4])
    return replace(rows, sources=sources, receivers=receivers, notes=notes, topography=points)


def read_profile(path: Path, reading: Reading, places: Floats, taped: bool) -> Profile:
    """Read a topography file. ``places`` are the picks' distances, and ``taped`` says whether their
    format measures them along the ground."""
    file = read_text(path, reading.encoding)
    lines = Lines(file)
    rows = lines.table_rows()
    values = lines.values(rows, "topography") if rows else np.empty((0, 0))
    if len(values) < 2 or values.shape[1] not in (2, 3, 4):
        raise InputError(
            f"{path.name} needs two or more rows of x and elevation; or of x, elevation and tape "
            "distance; or of distance, easting, northing and elevation"
        )
    titles = titles_above(file, lines.numbers[rows[0]], values.shape[1])
    units = [unit_in(title, "length") for title in titles]
    if reading.length_unit is None and None in units and set(units) - {None, "m"}:
        raise InputError(f"{path.name}: some titles have a unit and some none; give each its own")
    values = values * [reading.metres(unit) for unit in units]
    bare = [re.sub(r"[(\[].*", "", title) for title in titles]
    roles = [column and column.role for column in map(column_named, bare)]
    usual = 3 if len(roles) == 4 else 1
    level = roles.index("station_elevation") if "station_elevation" in roles else usual
    z = values[:, level] * reading.up
    first, *others = np.delete(values, level, axis=1).T
    if len(others) == 2:
        meaning = "distance, easting, northing and elevation"
        profile = Profile(first, others[0], others[1], z, meaning)
    elif others and "station_y" not in roles:
        profile = Profile(others[0], first, 0 * z, z, "x, elevation and tape distance")
    else:
        profile = Profile(first, first, 0 * z, z, "x and elevation")
    profile = _ordered(profile, path.name)
    return profile if others else _taped_if_it_fits(profile, places, taped)


def _ordered(profile: Profile, name: str) -> Profile:
    table = np.unique(np.column_stack(profile[:4]), axis=0)
    distance, x, y, z = table.T
    if len(table) < 2 or (np.diff(distance) == 0).any():
        twice = distance[np.diff(distance, append=np.inf).argmin()]
        raise InputError(
            f"{name}, read as {profile.meaning}, has the distance {twice:g} twice; "
            "if that is a cliff, give it a little width"
        )
    length = np.linalg.norm(np.diff(table[:, 1:3], axis=0), axis=1).sum()
    if not 0.7 < length / np.ptp(distance) < 1.1:
        raise InputError(
            f"{name}, read as {profile.meaning}, is {length:.4g} m long over distances that span "
            f"{np.ptp(distance):.4g} m; its columns must be in that order, and in metres"
        )
    return Profile(distance, x, y, z, profile.meaning)


def _taped_if_it_fits(profile: Profile, places: Floats, taped: bool) -> Profile:
    """Decide whether the picks measure horizontal distance or length along the ground, which two
    columns do not say. A taped format is read as taped, unless more stations fall on the profile's
    x values."""
    tape = np.append(0.0, np.cumsum(np.hypot(np.diff(profile.x), np.diff(profile.z))))
    anchor = np.abs(profile.x).argmin()
    tape += profile.x[anchor] - tape[anchor]

    def hits(distance: Floats) -> int:
        return int(np.isin(np.delete(distance, anchor).round(2), places.round(2)).sum())

    if not taped or hits(profile.x) > hits(tape):
        return profile
    return profile._replace(
        distance=tape, meaning="x and elevation, with the picks' positions taped along the ground"
    )


def _moved(end: End, profile: Profile) -> End:
    x, y, z = (np.interp(end.x, profile.distance, values) for values in profile[1:4])
    xy = np.column_stack([profile.x, profile.y])
    for tip, inner, sign in ((0, 1, -1), (-1, -2, 1)):
        beyond = np.maximum(sign * (end.x - profile.distance[tip]), 0.0)
        heading = xy[tip] - xy[inner]
        heading /= np.linalg.norm(heading) or 1.0
        x, y = x + beyond * heading[0], y + beyond * heading[1]
    return replace(end, x=x, y=y, z=z)
