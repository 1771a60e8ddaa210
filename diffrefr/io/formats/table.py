"""Pick tables: one row a pick, with coordinates, or with keys into geometry files."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from diffrefr.boreholes import in_holes
from diffrefr.errors import InputError
from diffrefr.io.cells import Cells
from diffrefr.io.geometry import read_geometry
from diffrefr.io.header import Header
from diffrefr.io.keys import KEYS, located
from diffrefr.io.reading import Reading
from diffrefr.io.rows import End, Rows
from diffrefr.io.station_table import placed
from diffrefr.io.text import Text
from diffrefr.io.validation import DEGREES_ADVICE, stations_of

_ENDS = ("source", "receiver")
_PLACES = [f"{end}_{q}" for end in _ENDS for q in ("x", "y", "elevation", "depth", "water_depth")]
_MEASURED = ("time", "error", "valid")


def read_table(file: Text, header: Header, reading: Reading) -> Rows:
    """Read a table of picks. With geometry files, any coordinates in the table are ignored."""
    _check_columns(file.name, header, keyed=bool(reading.geometry))
    geometry = read_geometry(reading) if reading.geometry else None
    keys = KEYS if geometry else _names(header)
    places = [] if geometry else [*_PLACES, "uphole", "map_scalar", "level_scalar"]
    cells = Cells(file, header, [*_MEASURED, *keys, *places], "picks")
    notes: list[str] = []
    if geometry is not None:
        sources, receivers = located(
            geometry, {key: cells.labels(key) for key in keys}, cells.error
        )
        notes += geometry.notes
    else:
        sources, receivers = _ends(cells, reading, notes)
    if cells.unused:
        notes.append(f"Columns that were not used: {', '.join(cells.unused)}.")
    return Rows(
        lines=cells.lines,
        sources=sources,
        receivers=receivers,
        times=cells.numbers("time", markers=reading.markers),
        time_unit=cells.unit("time"),
        errors=cells.numbers("error", 0.0, reading.markers) if "error" in cells else None,
        error_unit=cells.unit("error"),
        valid=cells.flags("valid"),
        notes=notes,
    )


def _check_columns(name: str, header: Header, keyed: bool) -> None:
    needed = ("time",) if keyed else ("source_x", "receiver_x", "time")
    missing = [role.replace("time", "time_ms") for role in needed if role not in header.roles]
    if not missing:
        return
    if "degrees" in header.roles and "time" in header.roles:
        raise InputError(f"{name} has longitude and latitude. {DEGREES_ADVICE}")
    advice = f"name it with --columns {missing[0]}=TITLE"
    if missing == ["source_x", "receiver_x"] and len(header.roles.intersection(KEYS)) > 1:
        advice = "give SPS files or tables of stations with --geometry, or " + advice
    raise InputError(
        f"{name}: missing column {' and '.join(missing)}; "
        f"line {header.line} has {', '.join(header.titles)[:200]}; {advice}"
    )


def _names(header: Header) -> list[str]:
    """The columns that name the stations of a table with coordinates."""
    roles = []
    for end in _ENDS:
        options = [f"{end}_id", f"{end}_point", *["record"] * (end == "source")]
        roles += [role for role in options if role in header.roles][:1]
        if roles[-1:] == [f"{end}_point"]:
            roles.append(f"{end}_line")
    return roles


def _ends(cells: Cells, reading: Reading, notes: list[str]) -> tuple[End, End]:
    by_depth = "receiver_depth" in cells and "receiver_elevation" not in cells
    downward = by_depth and reading.vertical == "down"
    level = "having elevations equal to minus its depths" if downward else "flat, at elevation 0"
    for quantity, meaning in (("y", "a line along x"), ("elevation", level)):
        absent = [f"{end}_{quantity}" for end in _ENDS if f"{end}_{quantity}" not in cells]
        if len(absent) == 1:
            raise InputError(
                f"{cells.name}: missing column {absent[0]}; name it with --columns "
                f"{absent[0]}=TITLE"
            )
        if absent and reading.topography is None:
            notes.append(f"There are no {quantity} columns, so the survey was read as {meaning}.")
    with ThreadPoolExecutor(2) as pool:
        sources, receivers = pool.map(lambda end: placed(cells, end, reading), _ENDS)
    if downward:
        sources, receivers = (
            replace(end, z=0.0 - end.depth, depth=0 * end.depth) for end in (sources, receivers)
        )
    elif by_depth and reading.surface is reading.topography is None and _is_a_bed(receivers):
        raise InputError(
            f"{cells.name} has depths and no elevations. Pass --vertical down if the receivers lie "
            "on a bed at those depths, or --surface 0 if they are buried beneath level ground"
        )
    return replace(sources, ids=sources.ids or cells.labels("record")), receivers


def _is_a_bed(receivers: End) -> bool:
    """Whether the receiver depths could be bathymetry: they vary, and are not down a borehole."""
    if np.any(receivers.water_depth) or not np.ptp(receivers.depth) or not receivers.depth.all():
        return False
    return not in_holes(stations_of(receivers)[0]).any()
