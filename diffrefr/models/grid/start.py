"""A grid and its starting velocities, by rules on the picks."""

import math
from collections.abc import Sequence

import numpy as np

from diffrefr.errors import InputError, needs_values
from diffrefr.models import holes, starting, tau_p
from diffrefr.models.base import Model
from diffrefr.models.compilation import quick_jit
from diffrefr.models.grid.cliffs import has_cliff
from diffrefr.models.grid.model import GridModel, by_reciprocity
from diffrefr.models.grid.refinement import check_cells, check_order
from diffrefr.models.gridding import (
    ORDINARY_COLUMNS,
    Footprint,
    fitted_spacing,
    station_spacing,
)
from diffrefr.models.padding import AMPLE
from diffrefr.models.surface import on_nodes, spacing_for_relief
from diffrefr.models.time_terms import TimeTerms
from diffrefr.rounding import round_figures
from diffrefr.survey import VELOCITY_RANGE, Floats, Points, Survey

_DEPTH = 1 / 3  # of the longest offset
_GROWTH = 0.17  # of the logarithm of a cell's height from row to row, at the station spacing
_KNEE = 2.0  # station spacings: the depth above which cells are about as high as each other
_TILT = 0.1  # by which the start gains velocity over its depth besides, so that rays dive
_BASE = 0.8  # of the apparent velocity at the median offset
_AREA_WORK = 3e6  # nodes times shots, up to which an area gets cells smaller than its stations'
_BYTES_PER_NODE = 4000
_ORDINARY_ROWS, _MOST_ROWS_FOR_HOLES = 16, 32
_BENEATH_HOLES = 1.25  # of their depth
_FEWEST_PICKS = 10


@needs_values
def starting_grid(
    survey: Survey,
    *,
    velocities: Sequence[float] | None = None,
    start: Model | None = None,
    node_spacing: float | None = None,
    depth: float | None = None,
    base_velocity: float | None = None,
    mesh_cells: int | None = None,
    order: int | None = None,
    time_terms: bool = True,
) -> Model:
    """Build a starting grid model for travel-time tomography.

    By default, the velocity depends on depth alone, and comes from the Herglotz-Wiechert inversion
    of the time-offset curve. The rows of nodes are closest near the surface. Anything that you
    leave out is chosen from the picks.

    Parameters
    ----------
    survey : Survey
        At least 10 picks, on a line or an area.
    velocities : sequence of float, optional
        Velocities from the top row to the bottom row in m/s, which are spread evenly over the rows.
        The last must exceed the first, so that rays dive. Default: from the picks.
    start : Model, optional
        Any model to take the velocities from instead, such as a layered result. They are raised by
        up to a tenth toward the bottom, so that rays dive.
    node_spacing : float, optional
        The distance between nodes in map view, in m. A smaller spacing also brings the rows closer
        together. Default: chosen from the station spacing.
    depth : float, optional
        The depth of the bottom row below the ground, in m. Default: a third of the longest offset,
        or more if stations are buried deeply.
    base_velocity : float, optional
        The velocity in m/s of the contour that serves as the model's refractor. Default: 0.8 times
        the apparent velocity at the median offset.
    mesh_cells : int, optional
        The number of mesh cells between two nodes, for computing times. More are slower and more
        accurate. Default: the same as ``start`` if that is a grid, or else 1.
    order : {1, 2}, optional
        The order of accuracy of the times, as for `GridModel`. Default: the same as ``start`` if
        that is a grid, or else 1.
    time_terms : bool, optional
        Whether to add a delay for each source and each receiver. Default: True.

    Returns
    -------
    Model
        A `GridModel`, wrapped in `TimeTerms` unless ``time_terms`` is False. In both cases
        ``model.earth`` is the grid model.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> velocity = dr.starting_grid(survey, velocities=[400, 3000]).earth.velocity
    >>> velocity.shape  # columns and rows
    (64, 16)
    >>> float(velocity.min()), float(velocity.max())
    (400.0, 3000.0)
    """
    starting.check_picks(survey, _FEWEST_PICKS)
    starting.check_lengths(node_spacing=node_spacing, depth=depth)
    starting.check_start(start, survey, velocities)
    footprint = Footprint.of(survey)
    patch = station_spacing(survey, footprint, 1)
    deepest, down = holes.deepest(survey), holes.Holes.of(survey)
    beneath = deepest * (_BENEATH_HOLES if down.picks.any() else 2)
    depth = depth or float(round_figures(max(_DEPTH * survey.offsets.max(), beneath), 2))
    if depth <= deepest:
        raise InputError(f"a grid {depth:g} m deep does not reach the stations at {deepest:g} m")
    spacing = node_spacing or _node_spacing(survey, footprint, patch, depth)
    ordinary = footprint.shape(spacing) == (ORDINARY_COLUMNS,)
    count = _ORDINARY_ROWS if ordinary else _rows(patch, spacing, depth)
    earlier = start.earth if start and isinstance(start.earth, GridModel) else None
    if mesh_cells is None:
        mesh_cells = earlier.cells if earlier else 1
    if order is None:
        order = earlier.order if earlier else 1
    check_cells(mesh_cells)
    check_order(order)
    _check_memory(footprint, spacing / (mesh_cells * order), count * mesh_cells * order)
    grid, shape = footprint.grid(spacing), footprint.shape(spacing)
    surface, knee = on_nodes(survey, footprint, spacing, 1e-3), _KNEE * patch
    if cliffs := has_cliff(surface, spacing):  # which draws the columns closer, and not the rows
        count = min(count, max(_rows(patch, patch, depth), _ORDINARY_ROWS))
    if down.picks.any():  # rows stay about as close as the stations are, all the way down
        knee = max(knee, deepest * (_KNEE if down.alone else 0.5))
        steps = math.log1p(depth / knee) * (knee + deepest) / max(down.spacing, spacing)
        count = max(count, min(4 * math.ceil(steps / 4), _MOST_ROWS_FOR_HOLES))
    depths = knee * np.expm1(np.linspace(0, math.log1p(depth / knee), count))

    levels, speeds, typical = _profile(survey, down)
    tilt = 1 + _TILT * (not down.alone) * depths / depth
    if start is not None:
        velocity = _sampled(start, *grid.nodes(shape), surface, depths) * tilt
    elif velocities is not None:
        starting.check_velocities(velocities)
        if not (velocities[-1] > velocities[0] or down.alone):
            raise InputError(
                "a grid must start faster at the bottom than at the top, or no ray dives"
            )
        places = np.linspace(0, 1, count), np.linspace(0, 1, len(velocities))
        velocity = np.interp(*places, velocities)
    else:
        velocity = np.interp(depths, levels, speeds) * tilt
        velocity = round_figures(np.clip(velocity, *VELOCITY_RANGE), 4)
    if base_velocity is None:
        base_velocity = float(round_figures(_BASE * typical, 3))
    # On an ordinary line, a program of its own would cost more than a few shots do.
    reciprocal = by_reciprocity(survey) and not (ordinary and len(survey.sources) <= AMPLE.sources)
    model = GridModel(
        grid,
        surface,
        depths,
        velocity,
        base_velocity=base_velocity,
        reciprocal=reciprocal,
        cells=mesh_cells,
        order=order,
        water=survey.water,
        cliffs=cliffs,
    )
    return TimeTerms.around(model, survey) if time_terms else model


def _profile(survey: Survey, down: holes.Holes) -> tuple[Floats, Floats, float]:
    """Depths, the velocity at each, and the one at which a typical ray turns."""
    if down.alone:
        levels, speeds = holes.profile(survey)
        if down.across:  # a body between the holes would pass for a layer
            speeds = np.exp(np.polyval(np.polyfit(levels, np.log(speeds), 1), levels))
        return levels, speeds, float(np.median(speeds))
    survey = starting.along_the_ground(survey)
    offsets, levels, speeds = tau_p.smooth_profile(starting.time_curve(survey)[1])
    return levels, speeds, float(np.interp(np.median(survey.offsets), offsets, speeds))


def _node_spacing(survey: Survey, footprint: Footprint, patch: float, depth: float) -> float:
    """An area's stations stand along lines, so it gets half their patch, if it can."""
    if len(footprint.size) == 1:
        return spacing_for_relief(survey, footprint, fitted_spacing(footprint, patch))
    shots = min(len(survey.sources), len(survey.receivers))
    for spacing in round_figures(patch * np.linspace(0.5, 1, 11), 2).tolist():
        if shots * math.prod(footprint.shape(spacing)) * _rows(patch, spacing, depth) <= _AREA_WORK:
            break
    return float(spacing)


def _rows(patch: float, spacing: float, depth: float) -> int:
    """A multiple of four, so that surveys share compiled programs."""
    steps = math.log1p(depth / (_KNEE * patch)) / _GROWTH * patch / spacing
    return max(4 * math.ceil(steps / 4), 12)


def _check_memory(footprint: Footprint, spacing: float, rows: int) -> None:
    nodes = rows * math.prod(size / spacing + 3 for size in footprint.size)
    starting.check_memory(spacing, nodes, _BYTES_PER_NODE)


def _sampled(start: Model, x: Floats, y: Floats, surface: Floats, depths: Floats) -> Floats:
    """Each node gets the slowness of the half cells above and below it, which keeps delays."""
    edges = np.r_[0, (depths[1:] + depths[:-1]) / 2, depths[-1]]
    upper, lower = surface[..., None] - edges[:-1], surface[..., None] - edges[1:]
    time = _vertical_time(start, Points.at(x[..., None], y[..., None], upper), lower.ravel())
    return np.diff(edges) / np.asarray(time, float).reshape(upper.shape)


_vertical_time = quick_jit(0)(lambda model, points, level: model.vertical_time(points, level))
