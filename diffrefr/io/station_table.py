"""Stations from the columns of a table."""

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.cells import Cells
from diffrefr.io.reading import SECONDS_PER_UNIT, Reading, header_scale
from diffrefr.io.rows import End, Labels, joined
from diffrefr.survey import Floats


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
        _scaled(cells.numbers(role, blank), sign * reading.metres(cells.unit(role)))
        for role, blank, sign in zip(
            roles, (None, None, None, 0.0), (1, 1, reading.up, 1), strict=True
        )
    )
    if "map_scalar" in cells:
        x, y = (values * header_scale(cells.numbers("map_scalar")) for values in (x, y))
    if "level_scalar" in cells:
        z, depth = (values * header_scale(cells.numbers("level_scalar")) for values in (z, depth))
    upholes = np.broadcast_to(0.0, len(x)) if end == "receiver" else cells.numbers("uphole", 0.0)
    if upholes.any() and cells.unit("uphole") is None:
        raise InputError(
            f"{cells.name}: the uphole column has no unit; name it uphole_ms or uphole_s, or pass "
            f"--columns uphole_ms={cells.position['uphole'] + 1}"
        )
    upholes = _scaled(
        upholes, SECONDS_PER_UNIT[cells.unit("uphole") or "s"] if end != "receiver" else 1
    )
    return End(x, y, z, depth, upholes, _ids(cells, end))


def _scaled(values: Floats, factor: float) -> Floats:
    return values if factor == 1 else factor * values + 0.0  # never -0


def _ids(cells: Cells, end: str) -> Labels | None:
    point, line = cells.labels(f"{end}_point"), cells.labels(f"{end}_line")
    return cells.labels(f"{end}_id") or (joined(line, point) if line and point else point)
