"""The unified data format of pyGIMLi (.sgt): a counted block of sensors, then one of picks."""

import io
import re
from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.columns import unit_in
from diffrefr.io.lines import Lines, number
from diffrefr.io.reading import Reading
from diffrefr.io.rows import End, Labels, Rows
from diffrefr.survey import Floats, Indices, Survey, distinct_rows, ground_rows, line_frame

_ALIASES = {"a": "s", "m": "g"}
_NAMES = {*"xyzsgtam", "err", "valid", "depth"}
_MAP_REMARK = "y is a map coordinate"  # on the first count, in files written here


class _Block(NamedTuple):
    names: list[str]
    values: Floats
    rows: list[int]
    units: dict[str, str | None]


def is_unified(lines: Lines) -> bool:
    """Whether a count stands alone below any title, and nothing but sensors follows it."""
    start = lines.first_numeric()
    if start == len(lines) or len(lines.words(start)) != 1:
        return False
    following = lines.body(start + 1)[:1]
    if not following or _is_header(lines, following[0]):
        return True
    return not np.isnan([number(word) for word in lines.words(following[0])[:2]]).any()


def read_unified(lines: Lines, reading: Reading) -> Rows:
    name, notes, start = lines.name, ["Read as pyGIMLi's unified format."], lines.first_numeric()
    block = _read_block(lines, start, "sensor", reading)
    up = reading.up
    if "depth" in block.names and "z" not in block.names:
        names = ["z" if title == "depth" else title for title in block.names]
        block = block._replace(names=names, units=block.units | {"z": block.units["depth"]})
        if reading.vertical is None:
            up = 1.0 if block.values[:, names.index("z") :][:, :1].sum() < 0 else -1.0
            notes.append(
                "The sensors have depths, which were measured down from an elevation of 0."
            )
    dimensions = reading.dimensions or (3 if _MAP_REMARK in lines.texts[start] else None)
    metres = reading.metres(block.units.get("x"))
    if (
        reading.length_unit is None
        and len({block.units.get(n) or "m" for n in "xyz" if n in block.names}) > 1
    ):
        raise InputError(f"{name}: the sensors' columns differ in their unit; pass --length-unit")
    sensors = _positions(block, name, dimensions, notes) * metres * [1, 1, up]
    picks = _read_block(lines, block.rows[-1] + 1, "pick", reading)
    # A further count is of topography points, which no pick refers to.
    if (rest := lines.body(picks.rows[-1] + 1)) and len(lines.words(rest[0])) > 1:
        raise lines.error(rest[0], f"more rows than the {len(picks.rows)} picks declared")

    if not picks.names:
        notes.append("The picks have no header, and were read as shot, geophone and time.")
    names = [_ALIASES.get(n, n) for n in picks.names] or ["s", "g", "t"]
    columns = dict(zip(names, picks.values.T, strict=False))
    if missing := [n for n in "sgt" if n not in columns]:
        raise InputError(f"{name}: the picks have no '{missing[0]}' column; they need s, g and t")
    shot, phone = (
        _sensor_index(columns[key], kind, len(sensors), lines, picks.rows)
        for key, kind in (("s", "shot"), ("g", "geophone"))
    )

    # The format has no depths: a buried shot is a sensor below one other at the same place.
    x, y, z = sensors.T
    place = distinct_rows([x, y])[1]
    ground = np.full(len(sensors), -np.inf)
    np.maximum.at(ground, place, z)
    is_pair = (np.bincount(place)[place] == 2) & (reading.surface is reading.water_level is None)
    ground = np.where(is_pair, ground[place], z)
    if (ground > z)[shot].any():
        notes.append("Shots that lie beneath another sensor were read as buried.")
    ids = Labels((np.arange(len(x)) + 1).astype(str), np.arange(len(x)))
    return Rows(
        lines=lines.numbers[picks.rows],
        sources=End.at(x, y, ground, ground - z, ids).take(shot),
        receivers=End.at(x, y, z, ids=ids).take(phone),
        times=columns["t"],
        time_unit=picks.units.get("t"),
        usual_time_unit="s",
        errors=columns.get("err"),
        valid=columns["valid"] != 0 if "valid" in columns else None,
        notes=notes,
    )


def unified_bytes(survey: Survey, along_line: bool = False) -> bytes:
    """Write the unified format. A source and a receiver at one position become one sensor, as in
    pyGIMLi."""
    xy = survey.ground.xy
    z = np.concatenate([survey.sources.points.z, survey.receivers.points.z])
    if along_line:
        origin, axis = line_frame(xy)
        along = (xy - origin) @ axis
        xy = np.column_stack([along - along.min() * xy[:, 1].any(), 0 * z])
    places = np.column_stack([xy, z] if xy[:, 1].any() else [xy[:, 0], z]).round(4) + 0.0
    sensors, index = np.unique(places, axis=0, return_inverse=True)
    shot, phone = index.ravel()[np.stack(ground_rows(survey))] + 1
    columns = {"s": shot, "g": phone, "t": survey.times} | (
        {} if survey.errors is None else {"err": survey.errors}
    )
    text = io.StringIO()
    heading = f"; {_MAP_REMARK}\n# x y z" if sensors.shape[1] == 3 else "\n# x z"
    np.savetxt(text, sensors, "%.13g", header=f"{len(sensors)} # sensors{heading}", comments="")
    heading = f"{len(survey)} # picks\n# {' '.join(columns)}"
    np.savetxt(text, np.column_stack([*columns.values()]), "%.9g", header=heading, comments="")
    return text.getvalue().encode()


def _is_header(lines: Lines, row: int) -> bool:
    """Whether a row is a column header without its leading #."""
    words = {word.lower() for word in lines.words(row)}
    return words <= {"x", "y", "z", "depth"} or (
        "t" in words and words <= {*"sgtam", "err", "valid"}
    )


def _titles(comments: list[str]) -> tuple[list[str], dict[str, str | None]]:
    """The names and units, as in ``t/ms``, of the comment that is most like a header."""
    rows = [text.lstrip("#").split("#")[0].replace("\\s", " ").lower().split() for text in comments]
    rows = [words for words in rows if sum(w.split("/")[0] in _NAMES for w in words[:3]) >= 2]
    words = max(rows, key=lambda row: np.mean([w.split("/")[0] in _NAMES for w in row]), default=[])
    names = [word.split("/")[0] for word in words]
    kinds = ["time" if name == "t" else "length" for name in names]
    return names, {n: unit_in(w[len(n) :], k) for n, w, k in zip(names, words, kinds, strict=True)}


def _read_block(lines: Lines, start: int, kind: str, reading: Reading) -> _Block:
    body = lines.body(start)
    if not body:
        raise InputError(f"{lines.name} ends before its {kind}s")
    words = lines.words(body[0])
    count = lines.count(body[0], number(words[0]) if len(words) == 1 else np.nan, f"{kind}s")
    if count == 0:
        raise lines.error(body[0], f"the file has no {kind}s")
    skip = 2 if len(body) > 1 and _is_header(lines, body[1]) else 1
    rows = body[skip : skip + count]
    names, units = _titles(lines.texts[body[0] + 1 : rows[0] if rows else 0])
    if kind == "sensor":  # labels may follow the coordinates
        for row in rows:
            lines.texts[row] = re.sub(
                r"^(\S+\s+\S+(?:\s+[-+.\d]\S*)*)\s+[^-+.\d\s].*", r"\1", lines.texts[row]
            )
    what = f"the {count} {kind}s declared"
    values = lines.values(rows, what, reading.markers if kind == "pick" else ()) if rows else None
    if values is None or len(rows) < count:
        raise InputError(f"{lines.name} declares {count} {kind}s but ends after {len(rows)}")
    if values.shape[1] < 2:
        raise lines.error(rows[0], f"'{lines.texts[rows[0]][:40]}' is not a whole row of {what}")
    return _Block(names, values, rows, units)


def _sensor_index(values: Floats, kind: str, count: int, lines: Lines, rows: list[int]) -> Indices:
    bad = (values != np.round(values)) | (values < 1) | (values > count)
    if bad.any():
        raise lines.error(
            rows[bad.argmax()],
            f"{kind} {values[bad.argmax()]:g} is out of range; "
            f"the file lists {count} sensors, numbered from 1",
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
