"""The options that override or complete what a pick file states."""

import codecs
import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from diffrefr.errors import InputError
from diffrefr.survey import Water, checked

File = str | os.PathLike[str]

SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
METRES_PER_UNIT = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937, "km": 1e3, "cm": 1e-2}
_SURFACES = ("stations", "sources", "receivers", "topography")


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of :func:`diffrefr.read_picks`, which describes them."""

    time_unit: str | None = None
    length_unit: str | None = None
    vertical: str | None = None
    dimensions: int | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    missing: str | float | None = None
    geometry: Sequence[Path] = ()
    topography: Path | None = None
    surface: str | float | None = None
    water_level: float | None = None
    water_velocity: float | None = None
    reverse_shots: bool = False
    sheet: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        _check("the time unit", self.time_unit, SECONDS_PER_UNIT)
        _check("the length unit", self.length_unit, METRES_PER_UNIT)
        _check("vertical", self.vertical, ("up", "down"))
        _check("dimensions", self.dimensions, (2, 3))
        self._check_surface()
        if not isinstance(self.columns, Mapping):
            raise InputError("columns must map names to titles, as {'time_ms': 'FB'}")
        try:
            b"a".decode(codecs.lookup(self.encoding or "utf-8").name, "ignore")
        except (LookupError, UnicodeError):
            raise InputError(f"unknown encoding '{self.encoding}'; try utf-8 or cp1251") from None

    def _check_surface(self) -> None:
        if self.surface is not None and self.surface not in _SURFACES:
            try:
                elevation = float(self.surface)
            except (TypeError, ValueError):
                elevation = math.nan
            if not math.isfinite(elevation):
                _check("the surface", self.surface, (*_SURFACES, "an elevation"))
            object.__setattr__(self, "surface", elevation)
        if self.surface == "topography" and self.topography is None:
            raise InputError("--surface topography needs the file, with --topography")
        usual = Water(0.0)
        given = zip((self.water_level, self.water_velocity), usual, strict=True)
        checked(Water(*(other if value is None else value for value, other in given)))

    @classmethod
    def of(
        cls, geometry: File | Sequence[File] = (), topography: File | None = None, **others: Any
    ) -> Self:
        """Create the options from file names given as strings or paths, singly or in a sequence."""
        named = [geometry] if isinstance(geometry, str | os.PathLike) else geometry
        profile = None if topography is None else Path(topography)
        return cls(geometry=[Path(file) for file in named], topography=profile, **others)

    @property
    def files(self) -> list[Path]:
        """The geometry and topography files, including every file in a named folder."""
        inside = [
            f for path in self.geometry for f in (path.iterdir() if path.is_dir() else [path])
        ]
        return inside + ([self.topography] if self.topography else [])

    def metres(self, written: str | None = None) -> float:
        """The metres in one unit of length. ``written`` is the unit that the file states."""
        return METRES_PER_UNIT[self.length_unit or written or "m"]

    @property
    def up(self) -> float:
        """The factor that turns the file's z into an elevation."""
        return -1.0 if self.vertical == "down" else 1.0

    @property
    def markers(self) -> list[str]:
        """What stands for a missing pick, in lower case. A blank cell is the empty string."""
        if self.missing is None:
            return []
        words = [word.strip().lower() for word in str(self.missing).split("|")]
        return ["" if word == "blank" else word for word in words]


def header_scale(scalar: np.ndarray) -> np.ndarray:
    """SEG-Y's scalars multiply if they are positive and divide if negative, and 0 means 1."""
    size = np.maximum(np.abs(scalar.astype(np.float64)), 1.0)
    return np.where(scalar < 0, 1 / size, size)


def _check(name: str, value: object, choices: Collection[object]) -> None:
    if value is not None and value not in list(choices):
        *others, last = map(str, choices)
        raise InputError(f"{name} must be {', '.join(others)} or {last}, not '{value}'")
