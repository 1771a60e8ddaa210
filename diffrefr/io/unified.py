"""The unified data format of pyGIMLi (.sgt): a counted block of sensors, then one of picks."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.rows import Rows
from diffrefr.survey import Floats, Indices

_COUNT = re.compile(r"(\d+)\s*(#.*)?")
_START = re.compile(r"(?:\s*#.*\n)*\s*\d+[^\S\n]*(#.*)?(\n|$)")
_ALIASES = {"a": "s", "m": "g"}


class _Block(NamedTuple):
    names: list[str]
    values: Floats
    lines: Indices


def is_unified(text: str) -> bool:
    """Whether the first line that is no comment holds a count alone."""
    return _START.match(text) is not None


def read_unified(text: str, name: str, dimensions: int | None) -> Rows:
    """Parse the text of the file ``name``. ``dimensions`` settles what three columns mean."""
    lines = ((n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip())
    notes: list[str] = []
    sensors = _positions(_read_block(lines, name, "sensor"), name, dimensions, notes)
    picks = _read_block(lines, name, "pick")
    for number, line in lines:
        if _COUNT.fullmatch(line):  # of extra topography points, which no pick refers to
            break
        if not line.startswith("#"):
            raise InputError(
                f"{name} line {number}: more rows than the {len(picks.lines)} picks declared"
            )

    if not picks.names:
        notes.append("The picks have no header, and were read as shot, geophone and time.")
    names = [_ALIASES.get(n, n) for n in picks.names] or ["s", "g", "t"]
    columns = dict(zip(names, picks.values.T, strict=False))
    if missing := [n for n in "sgt" if n not in columns]:
        raise InputError(f"{name}: the picks have no '{missing[0]}' column; they need s, g and t")
    shot, phone = (
        _sensor_index(columns[key], kind, len(sensors), picks.lines, name)
        for key, kind in (("s", "shot"), ("g", "geophone"))
    )

    # The format has no depths: a buried shot is a sensor below another at the same place.
    place = np.unique(sensors[:, :2], axis=0, return_inverse=True)[1].ravel()
    ground = np.full(len(sensors), -np.inf)
    np.maximum.at(ground, place, sensors[:, 2])
    depth = ground[place[shot]] - sensors[shot, 2]
    if depth.any():
        notes.append("Shots that lie beneath another sensor were read as buried.")
    return Rows(
        lines=picks.lines,
        sources=np.column_stack([sensors[shot, :2], ground[place[shot]]]),
        receivers=sensors[phone],
        times=columns["t"],
        time_unit="s",
        source_depths=depth,
        uphole_times=np.zeros(len(shot)),
        errors=columns.get("err"),
        source_ids=(shot + 1).astype(str),
        receiver_ids=(phone + 1).astype(str),
        valid=columns["valid"] != 0 if "valid" in columns else None,
        notes=notes,
    )


def _read_block(lines: Iterator[tuple[int, str]], name: str, kind: str) -> _Block:
    number, line = next(((n, s) for n, s in lines if not s.startswith("#")), (0, ""))
    if not number:
        raise InputError(f"{name} ends before its {kind}s")
    if not (match := _COUNT.fullmatch(line)):
        raise InputError(f"{name} line {number}: expected the number of {kind}s, not '{line[:40]}'")
    count = int(match[1])
    if count == 0:
        raise InputError(f"{name} line {number}: the file has no {kind}s")

    names: list[str] = []
    rows: list[list[float]] = []
    numbers = []
    for number, line in lines:
        if line.startswith("#"):
            words = line.lstrip("#").split("#")[0].replace("\\s", " ").lower().split()
            if not rows and (not names or {"x", "t"} & set(words)):
                names = words
            continue
        row = [_number(word, name, number) for word in line.split("#")[0].split()]
        if len(row) < 2 or (rows and len(row) != len(rows[0])):
            raise InputError(
                f"{name} line {number}: '{line[:40]}' is not a whole row for {kind} "
                f"{len(rows) + 1} of the {count} declared"
            )
        rows.append(row)
        numbers.append(number)
        if len(rows) == count:
            return _Block(names, np.array(rows), np.array(numbers))
    raise InputError(f"{name} declares {count} {kind}s but ends after {len(rows)}")


def _number(word: str, name: str, line: int) -> float:
    try:
        value = float(word.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"{name} line {line}: '{word[:40]}' is not a finite number")
    return value


def _sensor_index(values: Floats, kind: str, count: int, lines: Indices, name: str) -> Indices:
    bad = (values != np.round(values)) | (values < 1) | (values > count)
    if bad.any():
        row = bad.argmax()
        raise InputError(
            f"{name} line {lines[row]}: {kind} {values[row]:g} is out of range; "
            f"the file lists {count} sensors, numbered from 1"
        )
    return values.astype(int) - 1


def _positions(block: _Block, name: str, dimensions: int | None, notes: list[str]) -> Floats:
    """x, y and elevation of each sensor."""
    named = [n for n in block.names if n in ("x", "y", "z")]
    if sorted(block.names[:3]) == ["x", "y", "z"] and block.values.shape[1] >= 3:
        x, y, z = (block.values[:, named.index(n)] for n in "xyz")
    elif len(named) == 2 or block.values.shape[1] == 2:
        x, z = block.values.T[:2]
        y = np.zeros_like(x)
    else:
        x, y, z = block.values.T[:3]

    if not z.any() and np.ptp(y) > 0:
        line = _is_profile(x, y, name) if dimensions is None else dimensions == 2
        if dimensions is None:
            reading = "a line with its elevation in y" if line else "a flat 3D survey"
            notes.append(f"z is 0 everywhere, so this was read as {reading} (see --dimensions).")
        if line:
            y, z = z, y
    return np.column_stack([x, y, z])


def _is_profile(x: Floats, y: Floats, name: str) -> bool:
    """Whether y is an elevation: one value for each x, on slopes that ground can have."""
    x, y = np.unique(np.column_stack([x, y]), axis=0).T
    steep = np.abs(np.diff(y)) > 1.5 * np.diff(x)
    if steep.size == 0 or steep.mean() > 0.1:
        return False
    slope, level = np.polyfit(x - x[0], y, 1)
    if np.abs(y).max() > 9000:  # higher than any ground: a northing
        return False
    if abs(slope) > 0.05 and np.abs(y - level - slope * (x - x[0])).max() < 1e-3 * np.ptp(x):
        raise InputError(
            f"{name}: z is 0 and y is a straight function of x, so y may be an elevation or a map "
            "coordinate; pass --dimensions 2 for an elevation, or 3 for a map coordinate"
        )
    return True
