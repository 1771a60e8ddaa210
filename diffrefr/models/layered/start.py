"""A starting model from the picks alone: midpoint τ-p and layer stripping (Jhajhria, 2009, 2.6)."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from diffrefr.errors import InputError, needs_values
from diffrefr.models import holes, starting, tau_p
from diffrefr.models.base import Model
from diffrefr.models.gridding import Footprint, fit_nodes, station_spacing
from diffrefr.models.layered import discretization
from diffrefr.models.layered.model import LayeredModel
from diffrefr.models.surface import on_nodes, spacing_for_relief
from diffrefr.models.time_terms import TimeTerms
from diffrefr.rounding import padded_size, round_figures
from diffrefr.survey import Floats, Survey

_Thickness = Callable[[Footprint, float], Floats]  # on the nodes of that spacing
_MAX_REFRACTORS = 12
# The fraction by which a starting layer's velocity rises from top to bottom. A diving wave's time
# changes with the square of a weak gradient, so a fit that began at zero would stay there.
_GAIN = 0.3


@needs_values
def starting_model(
    survey: Survey,
    refractors: int | None = None,
    *,
    velocities: Sequence[float] | None = None,
    node_spacing: float | None = None,
    lateral_velocities: bool = True,
    time_terms: bool = True,
    tracer: str = "snell",
    gradients: bool = False,
) -> Model:
    """Build a layered starting model that roughly fits the picks.

    The velocities are the slopes of the time-offset curve. The thicknesses come from each
    refractor's intercept time, mapped at the midpoints of its picks and stripped from the top down
    (Jhajhria, 2009, section 2.6). Anything that you leave out is chosen from the picks.

    Parameters
    ----------
    survey : Survey
        The picks, on a line or an area.
    refractors : int, optional
        The number of interfaces, from 1 to 12. Default: one fewer than the ``velocities``, or else
        as many as the time-offset curve shows, up to 4.
    velocities : sequence of float, optional
        The velocities of the layers and the half-space from the top down, in m/s. They must
        increase. Default: from the picks and any uphole times.
    node_spacing : float, optional
        The distance between the nodes of the interfaces, in m. Default: about the station spacing.
    lateral_velocities : bool, optional
        Whether an inversion may vary the velocity laterally within a layer. Default: True.
    time_terms : bool, optional
        Whether to add a delay for each source and each receiver. Default: True.
    tracer : {"snell", "quadratic", "delay-time"}, optional
        The ray tracer, as for `LayeredModel`. Default: ``"snell"``.
    gradients : bool, optional
        Whether the velocity may increase with depth within each layer. Default: False.

    Returns
    -------
    Model
        A `LayeredModel`, wrapped in `TimeTerms` unless ``time_terms`` is False. In both cases
        ``model.earth`` is the layered model.

    Raises
    ------
    InputError
        If there are too few picks, or their apparent velocity does not increase with offset.

    See Also
    --------
    starting_interfaces : Sharp interfaces between units with smooth velocities.
    starting_grid : Smooth velocities on a grid.
    starting_blocks : Polygons of constant velocity.

    Examples
    --------
    Picks from 10 m of 500 m/s over 2000 m/s:

    >>> import diffrefr as dr
    >>> import numpy as np
    >>> x = np.arange(2.0, 101, 2)
    >>> times = np.minimum(x / 500, x / 2000 + 0.0387)
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[at, 0, 0] for at in x], times)
    >>> start = dr.starting_model(survey, refractors=1)
    >>> np.round(np.asarray(start.earth.velocity), -2).tolist()
    [500.0, 2000.0]
    >>> round(float(np.mean(start.earth.thickness)))
    10
    """
    refractors = _checked_refractors(survey, refractors, velocities)
    starting.check_lengths(node_spacing=node_spacing)
    first = _between_holes if holes.Holes.of(survey).alone else _along_the_ground
    velocity, thickness_on = first(survey, refractors, velocities)

    footprint = Footprint.of(survey)
    spacing = node_spacing or spacing_for_relief(
        survey, footprint, station_spacing(survey, footprint, len(velocity) - 1)
    )
    discretization.check_memory(footprint, spacing, len(velocity))
    shape, surface = footprint.shape(spacing), on_nodes(survey, footprint, spacing, 1e-2)
    samples = discretization.path_samples(survey, footprint, spacing, surface)
    thickness = thickness_on(footprint, spacing)

    variation = None
    if lateral_velocities:
        ratio = spacing / discretization.velocity_spacing(survey, spacing, samples)
        nodes = [max(round((n - 1) * ratio), 1) + 1 for n in shape]
        if len(shape) == 1:  # as for the interfaces, but the nearest size and not the next
            nodes = [padded_size(round(nodes[0] / 1.2))]
        variation = np.ones((len(velocity), *nodes))
    grid, gradient = footprint.grid(spacing), None
    if gradients:
        heights = np.median(thickness.reshape(len(thickness), -1), axis=1)
        gradient = round_figures(np.append(_GAIN / heights, _GAIN / survey.distances.max()), 2)
    model = LayeredModel(
        grid,
        surface,
        thickness,
        velocity,
        variation,
        gradient=gradient,
        tracer=tracer,
        path_samples=samples,
        water=survey.water,
    )
    return TimeTerms.around(model, survey) if time_terms else model


def _along_the_ground(
    survey: Survey, refractors: int | None, velocities: Sequence[float] | None
) -> tuple[Floats, _Thickness]:
    survey = starting.along_the_ground(survey)
    distance, curve = starting.time_curve(survey)
    if velocities is None:
        if len(curve.offset) < 3:
            raise InputError("too few picks: finding a refractor needs at least three offsets")
        slowness = _with_upholes(tau_p.layer_slownesses(curve, refractors), survey)
        velocities = round_figures(1 / slowness, 4).tolist()
    velocity = np.array(velocities, float)
    return velocity, partial(_midpoint_thickness, survey, distance, curve, 1 / velocity)


def _between_holes(
    survey: Survey, refractors: int | None, velocities: Sequence[float] | None
) -> tuple[Floats, _Thickness]:
    velocity, heights = holes.layers(survey, refractors)
    velocity = round_figures(velocity, 4) if velocities is None else np.array(velocities, float)
    return velocity, lambda area, spacing: np.multiply.outer(heights, np.ones(area.shape(spacing)))


def _checked_refractors(
    survey: Survey, refractors: int | None, velocities: Sequence[float] | None
) -> int | None:
    if velocities is not None:
        listed = ", ".join(f"{v:g}" for v in velocities)
        if len(velocities) < 2:
            raise InputError(
                "give at least two velocities: a layer's, and the refractor's below it"
            )
        starting.check_velocities(velocities)
        if (np.diff(velocities) <= 0).any():
            raise InputError(f"velocities must increase downward for head waves, not {listed}")
        if refractors not in (None, len(velocities) - 1):
            raise InputError(
                f"{refractors} refractors need {(refractors or 0) + 1} velocities, "
                f"not {len(velocities)}"
            )
        refractors = len(velocities) - 1
    if refractors is not None and not 1 <= refractors <= _MAX_REFRACTORS:
        raise InputError(f"refractors must be from 1 to {_MAX_REFRACTORS}, not {refractors}")
    starting.check_picks(survey, tau_p.PICKS_PER_LAYER * ((refractors or 1) + 1))
    return refractors


def _with_upholes(slowness: Floats, survey: Survey) -> Floats:
    """Upholes set the top velocity, unless the nearest picks prove the surface slower still."""
    sources = survey.sources
    if not sources.has_uphole.any():
        return slowness
    top = np.median(sources.uphole_time[sources.has_uphole] / sources.depth[sources.has_uphole])
    contrast = tau_p.MIN_CONTRAST
    if slowness[0] > contrast * top or top < contrast * slowness[1]:
        return slowness
    return np.append(top, slowness[1:])


def _midpoint_thickness(
    survey: Survey,
    distance: Floats,
    curve: tau_p.Trend,
    slowness: Floats,
    footprint: Footprint,
    spacing: float,
) -> Floats:
    """Map each refractor's intercept time at the midpoints of its picks, and strip the layers."""
    shape = footprint.shape(spacing)
    level = tau_p.intercepts(curve, slowness)
    branch = np.argmin(level[:, None] + slowness[:, None] * distance, axis=0)
    source = survey.sources.xy[survey.source_index]
    midpoint = (source + survey.receivers.xy[survey.receiver_index]) / 2
    depth = survey.sources.depth[survey.source_index]
    depth = depth + survey.receivers.depth[survey.receiver_index]

    maps = []
    for n in range(1, len(slowness)):
        on = branch == n
        if on.sum() < tau_p.PICKS_PER_LAYER:
            maps.append(np.full(shape, level[n]))
            continue
        burial = depth[on] * np.sqrt(slowness[0] ** 2 - slowness[n] ** 2)
        tau = survey.times[on] - slowness[n] * distance[on] + burial
        middle = np.median(tau)
        spread = 4 * np.median(np.abs(tau - middle))
        tau = np.clip(tau, middle - spread, middle + spread)  # cycle skips
        # A midpoint stands for both ends, so detail finer than half the offset means nothing.
        reach = max(np.median(distance[on]) / 4 / spacing, 1.0)
        stiffness = on.sum() / math.prod(shape) * reach**2
        maps.append(
            fit_nodes(footprint.interpolation(spacing, midpoint[on]), tau, shape, stiffness, 0)
        )

    taus = np.array(maps)
    thinnest = np.full(len(taus), 0.005 * np.median(distance))
    typical = tau_p.thicknesses(slowness, taus.reshape(len(taus), -1).mean(axis=1), thinnest)
    return tau_p.thicknesses(slowness, taus, 0.4 * typical)
