"""Geometry files: SPS, PyRefra's .geo, and tables of stations."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.cells import Cells
from diffrefr.io.columns import Column
from diffrefr.io.header import Header, find_header
from diffrefr.io.lines import Lines
from diffrefr.io.reading import Reading
from diffrefr.io.sps import Relation, canonical_id, geometry_files, is_sps, read_sps
from diffrefr.io.station_table import kinds_of, placed
from diffrefr.io.text import Text, read_text
from diffrefr.io.validation import DEGREES_ADVICE

KINDS = ("source", "receiver")


class Place(NamedTuple):
    x: float
    y: float
    z: float
    depth: float = 0.0
    uphole_time: float = 0.0
    water_depth: float = 0.0


@dataclass
class Geometry:
    """The stations of each kind by their ids, and the relations of field records."""

    stations: dict[str, dict[str, Place]] = field(default_factory=lambda: {k: {} for k in KINDS})
    relations: list[Relation] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, kind: str, name: str, place: Place, where: str) -> None:
        place = place if kind == "source" else place._replace(uphole_time=0.0)
        if self.stations[kind].setdefault(name, place)[:4] != place[:4]:
            raise InputError(f"{where}: {kind} {name} is listed earlier with a different position")

    def describe(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"picks": 0} | {f"{k}s": len(self.stations[k]) for k in KINDS}
        facts["records"] = len({relation.record for relation in self.relations})
        places = [place for kind in KINDS for place in self.stations[kind].values()]
        for name, values in zip(("x", "y", "elevation"), zip(*places, strict=True), strict=False):
            facts[f"{name}_m"] = [min(values), max(values)]
        return facts | {"notes": self.notes}


def read_geometry(reading: Reading) -> Geometry:
    """Read the geometry files. If a file's columns do not say which stations it lists, its name
    decides. Failing that, a single file serves both kinds, and of two files the first has the
    sources."""
    geometry = Geometry()
    files = [read_text(path, reading.encoding) for path in geometry_files(reading.geometry)]
    for order, file in enumerate(files):
        if is_sps(file):
            _add_sps(geometry, file, reading)
            continue
        words = {"source": "shot|source|src", "receiver": "rec|geophone|rcv"}
        kinds = [kind for kind in KINDS if re.search(words[kind], file.name.lower())]
        if len(files) == 1 or len(kinds) != 1:
            kinds = [KINDS[order]] if len(files) == 2 else list(KINDS)
        if header := find_header(file):
            kinds = _add_table(geometry, file, header, kinds, reading)
        else:
            _add_numbered(geometry, Lines(file), kinds, reading)
        geometry.notes += [
            *file.notes,
            f"{file.name} gave the positions of the {'s and '.join(kinds)}s.",
        ]
    return geometry


def _add_sps(geometry: Geometry, file: Text, reading: Reading) -> None:
    sps = read_sps(file, reading.metres() if reading.length_unit else None)
    for point in sps.points:
        burial = point.depth, point.uphole_time, point.water_depth
        place = Place(point.x, point.y, reading.up * point.z, *burial)
        geometry.add(KINDS[point.kind == "R"], point.id, place, f"{file.name} line {point.row}")
    geometry.relations += sps.relations
    unit = f", with coordinates, elevations and depths in units of {sps.metres:.6g} m"
    read = f"{file.name} was read as SPS revision {sps.revision}{unit * (sps.metres != 1)}."
    geometry.notes += [read, *sps.notes]


def _add_table(
    geometry: Geometry, file: Text, header: Header, kinds: list[str], reading: Reading
) -> list[str]:
    if len(named := [kind for kind in KINDS if any(r.startswith(kind) for r in header.roles)]) == 1:
        kinds = named
    columns = {
        i: Column(re.sub("^(source|receiver)_", "station_", c.role), c.unit, c.rank)
        for i, c in header.columns.items()
    }
    header = header._replace(columns=columns)
    if "station_x" not in header.roles and "degrees" in header.roles:
        raise InputError(f"{file.name} has longitude and latitude. {DEGREES_ADVICE}")
    if "station_x" not in header.roles or not header.roles & {"station_id", "station_point"}:
        raise InputError(f"{file.name}: a table of stations needs the columns id, x, y and z")
    roles = [role for role in header.roles if role.startswith(("station", "kind", "uphole"))]
    cells = Cells(file, header, roles, "stations")
    end, marks = placed(cells, "station", reading), kinds_of(cells)
    assert end.ids is not None
    if unused := cells.unused:
        if "station_elevation" not in cells:
            raise InputError(
                f"{file.name} has no known column of elevations, and has the unrecognized columns "
                f"{', '.join(unused)}; name the elevation column z or elevation, or remove them"
            )
        geometry.notes.append(f"Columns of {file.name} that were not used: {', '.join(unused)}.")
    elif "station_elevation" not in cells:
        geometry.notes.append(
            f"{file.name} has no elevations, so its stations were given an elevation of 0."
        )
    numbers = end.x, end.y, end.z, end.depth, end.uphole_time, end.water_depth
    places = np.column_stack(np.broadcast_arrays(*numbers)).tolist()
    for row, (name, values) in enumerate(zip(end.ids.names[end.ids.codes], places, strict=True)):
        own = kinds if marks is None else [str(marks[row])]
        for kind in own:
            # A row that serves both kinds has the depth of the shot.
            place = Place(*values)
            place = place._replace(depth=0.0) if kind == "receiver" and len(own) > 1 else place
            geometry.add(kind, canonical_id(name), place, f"{file.name} line {cells.lines[row]}")
    return kinds if marks is None else list(KINDS)


def _add_numbered(geometry: Geometry, lines: Lines, kinds: list[str], reading: Reading) -> None:
    """Rows of number, x, y and z. A letter may follow, for a receiver's component."""
    lines.texts = [re.sub(r"(?<=[\d.])\s+[A-Za-z]$", "", text) for text in lines.texts]
    rows = lines.table_rows()
    values = lines.values(rows, "stations") if rows else np.empty((0, 0))
    if values.shape[1] != 4:
        raise InputError(
            f"{lines.name} is neither SPS, nor a table of stations with a header, nor rows of "
            "number, x, y and z. For the elevations of a line, use --topography"
        )
    places = values[:, 1:] * reading.metres() * [1, 1, reading.up]
    for row, label, place in zip(rows, values[:, 0], places.tolist(), strict=True):
        for kind in kinds:
            where = f"{lines.name} line {lines.numbers[row]}"
            geometry.add(kind, f"{label:.12g}", Place(*place), where)
