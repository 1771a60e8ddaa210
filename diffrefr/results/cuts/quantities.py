"""What a map can show: one value beneath each point."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.results.columns import Columns
from diffrefr.results.cuts import horizons
from diffrefr.results.cuts.horizons import Surface
from diffrefr.results.views.base import View
from diffrefr.survey import Floats

NAMES = (
    "rock-depth",
    "rock-elevation",
    "boundary-N-depth",
    "boundary-N-elevation",
    "boundary-N-velocity",
    "ground-elevation",
    "velocity",
)


class Quantity(NamedTuple):
    """Something that can be mapped.

    Attributes:
        name: As a column or a layer is called, such as ``rock_depth``.
        title, unit: As a figure gives them.
        surface: The surface on which its values lie.
        values: Its values, whether rays reach them or not.
    """

    name: str
    title: str
    unit: str
    view: View
    surface: Callable[[Columns], Surface]
    values: Callable[[Columns, Surface], Floats]

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})"

    def at(self, xy: Floats) -> Floats:
        """The quantity at map positions, with NaN where no ray reached."""
        columns = Columns(self.view.sampled, xy)
        surface = self.surface(columns)
        return np.where(surface.reached, self.values(columns, surface), np.nan)


def quantity_of(view: View, name: str | None = None, depth: float | None = None) -> Quantity:
    """One of :data:`NAMES`. By default the depth to rock, or with a ``depth``, the velocity."""
    name = name or ("rock-depth" if depth is None else "velocity")
    if name == "velocity":
        return _velocity_at(view, depth)
    if depth is not None:
        raise InputError(f"a depth goes with the quantity velocity, not with {name}")
    key, unit = name.replace("-", "_"), view.unit
    if name == "ground-elevation":
        return Quantity(key, "Ground elevation", unit, view, _ground, _elevation)
    if name in ("rock-depth", "rock-elevation"):
        rock = "rock" if (speed := view.rock.velocity) is None else f"rock of {speed:.0f} {unit}/s"
        words, values = ("Depth to", _depth) if "depth" in name else ("Elevation of", _elevation)
        return Quantity(key, f"{words} {rock}", unit, view, partial(horizons.rock, view), values)
    if not (match := re.fullmatch(r"boundary-(\d{1,3})-(depth|elevation|velocity)", name)):
        raise InputError(f"unknown quantity '{name}'; choose from {', '.join(NAMES)}")
    number, measure = int(match[1]), match[2]
    horizons.check_number(view.sampled, number)
    title = f"{view.sampled.horizons[number - 1].name} {measure}"
    surface = partial(horizons.boundary, number=number)
    if measure == "velocity":
        return Quantity(key, title, f"{unit}/s", view, surface, partial(_of_unit, number))
    return Quantity(key, title, unit, view, surface, _depth if measure == "depth" else _elevation)


def _velocity_at(view: View, depth: float | None) -> Quantity:
    z = view.sampled.volume.z
    deepest = np.max(z[..., 0] - z[..., -1])
    if depth is None or not 0 <= depth <= deepest:
        raise InputError(f"a slice of velocity needs a depth from 0 to {deepest:.0f} {view.unit}")

    def surface(columns: Columns) -> Surface:
        z = columns.tops[0] - depth
        return Surface(z, columns.reach(z))

    def velocity(columns: Columns, at: Surface) -> Floats:
        return view.velocity_at(columns.xy, at.z)

    title = f"Velocity at a depth of {depth:.4g} {view.unit}"
    return Quantity("velocity", title, f"{view.unit}/s", view, surface, velocity)


def _ground(columns: Columns) -> Surface:
    return Surface(columns.tops[0], np.asarray(columns.covered.any(axis=1)))


def _depth(columns: Columns, surface: Surface) -> Floats:
    return columns.tops[0] - surface.z


def _elevation(columns: Columns, surface: Surface) -> Floats:
    return surface.z


def _of_unit(number: int, columns: Columns, surface: Surface) -> Floats:
    return columns.of(columns.sampled.velocity[number])
