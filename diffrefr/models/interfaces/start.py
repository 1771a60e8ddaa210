"""Starting interfaces: from the picks' own starting layers, or from another model."""

from collections.abc import Sequence

import numpy as np

from diffrefr.errors import InputError, needs_values
from diffrefr.models import starting
from diffrefr.models.base import Model
from diffrefr.models.grid.model import GridModel
from diffrefr.models.grid.refinement import resampled
from diffrefr.models.gridding import Footprint, fitted_spacing, station_spacing
from diffrefr.models.holes import deepest
from diffrefr.models.interfaces import contours
from diffrefr.models.interfaces.model import InterfaceModel, knees
from diffrefr.models.layered.start import starting_model
from diffrefr.models.queries import horizons_of
from diffrefr.models.surface import on_nodes, spacing_for_relief
from diffrefr.models.time_terms import TimeTerms
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats, Points, Survey

_EXTENT = 0.2  # of the longest offset: the thickness of the deepest unit
_BENEATH = 1.25  # of the depth of the deepest station: its least thickness
# What a unit gains in velocity from top to bottom, at two velocities. Dry soil stiffens under its
# own weight, and saturated ground and rock much less. First arrivals hardly see a weak gradient, so
# these also stand where the picks say nothing.
_SOIL_TO_ROCK, _GAINS = (900.0, 1400.0), (1.45, 1.1)
_LEVELS = 3  # of the variation in each unit
_THINNEST = 0.25  # of a unit's median thickness. One that starts at zero would stay there
_BYTES_PER_COLUMN = 200_000


@needs_values
def starting_interfaces(
    survey: Survey,
    refractors: int | None = None,
    *,
    velocities: Sequence[float] | None = None,
    start: Model | None = None,
    node_spacing: float | None = None,
    mesh_cells: int | None = None,
    time_terms: bool = True,
) -> Model:
    """Build a starting model of sharp interfaces between smooth units.

    By default, the units are the layers that `starting_model` finds in the picks, each with a
    typical velocity gradient. They can also be taken from another model.

    Parameters
    ----------
    survey : Survey
        The picks, on a line or an area.
    refractors : int, optional
        The number of interfaces. Default: chosen as by `starting_model`.
    velocities : sequence of float, optional
        The velocity of each unit from the top down, in m/s. They must increase. Default: from the
        picks.
    start : Model, optional
        A model to take the interfaces from. A grid model is cut into units along velocity contours.
        Any other model gives its own layers and velocities, so ``refractors`` and ``velocities``
        must then be left out.
    node_spacing : float, optional
        The distance between nodes in map view, in m. Default: chosen from the station spacing.
    mesh_cells : int, optional
        The number of mesh cells between two nodes, for computing times. More are slower and more
        accurate. Default: 2 to 6 on a line, and 1 on an area.
    time_terms : bool, optional
        Whether to add a delay for each source and each receiver. Default: True.

    Returns
    -------
    Model
        An `InterfaceModel`, wrapped in `TimeTerms` unless ``time_terms`` is False. In both cases
        ``model.earth`` is the interface model.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_interfaces(survey, refractors=1)
    >>> list(start.earth.values())
    ['thickness', 'velocity', 'gradient', 'variation']
    >>> soil, rock = start.earth.velocity.tolist()
    >>> soil < 1200 and rock > 2000
    True
    """
    starting.check_picks(survey, 1)
    starting.check_lengths(node_spacing=node_spacing)
    guide = start if start is not None and isinstance(start.earth, GridModel) else None
    starting.check_start(start, survey, *(() if guide else (refractors, velocities)))
    footprint = Footprint.of(survey)
    spacing = node_spacing or spacing_for_relief(
        survey, footprint, fitted_spacing(footprint, station_spacing(survey, footprint, 1))
    )
    cells = (mesh_cells or 1) * (footprint.size / spacing + 3)
    starting.check_memory(spacing, float(np.prod(cells)), _BYTES_PER_COLUMN)
    grid, shape = footprint.grid(spacing), footprint.shape(spacing)
    surface = on_nodes(survey, footprint, spacing, 1e-3)
    columns = Points.at(*grid.nodes(shape), 0.0)
    extent = round_figures(max(_EXTENT * survey.offsets.max(), _BENEATH * deepest(survey)), 2)

    layers = start
    if layers is None or guide:
        options = {"velocities": velocities, "lateral_velocities": False, "time_terms": False}
        layers = starting_model(survey, refractors, node_spacing=spacing, **options)  # type: ignore[arg-type]
    tops, speeds = horizons_of(layers, columns)
    velocity, units = 1 / np.mean(1 / speeds, axis=1), len(speeds)
    if units < 2:
        raise InputError("the model to start from has no refractor")
    if guide:
        between = np.sqrt(velocity[1:] * velocity[:-1])
        breaks = contours.natural_breaks(guide, units - 1) if velocities is None else between
        tops = contours.contours(guide, columns, breaks)
    thickness = _not_thin(-np.diff(tops, axis=0), spacing).reshape(-1, *shape)
    heights = np.concatenate([thickness, np.full((1, *shape), extent)])

    nodes = shape if len(shape) == 1 else [max(count // 2, 2) for count in shape]
    variation = np.ones((units, *nodes, _LEVELS))
    if guide:
        means, factors = contours.within_units(guide, *grid.nodes(shape), surface, heights, _LEVELS)
        variation[:-1] = resampled(factors, variation.shape)[:-1]  # few rays turn in the deepest
        velocity = means[:, 0] if velocities is None else velocity
    velocity = round_figures(velocity, 4)
    arrays = surface, thickness, velocity, _gradients(velocity, heights, spacing), variation
    model = InterfaceModel(grid, *arrays, extent, cells=mesh_cells, water=survey.water)
    return TimeTerms.around(model, survey) if time_terms else model


def _gradients(velocity: Floats, heights: Floats, spacing: float) -> Floats:
    """The exponents by which each unit makes its usual gain over its median height."""
    gains = np.r_[np.interp(velocity[:-1], _SOIL_TO_ROCK, _GAINS), _GAINS[1]]
    typical = np.median(heights.reshape(len(velocity), -1), axis=1, keepdims=True)
    shares = len(knees(spacing)) * np.log1p(typical / np.array(knees(spacing)))
    return round_figures(np.log(gains)[:, None] / shares, 2)


def _not_thin(thickness: Floats, spacing: float) -> Floats:
    typical = np.maximum(np.median(thickness, axis=1, keepdims=True), spacing / 2)
    return np.maximum(thickness, _THINNEST * typical)
