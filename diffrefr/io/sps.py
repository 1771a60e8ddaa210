"""SPS files of revisions 0 and 2.1: records of 80 columns for sources, receivers and relations."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from diffrefr.errors import InputError
from diffrefr.io.lines import number
from diffrefr.io.text import Text
from diffrefr.io.validation import DEGREES_ADVICE

# The first and last column of each field, counted from 1.
_PLACE = {"x": (47, 55), "y": (56, 65), "z": (66, 71)}
POINT_FIELDS = {
    "2.1": {
        **{"line": (2, 11), "point": (12, 21), "index": (24, 24), "static": (27, 30)},
        **{"depth": (31, 34), "datum": (35, 38), "uphole": (39, 40), **_PLACE},
    },
    "0": {
        **{"line": (2, 17), "point": (18, 25), "index": (26, 26), "static": (29, 32)},
        **{"depth": (33, 36), "datum": (37, 40), "uphole": (41, 42), **_PLACE},
    },
}
_CODE = {"2.1": slice(24, 26), "0": slice(26, 28)}
_WATER_DEPTH = {"2.1": (41, 46), "0": (43, 46)}  # on land this field may hold anything
_RELATION_FIELDS = {
    "2.1": {
        **{"record": (8, 15), "line": (18, 27), "point": (28, 37), "index": (38, 38)},
        **{"first_channel": (39, 43), "last_channel": (44, 48), "step": (49, 49)},
        **{"to_line": (50, 59), "first": (60, 69), "last": (70, 79), "to_index": (80, 80)},
    },
    "0": {
        **{"record": (8, 11), "line": (14, 29), "point": (30, 37), "index": (38, 38)},
        **{"first_channel": (39, 42), "last_channel": (43, 46), "step": (47, 47)},
        **{"to_line": (48, 63), "first": (64, 71), "last": (72, 79), "to_index": (80, 80)},
    },
}
_DEFAULTS = {
    **dict.fromkeys(("index", "to_index", "step"), 1.0),
    **dict.fromkeys(("static", "depth", "datum", "uphole"), 0.0),
}
# The names of grid units, and their lengths in m. The first that matches counts.
_UNITS = {
    r"(\bus|survey|american).*f(ee|oo)?t\b|f(ee|oo)?t\W*_?(us|survey|american)\b": 1200 / 3937,
    r"f(ee|oo)?t\b": 0.3048,
    r"\by(ar)?ds?\b": 0.9144,
    r"\bkilomet|\bkm\b": 1000.0,
    r"\bm.t(er|re|r)|\bm\b": 1.0,
}
_RECORD = re.compile(r"[SRX][^,;\t]{45,}\d[^,;\t]*|[SRX][^,;\t]{20,}\d[^,;\t]{20,}")


class Point(NamedTuple):
    """A point record, in metres and seconds. ``kind`` is S or R, and ``row`` is its line number."""

    kind: str
    row: int
    id: str
    x: float
    y: float
    z: float
    depth: float
    uphole_time: float
    water_depth: float
    static: float


class Relation(NamedTuple):
    """A run of channels of one field record, spread evenly over receivers of one line."""

    record: float
    source: str
    first_channel: float
    last_channel: float
    step: float
    line: str
    first: float
    last: float
    point_index: float


class Sps(NamedTuple):
    revision: str
    points: list[Point]
    relations: list[Relation]
    metres: float
    notes: list[str]


def canonical(label: str) -> str:
    """A number without its padding, so that 0100.00 is 100; other text as it is."""
    value = number(label.replace(",", "."))
    return label.strip() if math.isnan(value) else f"{value:.12g}"


def canonical_id(name: str) -> str:
    return "_".join(canonical(part) for part in name.split("_"))


def station_id(line: str, point: str, index: float = 1) -> str:
    parts = [canonical(line), canonical(point), *[f"{index:g}"] * (index > 1)]
    return "_".join(part for part in parts if part)


def is_sps(file: Text) -> bool:
    """Whether most lines are its headers or records."""
    lines = [line for line in file.head.text.split("\n")[:400] if line.strip()]
    known = [line for line in lines if re.match(r"H\d\d", line) or _RECORD.fullmatch(line)]
    return len(known) > 0.6 * len(lines)


def geometry_files(named: Sequence[Path]) -> list[Path]:
    """The named files, with each folder replaced by the SPS files in it."""
    files = []
    for path in named:
        inside = [p for p in sorted(path.iterdir()) if _holds_sps(p)] if path.is_dir() else [path]
        if not inside:
            raise InputError(f"{path} holds no SPS file")
        files += inside
    return files


def _holds_sps(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return is_sps(Text(path.name, file.read(40_000).decode("latin-1").replace("\r", "\n")))
    except OSError:
        return False


def read_sps(file: Text, metres: float | None = None) -> Sps:
    """Parse an SPS file. ``metres``, the size of its unit of length, overrides the header."""
    lines = list(enumerate(file.text.split("\n"), 1))
    records = [(row, line.ljust(80)) for row, line in lines if line[:1] in ("S", "R", "X")]
    if not records:
        raise InputError(f"{file.name} has no S, R or X record")
    # Column 4 is a modifier, which is blank or 0 for the record itself.
    headers = {
        line[:3] + line[3:4].strip(" \t0"): line[4:] for _, line in lines if line.startswith("H")
    }
    metres, notes = (metres, []) if metres else _metres(headers, file.name)
    # Headers are often copied from another survey, so a revision that is named is just tried first.
    named = "0" if re.search(r"SPS\s?0", headers.get("H00", "")) else "2.1"
    failures = []
    for revision in sorted(POINT_FIELDS, key=lambda revision: revision != named):
        points, relations = [], []
        try:
            for row, line in records:
                if line[0] == "X":
                    relations.append(_relation(line, revision))
                elif line[_CODE[revision]] != "PM":  # a permanent marker, and no station
                    points.append(_point(line, row, revision, metres))
        except ValueError as error:
            failures.append((row, f"in revision {revision}, {error}"))
        else:
            return Sps(revision, points, relations, metres, notes + _unused(points, file.name))
    last = max(row for row, _ in failures)
    causes = "; ".join(cause for row, cause in failures if row == last)
    raise InputError(
        f"{file.name} line {last}: the record fits the columns of neither SPS revision "
        f"({causes}). Export it again as SPS 2.1, or as a table of stations"
    )


def _metres(headers: dict[str, str], name: str) -> tuple[float, list[str]]:
    """The metres per grid unit, from the factor in H201 or else the name in H20, and notes on any
    doubt about it."""
    unit = re.sub(r"descr\w*|\bof\b|grid|units?|n/a|[;,:.]", " ", headers.get("H20", "").lower())
    unit = " ".join(unit.split())
    named = next((size for words, size in _UNITS.items() if re.search(words, unit)), None)
    factor = headers.get("H201", "").replace(",", ".")
    if found := re.search(r"\d*\.?\d+(e[-+]?\d+)?", factor, re.IGNORECASE):
        if not 0.001 <= (metres := float(found[0])) <= 1000:
            raise InputError(
                f"{name}: H201 gives {found[0]} m per unit of length, which is not plausible; "
                "pass --length-unit"
            )
        if named is None or math.isclose(named, metres, rel_tol=1e-3):
            return metres, []
        doubt = f"H20 names the unit '{unit}', but H201 gives {metres:g} m per unit, which was used"
        return metres, [f"In {name}, {doubt} (see --length-unit)."]
    if named is None and re.search(r"degree|second|\barc|\bgrads?\b|radian", unit):
        raise InputError(f"{name}: H20 names the unit '{unit}', an angle. {DEGREES_ADVICE}")
    if named is None and unit:
        doubt = f"H20 names the unknown unit '{unit}', so lengths were read as metres"
        return 1.0, [f"In {name}, {doubt} (see --length-unit)."]
    return named or 1.0, []


def _unused(points: list[Point], name: str) -> list[str]:
    unused = ["field statics"] * any(point.static for point in points)
    unused += ["uphole times of receivers"] * any(p.uphole_time for p in points if p.kind == "R")
    return [f"The {' and the '.join(unused)} in {name} were not used."] * bool(unused)


def _fields(line: str, layout: dict[str, tuple[int, int]], revision: str) -> dict[str, float]:
    """The numbers of a record. Raises ValueError, with the cause, if it has another layout."""
    values = {}
    for name, (first, last) in layout.items():
        word = line[first - 1 : last].strip()
        if name.endswith("line") and revision == "0":  # any text
            continue
        values[name] = _DEFAULTS[name] if not word and name in _DEFAULTS else number(word)
        if math.isnan(values[name]):
            raise ValueError(f"columns {first} to {last} hold '{word}', not a number for {name}")
    return values


def _text(line: str, columns: tuple[int, int]) -> str:
    return line[columns[0] - 1 : columns[1]]


def _point(line: str, row: int, revision: str, metres: float) -> Point:
    layout = POINT_FIELDS[revision]
    field = _fields(line, layout, revision)
    if revision == "2.1" and line[21] not in " 0":
        raise ValueError("column 22 is not blank")
    name = station_id(_text(line, layout["line"]), _text(line, layout["point"]), field["index"])
    x, y, z, depth = (metres * field[length] for length in ("x", "y", "z", "depth"))
    water = metres * number(_text(line, _WATER_DEPTH[revision]).strip())
    uphole, static = field["uphole"] / 1e3, field["static"] / 1e3
    return Point(line[0], row, name, x, y, z, depth, uphole, max(0.0, water), static)


def _relation(line: str, revision: str) -> Relation:
    layout = _RELATION_FIELDS[revision]
    field = _fields(line, layout, revision)
    if field["last_channel"] < field["first_channel"]:
        raise ValueError("the last channel comes before the first")
    return Relation(
        field["record"],
        station_id(_text(line, layout["line"]), _text(line, layout["point"]), field["index"]),
        field["first_channel"],
        field["last_channel"],
        field["step"] or 1.0,
        _text(line, layout["to_line"]),
        field["first"],
        field["last"],
        field["to_index"],
    )
