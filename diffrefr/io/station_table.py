"""Stations from the columns of a table."""

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.cells import Cells
from diffrefr.io.reading import SECONDS_PER_UNIT, Reading
from diffrefr.io.rows import End, Labels, joined


def placed(cells: Cells, end: str, reading: Reading) -> End:
    """One station for each row, from the columns whose roles begin with ``end``."""
    roles = [f"{end}_{quantity}" for quantity in ("x", "y", "elevation", "depth")]
    units = {column.unit for column in cells.header.columns.values() if column.role[-2:] == "_x"}
    if reading.length_unit is None and len(units - {None}) == 1:
        (unit,) = units - {None}
        bare = [role for role in roles if role in cells and cells.unit(role) is None]
        if unit != "m" and bare:
            raise InputError(
                f"{cells.name}: x is in {unit}, but '{cells.title(bare[0])}' has no unit; add it "
                f"to the title, or pass --length-unit {unit} for all"
            )
    x, y, z, depth = (
        cells.numbers(role, 0.0 if role.endswith("depth") else None)
        * reading.metres(cells.unit(role))
        for role in roles
    )
    upholes = np.zeros(len(x)) if end == "receiver" else cells.numbers("uphole", blank=0.0)
    if upholes.any() and cells.unit("uphole") is None:
        raise InputError(
            f"{cells.name}: the uphole column has no unit; name it uphole_ms or uphole_s, or pass "
            f"--columns uphole_ms={cells.position['uphole'] + 1}"
        )
    upholes = upholes * SECONDS_PER_UNIT[cells.unit("uphole") or "s"]
    return End(x, y, reading.up * z + 0.0, depth, upholes, _ids(cells, end))


def _ids(cells: Cells, end: str) -> Labels | None:
    point, line = cells.labels(f"{end}_point"), cells.labels(f"{end}_line")
    return cells.labels(f"{end}_id") or (joined(line, point) if line and point else point)
