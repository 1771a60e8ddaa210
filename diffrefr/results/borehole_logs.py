"""Borehole logs, to lay over a figure: a small table of depth with velocities or named units."""

import csv
import math
import re
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.text import read_text
from diffrefr.results.views.scaled import metres_in
from diffrefr.survey import Floats

_COMMENT = re.compile(r"\s*(#(?!.*depth\W*_?(m|ft)\b).*)?", re.IGNORECASE)
_NUMBERS = re.compile(r"(x|y|depth|bottom|velocity)(?:_(m|ft|us_ft)(?:_s)?)?")
_WORDS = "borehole", "unit"
_Row = dict[str, float]


class Unit(NamedTuple):
    name: str
    top: float
    bottom: float


class Log(NamedTuple):
    """One borehole. Depths are beneath the ground.

    Attributes:
        place: Its x and y, or its distance along a line, or nothing.
        depth, velocity: Of each measurement, from the top down. An interval gives two.
        bottom: The greatest depth of all.
    """

    name: str
    place: tuple[float, ...]
    depth: Floats
    velocity: Floats
    units: list[Unit]
    bottom: float


def read_logs(path: Path, unit: str) -> list[Log]:
    """Read logs, converting lengths to ``unit``. A column with no unit has the unit of the
    depths."""
    lines = read_text(path).text.split("\n")
    # Comments may stand above the titles. Beneath them, "#1" is the name of a hole.
    comments = len([*takewhile(_COMMENT.fullmatch, lines)])
    lines[:comments] = [""] * comments
    delimiter = max(",;\t", key=next((line for line in lines if line.strip()), "").count)
    try:
        rows = list(enumerate(csv.reader(lines, delimiter=delimiter), 1))
    except csv.Error as error:
        raise InputError(f"{path.name} is not a table: {error}") from None
    (_, titles), *body = [(n, row) for n, row in rows if "".join(row).strip()] or [(0, [])]
    factors = _columns(path, titles, unit)
    holes: dict[str, list[tuple[str, _Row]]] = {}
    name = ""
    for line, row in body:
        where = f"{path.name} line {line}"
        if "".join(row[len(titles) :]).strip():
            raise InputError(f"{where}: more cells than titles; quote a name that has a comma")
        cells = {role: row[at].strip() for role, (at, _) in factors.items() if at < len(row)}
        numbers = {
            role: factors[role][1] * _number(text, delimiter, f"{where}: {role}")
            for role, text in cells.items()
            if text and role not in _WORDS
        }
        _check(numbers, where)
        name = cells.get("borehole") or name or "Borehole"
        holes.setdefault(name, []).append((cells.get("unit", ""), numbers))
    if not holes:
        raise InputError(f"{path.name} has a header but no rows")
    return [_log(name, own) for name, own in holes.items()]


def placed(logs: list[Log], path: Path, axes: int) -> list[Log]:
    """Check that each log has a position, for a model with one or two map ``axes``."""
    for log in logs:
        if len(log.place) < axes:
            needs = "an x and a y" if axes == 2 else "an x and a y, or its distance as x"
            raise InputError(f"{path.name} does not say where {log.name} is; give it {needs}")
    return logs


def _columns(path: Path, titles: list[str], unit: str) -> dict[str, tuple[int, float]]:
    """For each recognized column, its index and the factor that converts its unit."""
    found: dict[str, tuple[int, str | None]] = {}
    for at, title in enumerate(titles):
        plain = re.sub(r"[\W_]+", "_", title.lower()).strip("_")
        if match := _NUMBERS.fullmatch(plain):
            found[match[1]] = at, match[2] and match[2].replace("_", "-")
        elif plain in _WORDS:
            found[plain] = at, None
    of_depth = found.get("depth", (0, None))[1]
    if of_depth is None or not found.keys() & {"velocity", "unit"}:
        raise InputError(
            f"{path.name} needs a column depth_m or depth_ft, and one of velocity_m_s, "
            "velocity_ft_s and unit"
        )
    return {
        role: (at, metres_in(given or of_depth) / metres_in(unit))
        for role, (at, given) in found.items()
    }


def _number(text: str, delimiter: str, what: str) -> float:
    try:
        value = float(text.replace(",", ".") if delimiter == ";" else text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{what} is '{text[:40]}', not a number")
    return value


def _check(row: _Row, where: str) -> None:
    if row.get("depth", -1) < 0:
        raise InputError(f"{where}: a row needs a depth beneath the ground, of 0 or more")
    if row.get("bottom", math.inf) <= row["depth"]:
        raise InputError(f"{where}: the bottom must lie beneath the depth")
    if row.get("velocity", 1) <= 0:
        raise InputError(f"{where}: the velocity must be positive")


def _log(name: str, rows: list[tuple[str, _Row]]) -> Log:
    rows = sorted(rows, key=lambda row: row[1]["depth"])
    place = next((tuple(row[c] for c in "xy" if c in row) for _, row in rows if "x" in row), ())
    bottom = max(row.get("bottom", row["depth"]) for _, row in rows)
    measured = [
        (row[end], row["velocity"])
        for _, row in rows
        for end in ("depth", "bottom")
        if row.keys() >= {end, "velocity"}
    ]
    named = [(unit, row) for unit, row in rows if unit]
    nexts = [*(row["depth"] for _, row in named[1:]), bottom]
    units = [
        Unit(unit, row["depth"], row.get("bottom", end))
        for (unit, row), end in zip(named, nexts, strict=False)
    ]
    depth, velocity = np.reshape(measured, (-1, 2)).T
    return Log(name, place, depth, velocity, units, bottom)
