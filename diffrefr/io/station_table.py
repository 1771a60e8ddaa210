"""Read and build tables of stations."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from diffrefr.errors import InputError
from diffrefr.io.cells import Cells
from diffrefr.io.columns import Column, plain
from diffrefr.io.header import find_header
from diffrefr.io.reading import SECONDS_PER_UNIT, Reading, header_scale
from diffrefr.io.rows import End, Labels, joined
from diffrefr.io.text import read_text
from diffrefr.survey import Floats, Survey


def placed(cells: Cells, end: str, reading: Reading) -> End:
    """One station for each row, from the columns whose roles begin with ``end``."""
    roles = [f"{end}_{quantity}" for quantity in ("x", "y", "elevation", "depth", "water_depth")]
    units = {column.unit for column in cells.header.columns.values() if column.role[-2:] == "_x"}
    if reading.length_unit is None and len(units - {None}) == 1:
        (unit,) = units - {None}
        bare = [role for role in roles if role in cells and cells.unit(role) is None]
        if unit != "m" and bare:
            raise InputError(
                f"{cells.name}: x is in {unit}, but '{cells.title(bare[0])}' has no unit; add it "
                f"to the title, or pass --length-unit {unit} for all"
            )
    x, y, z, depth, water = (
        _scaled(cells.numbers(role, blank), sign * reading.metres(cells.unit(role)))
        for role, blank, sign in zip(
            roles, (None, None, None, 0.0, 0.0), (1, 1, reading.up, 1, 1), strict=True
        )
    )
    if "map_scalar" in cells:
        x, y = (values * header_scale(cells.numbers("map_scalar")) for values in (x, y))
    if "level_scalar" in cells:
        scale = header_scale(cells.numbers("level_scalar"))
        z, depth, water = (values * scale for values in (z, depth, water))
    upholes = np.broadcast_to(0.0, len(x)) if end == "receiver" else cells.numbers("uphole", 0.0)
    if upholes.any() and cells.unit("uphole") is None:
        raise InputError(
            f"{cells.name}: the uphole column has no unit; name it uphole_ms or uphole_s, or pass "
            f"--columns uphole_ms={cells.position['uphole'] + 1}"
        )
    upholes = _scaled(
        upholes, SECONDS_PER_UNIT[cells.unit("uphole") or "s"] if end != "receiver" else 1
    )
    return End(x, y, z, depth, upholes, _ids(cells, end), water)


def _scaled(values: Floats, factor: float) -> Floats:
    return values if factor == 1 else factor * values + 0.0  # never -0


def _ids(cells: Cells, end: str) -> Labels | None:
    point, line = cells.labels(f"{end}_point"), cells.labels(f"{end}_line")
    return cells.labels(f"{end}_id") or (joined(line, point) if line and point else point)


def station_table(survey: Survey, **columns: ArrayLike) -> pd.DataFrame:
    """``kind``, ``id``, ``x``, ``y`` and ``elevation`` of every source and then every receiver, and
    further columns."""
    ground, ids = survey.ground, survey.sources.ids + survey.receivers.ids
    kinds = np.repeat(["source", "receiver"], [len(survey.sources), len(survey.receivers)])
    places = {"x": ground.xy[:, 0], "y": ground.xy[:, 1], "elevation": ground.z}
    return pd.DataFrame({"kind": kinds, "id": ids, **places, **columns})


def read_stations(path: Path, column: str, survey: Survey | None = None) -> pd.DataFrame:
    """``kind``, ``id``, ``x``, ``y`` and one more column of a table such as statics.csv. With a
    survey that has those ids, the table needs no coordinates."""
    file = read_text(path)
    header = find_header(file)
    titles = [plain(title) for title in header.titles] if header else []
    places = ("station_x", "station_y")
    needed = {"kind", "station_id", *(places if survey is None else ())}
    if header is None or not header.roles >= needed or plain(column) not in titles:
        raise InputError(f"{path.name} needs the columns kind, id, x, y and {column}")
    header = header._replace(
        columns=header.columns | {titles.index(plain(column)): Column("time", None, -1)}
    )
    cells = Cells(file, header, ("kind", "station_id", *places, "time"), "stations")
    kinds = kinds_of(cells)
    ids = cells.labels("station_id")
    assert kinds is not None and ids is not None
    table = pd.DataFrame({"kind": kinds, "id": ids.names[ids.codes], column: cells.numbers("time")})
    if survey is None or "station_x" in cells:
        return table.assign(x=cells.numbers("station_x"), y=cells.numbers("station_y"))
    known = station_table(survey).drop_duplicates(["kind", "id"])[["kind", "id", "x", "y"]]
    table = table.merge(known, how="left")
    if (lost := table.x.isna().to_numpy()).any():
        raise cells.error(
            lost.argmax(), f"the picks have no {kinds[lost][0]} '{table.id[lost.argmax()]}'"
        )
    return table


def kinds_of(cells: Cells) -> np.ndarray | None:
    """``source`` or ``receiver`` for each row, if the table says."""
    if (marks := cells.labels("kind")) is None:
        return None
    letters = np.char.lower(marks.names.astype("U1"))[marks.codes]
    if (odd := ~np.isin(letters, ["s", "r", "g"])).any():
        mark = marks.names[marks.codes[odd.argmax()]]
        raise cells.error(odd.argmax(), f"the kind must be source or receiver, not '{mark[:40]}'")
    return np.where(letters == "s", "source", "receiver")
