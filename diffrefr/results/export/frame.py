"""The reference system and the units of an exported file."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from diffrefr.errors import InputError, missing_extra
from diffrefr.results.views.base import View
from diffrefr.results.views.scaled import UNITS, metres_in
from diffrefr.survey import Floats

if TYPE_CHECKING:
    from pyproj import CRS

_MARGIN = 3.0  # degrees: surveys often carry on into the next zone


class Frame(NamedTuple):
    """Where on earth a file lies.

    Attributes:
        map_unit: Of x and y.
        height_unit: Of all other lengths, and a second, of velocities.
        scale: The factor that takes x and y from the second of those to the first.
    """

    crs: CRS | None
    map_unit: str
    height_unit: str
    scale: float

    def __str__(self) -> str:
        system = "no reference system" if self.crs is None else self.crs.name
        return f"x and y are in {self.map_unit}, with {system}"


def frame_for(view: View, name: str | int | None, units: str | None, notes: list[str]) -> Frame:
    """The frame for a ``view`` that is in metres. Any warning is appended to ``notes``."""
    if name is None:
        return Frame(None, units or "m", units or "m", 1.0)
    crs = _projected(name)
    map_unit, last_unit = (_unit(crs, axis) for axis in (0, -1))
    given_in = map_unit
    if {view.read_in, map_unit} == {"ft", "us-ft"}:
        # The two differ by 2 parts in a million, which moves a State Plane position by feet.
        given_in = "ft" if map_unit == "us-ft" else "us-ft"
        notes.append(
            f"The picks were read in {given_in}, and {crs.name} is in {map_unit}. x and y are "
            "written as the pick file had them."
        )
    if not _holds(crs, view.footprint.mean(axis=0) / metres_in(given_in)):
        notes.append(
            f"Warning: the survey lies outside the region of {crs.name}. Check that its x and y "
            "are that system's eastings and northings, and that they were read in the right unit."
        )
    height_unit = units or last_unit
    return Frame(crs, map_unit, height_unit, metres_in(height_unit) / metres_in(given_in))


def _projected(name: str | int) -> CRS:
    try:
        import pyproj
    except ImportError:
        raise missing_extra("a reference system needs pyproj", "export") from None
    try:
        crs = pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"unknown reference system '{str(name)[:60]}'; give one such as EPSG:32633"
        ) from None
    if not (crs.is_projected or crs.is_engineering):
        raise InputError(
            f"{crs.name} is not a projected system, and a survey's x and y are lengths; name the "
            "system that they are in, such as a UTM zone, and a GIS will reproject the file"
        )
    return crs


def _unit(crs: CRS, axis: int) -> str:
    info = crs.axis_info[axis]
    for unit in UNITS:
        if math.isclose(info.unit_conversion_factor, metres_in(unit), rel_tol=1e-8):
            return unit
    raise InputError(f"{crs.name} is in the {info.unit_name}; use one in metres or feet")


def _holds(crs: CRS, xy: Floats) -> bool:
    """Whether a place is in or near the region that the system is meant for, if it names one."""
    from pyproj import Transformer

    if crs.area_of_use is None or crs.geodetic_crs is None:
        return True
    east, north = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(*xy)
    left, bottom, right, top = crs.area_of_use.bounds
    width = (right - left) % 360 or 360
    return (
        bottom - _MARGIN <= north <= top + _MARGIN
        and (east - left + _MARGIN) % 360 <= width + 2 * _MARGIN
    )
