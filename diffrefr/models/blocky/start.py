"""Blocks from layers: from a layered result, or from the picks' own starting layers."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from diffrefr.errors import InputError, needs_values
from diffrefr.models import starting
from diffrefr.models.base import Model, amended
from diffrefr.models.blocky.model import BlockyModel
from diffrefr.models.blocky.tiling import MAX_NODES
from diffrefr.models.gridding import Footprint, station_spacing
from diffrefr.models.layered.start import starting_model
from diffrefr.models.queries import horizons_of
from diffrefr.models.surface import ground_points
from diffrefr.models.time_terms import TimeTerms
from diffrefr.models.water import as_arrays
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats, Points, Survey

_SEGMENTS = 20  # of an interface, at most, unless a spacing is given
_GROUND_CORNERS = 48
_GROUND_ERROR = 0.02  # of the station spacing
_THINNEST = 0.002  # of the section's length


@needs_values
def starting_blocks(
    survey: Survey,
    refractors: int | None = None,
    *,
    velocities: Sequence[float] | None = None,
    start: Model | None = None,
    node_spacing: float | None = None,
    time_terms: bool = True,
) -> Model:
    """Build a blocky starting model for a line, with one block for each layer.

    By default, the blocks are the layers that `starting_model` finds in the picks. To start from a
    sketch of your own, pass the result of `read_blocks` as ``start``.

    Parameters
    ----------
    survey : Survey
        The picks of a line.
    refractors : int, optional
        The number of interfaces. Default: chosen as by `starting_model`.
    velocities : sequence of float, optional
        The velocity of each layer from the top down, in m/s. They must increase. Default: from the
        picks.
    start : Model, optional
        A model to take the layers from, instead of ``refractors`` and ``velocities``. A blocky
        model is used as it is. Its top must follow the ground to within half a station spacing.
    node_spacing : float, optional
        The distance between nodes along the interfaces, in m. Default: two station spacings, or a
        twentieth of the line if that is more. It cannot be set if ``start`` is a blocky model.
    time_terms : bool, optional
        Whether to add a delay for each source and each receiver. Default: True.

    Returns
    -------
    Model
        A `BlockyModel`, wrapped in `TimeTerms` unless ``time_terms`` is False. In both cases
        ``model.earth`` is the blocky model.

    Raises
    ------
    InputError
        If the stations cover an area instead of a line.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_blocks(survey, velocities=[600, 3000])
    >>> len(start.earth.polygons()), start.earth.velocity.tolist()
    (2, [600.0, 3000.0])
    """
    starting.check_picks(survey, 1)
    if survey.dimensions == 3:
        raise InputError("a blocky model is a section, and these stations cover an area")
    starting.check_lengths(node_spacing=node_spacing)
    starting.check_start(start, survey, refractors, velocities)
    model = start and start.earth
    if not isinstance(model, BlockyModel):
        options = {"velocities": velocities, "lateral_velocities": False, "time_terms": False}
        layers = model or starting_model(survey, refractors, **options)  # type: ignore[arg-type]
        model = _from_layers(layers, survey, node_spacing)
    elif node_spacing is not None:
        raise InputError(
            "blocks to start from have their own node spacing, so it cannot be set or scanned"
        )
    else:
        _check_ground(model, survey)
        model = amended(model, water=as_arrays(survey.water))
    return TimeTerms.around(model, survey) if time_terms else model


def _check_ground(model: BlockyModel, survey: Survey) -> None:
    stations = survey.ground
    gaps = horizons_of(model, stations)[0][0] - stations.z
    worst = np.abs(gaps).argmax()
    if abs(gaps[worst]) > station_spacing(survey, Footprint.of(survey), 1) / 2:
        x, y = stations.xy[worst]
        raise InputError(
            f"the top of the blocks lies {abs(gaps[worst]):.1f} m "
            f"{'above' if gaps[worst] > 0 else 'below'} the station at x = {x:.1f}, y = {y:.1f}; "
            "it must follow the ground to within half a station spacing"
        )


def _from_layers(layers: Model, survey: Survey, spacing: float | None) -> BlockyModel:
    footprint = Footprint.of(survey)
    patch, (axis,), (size,) = station_spacing(survey, footprint, 1), footprint.axes, footprint.size
    spacing = spacing or float(round_figures(max(2 * patch, size / _SEGMENTS), 2))
    segments = math.floor(size / spacing + 1e-3) + 1
    if segments > MAX_NODES:
        raise InputError(f"a node spacing of {spacing:g} m makes over {MAX_NODES} nodes")
    x = spacing * np.arange(segments + 1)
    origin = footprint.centre - x[-1] / 2 * axis
    xy, levels = ground_points(survey, footprint)
    ground = _ground((xy - origin) @ axis, levels, x[-1], _GROUND_ERROR * patch)
    east, north = (origin + x[:, None] * axis).T
    tops, velocity = horizons_of(layers, Points.at(east, north, 0.0))

    # Each interface lies beneath the last between its nodes too, where the ground may dip.
    lines, thinnest = [ground], _THINNEST * x[-1]
    for top in tops[1:]:
        z = np.minimum(top, np.interp(x, *lines[-1].T) - thinnest)
        for at, level in lines[-1]:
            excess = np.interp(at, x, z) - (level - thinnest)
            z -= max(excess, 0.0) * (np.abs(x - at) < spacing)
        lines.append(np.column_stack([x, z]))
    lowest = min(
        lines[-1][:, 1].min(), *(s.points.z.min() for s in (survey.sources, survey.receivers))
    )
    bottom = lowest - max(ground[:, 1].max() - lowest, survey.offsets.max() / 4)
    lines.append(np.array([[0, bottom], [x[-1], bottom]]))
    polygons = [np.vstack([upper, lower[::-1]]) for upper, lower in pairwise(lines)]
    speeds = round_figures(1 / np.mean(1 / velocity, axis=1), 4)
    angle = math.degrees(math.atan2(axis[1], axis[0]))
    names = [f"layer {n}" for n in range(len(speeds))]
    return BlockyModel(
        polygons, speeds, origin=origin, angle=angle, names=names, water=survey.water
    )


def _ground(x: Floats, z: Floats, length: float, error: float) -> Floats:
    """Simplify the ground to a polyline, by adding the worst-fitted station until all fit."""
    x, place = np.unique(np.round(x / length, 3) * length, return_inverse=True)
    z = np.bincount(place, z) / np.bincount(place)
    inside = (x > 0) & (x < length)
    x, z = np.r_[0, x[inside], length], np.r_[z[0], z[inside], z[-1]]
    kept = [0, len(x) - 1]
    while len(kept) < _GROUND_CORNERS:
        misses = np.abs(z - np.interp(x, x[kept], z[kept]))
        if misses.max() <= error:
            break
        kept = sorted([*kept, int(misses.argmax())])
    return np.column_stack([x[kept], z[kept]])
