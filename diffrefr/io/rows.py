"""What every reader produces: a file's picks, one row each, before any is dropped."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from diffrefr.survey import Floats, Indices, distinct_rows


class Labels(NamedTuple):
    """A column of text that has few distinct values: ``names[codes]``."""

    names: NDArray[np.str_]
    codes: Indices

    @classmethod
    def of_numbers(cls, values: Floats) -> Self:
        distinct, codes = np.unique(values, return_inverse=True)
        return cls(np.array([f"{value:.12g}" for value in distinct]), codes)


@dataclass(frozen=True)
class End:
    """The source or the receiver of each row, in metres and seconds. z is the elevation of the
    ground, or of the water surface where there is a water depth."""

    x: Floats
    y: Floats
    z: Floats
    depth: Floats
    uphole_time: Floats
    ids: Labels | None = None
    water_depth: Floats | float = 0.0

    @classmethod
    def at(
        cls, x: Floats, y: Any = 0.0, z: Any = 0.0, depth: Any = 0.0, ids: Labels | None = None
    ) -> Self:
        x, y, z, depth, uphole_time = np.broadcast_arrays(x, y, z + 0.0, depth, 0.0)  # never -0
        return cls(x, y, z, depth, uphole_time, ids)

    def take(self, rows: Any) -> Self:
        ids = self.ids and self.ids._replace(codes=self.ids.codes[rows])
        columns = (self.x, self.y, self.z, self.depth, self.uphole_time)
        water = np.broadcast_to(self.water_depth, self.z.shape)
        own = water[rows] if water.any() else 0.0
        return type(self)(*(column[rows] for column in columns), ids, own)  # type: ignore[call-arg]

    def scaled(self, metres: float, up: float) -> Self:
        x, y, z, depth = (metres * a for a in (self.x, self.y, up * self.z + 0.0, self.depth))
        return replace(self, x=x, y=y, z=z, depth=depth)


@dataclass(kw_only=True)
class Rows:
    """The picks of a file, before validation.

    Attributes:
        lines: The line number of each row in the file.
        times: The times as written, with NaN for a missing pick.
        time_unit: The unit that the file states, if any.
        usual_time_unit: The format's usual unit, for a file that states none.
        errors: The pick errors, in ``error_unit``, or else in the unit of the times.
        taped: Whether the format measures x along the ground rather than horizontally.
        topography: Further points on the ground, as rows of x, y and elevation.
    """

    lines: Indices
    sources: End
    receivers: End
    times: Floats
    time_unit: str | None = None
    usual_time_unit: str | None = None
    errors: Floats | None = None
    error_unit: str | None = None
    valid: NDArray[np.bool_] | None = None
    taped: bool = False
    topography: Floats = field(default_factory=lambda: np.empty((0, 3)))
    notes: list[str] = field(default_factory=list)


def joined(*columns: Labels) -> Labels:
    """Several labels as one, such as ``100_7`` for line 100 and point 7."""
    first, codes = distinct_rows([column.codes for column in columns])
    parts = zip(*(column.names[column.codes[first]] for column in columns), strict=True)
    return Labels(np.array(["_".join(part) for part in parts]), codes)
