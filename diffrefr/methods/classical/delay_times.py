"""The delay-time method, as a least-squares fit to every head wave."""

import numpy as np

from diffrefr.errors import needs_values
from diffrefr.methods.classical.depths import ClassicalResult, interpreted
from diffrefr.methods.classical.head_waves import HeadWaves, head_waves
from diffrefr.qc.decomposition import places
from diffrefr.survey import Survey, line_frame


@needs_values
def delay_times(
    survey: Survey, *, top_velocity: float | None = None, min_offset: float | None = None
) -> ClassicalResult:
    """Find the depth to one refractor by the delay-time method, on a line or a 3D survey.

    Each head-wave time is modelled as a shot delay, plus a receiver delay, plus the offset divided
    by one refractor velocity. These are fitted by least squares, and each receiver's delay is
    converted to a depth. A shot among the receivers is tied to their delay, so a mistimed shot
    there biases them. See :doc:`/guides/classical`.

    Parameters
    ----------
    survey : Survey
        The picks, from shots at two or more places into receivers on dry ground.
    top_velocity : float, optional
        The velocity of the layer above the refractor, in m/s. Default: the slope of a line through
        the origin and the arrivals that precede the head waves.
    min_offset : float, optional
        The smallest offset at which a pick may be a head wave from the refractor, in m. Default:
        the crossover distance at the main bend in the travel-time curves.

    Returns
    -------
    ClassicalResult
        An object with these attributes:

        - ``table`` (pandas.DataFrame): a row for each depth point, with ``x``, ``y`` and
          ``elevation`` in m, the delay time ``delay_ms``, the vertical ``depth_m``, the
          ``normal_depth_m`` at right angles to the refractor, and the ``refractor_elevation``. A
          line also has ``distance_m``. Plus-minus and GRM add ``minus_ms``, which is half the minus
          time, or the velocity analysis function.
        - ``top_velocity``, ``velocity`` (float): the velocities of the layer and of the refractor,
          in m/s.
        - ``mean_depth`` (float): the mean vertical depth to the refractor, in m.
        - ``dip_degrees`` (float): the mean dip, positive where the refractor descends with distance
          along the line. It is 0 for a 3D survey.
        - ``head_waves`` (numpy.ndarray of bool): which picks were treated as head waves.
        - ``pairs`` (tuple): the ids of each forward and reverse shot that were used. It is empty
          for the delay-time method.
        - ``xy`` (float or None): the XY distance of GRM, in m.
        - ``scan`` (pandas.DataFrame or None): for each ``xy_m`` that GRM tried, the
          ``roughness_ms`` of the velocity analysis function, the ``detail_ms`` of the time-depths,
          and the refractor's ``velocity``.
        - ``warnings`` (tuple of str): reasons to doubt the result.

    Raises
    ------
    InputError
        If the picks show no refractor, or show no direct wave and `top_velocity` is not given.

    See Also
    --------
    plus_minus, grm

    Examples
    --------
    Three shots over 5 m of soil at 500 m/s, on rock at 2000 m/s:

    >>> import diffrefr as dr
    >>> import numpy as np
    >>> s, r = np.meshgrid([-1.0, 47.0, 95.0], np.arange(0.0, 96.0, 2.0))
    >>> offset = abs(r - s).ravel()
    >>> times = np.minimum(offset / 500, offset / 2000 + 2 * 5 * np.sqrt(500**-2 - 2000**-2))
    >>> survey = dr.Survey.from_arrays(np.outer(s, [1, 0, 0]), np.outer(r, [1, 0, 0]), times)
    >>> found = dr.delay_times(survey)
    >>> round(found.velocity), round(found.mean_depth, 1), len(found.table)
    (2000, 5.0, 48)
    """
    return delay_times_of(head_waves(survey, top_velocity, min_offset))


def delay_times_of(waves: HeadWaves) -> ClassicalResult:
    survey = waves.survey
    seen = np.flatnonzero(np.isfinite(waves.delays))
    if survey.dimensions == 2:
        seen = seen[np.argsort(survey.receivers.xy[seen] @ line_frame(survey.ground.xy)[1])]
    at = places(survey)[1][seen]
    return interpreted("delay-time", waves, at, waves.delays[seen], waves.slowness)
