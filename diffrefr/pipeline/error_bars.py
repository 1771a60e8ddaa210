"""Standard deviations of the depths and the statics, including the uncertainty of the model's kind.

Three variances are added: the posterior variance given the model; the weighted variance among the
candidate models; and an allowance for the ground above the rock in which no ray turns.
"""

from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import numpy as np
import pandas as pd

from diffrefr.appraisal.appraise import deviations, statics_of
from diffrefr.appraisal.posterior import ExactPosterior, Posterior, fits_exactly, linearized_at
from diffrefr.appraisal.sampling import sampled_model
from diffrefr.appraisal.selection.family import probabilities
from diffrefr.errors import attempt
from diffrefr.inversion.result import Result
from diffrefr.models.padding import AMPLE, padded_points, real_stations, with_room
from diffrefr.models.queries import horizons_of
from diffrefr.pipeline.derived import depth_columns, depth_table
from diffrefr.results.interpretation import Interpretation
from diffrefr.statics.datum import chosen_base, station_statics
from diffrefr.statics.depths import depths_beneath, same_rock
from diffrefr.survey import Floats

# The relative error in the depth to a boundary from hidden ground. First arrivals turn in the upper
# part of a unit and then pass to the next, so a gradient or a thin layer in the lower part changes
# the depth but hardly changes any time.
HIDDEN = 0.05
# The relative error in the depth to a contour, which lies wherever the smoothing puts it.
_SMOOTHED = 0.1
_NEGLIGIBLE = 0.01  # candidates with less weight than this are ignored
# Solves, and iterations of each, for a problem too large to factorize. That costs about as much as
# the fit did. Where the picks are so many, the other two variances are the larger ones.
_PROBING = 12, 60


def with_error_bars(found: Interpretation) -> Interpretation:
    """The interpretation with standard deviations in its tables of depths and statics."""
    settings, survey, rock, result = found.settings, found.survey, found.rock, found.result
    best = None if found.choice is None else found.choice.candidates[0].fitted
    factor = (
        best.factor()
        if best and best.factor and best.result is result
        else _covariance_factor(result)
    )
    assert settings.replacement_velocity is not None

    depths = found.depths[depth_columns(rock)].to_numpy().T
    ground = padded_points(survey.ground, AMPLE.stations)
    of_model = eqx.Partial(depths_beneath, ground, *rock.as_arguments)
    variance = deviations(result, factor, of_model, AMPLE)[:, : depths.shape[1]] ** 2
    variance += ((_SMOOTHED if rock.horizon is None else HIDDEN) * depths) ** 2
    variance[0] += _among_models(found, depths[0], lambda other: _rock_depth(found, other))
    table = found.depths.copy()
    for name, spread in zip(depth_columns(rock), np.sqrt(variance), strict=True):
        table.insert(table.columns.get_loc(name) + 1, name.replace("_m", "_std_m"), spread)

    def statics(table: pd.DataFrame) -> Floats:
        return table[["static_ms", "total_ms"]].to_numpy().T

    base = chosen_base(settings.base_elevation_m, settings.base_refractor, settings.base_velocity)
    stations, real = with_room(found.model, survey)[1], real_stations(found.model, survey)
    of_model = eqx.Partial(statics_of, stations, np.asarray(settings.replacement_velocity), base)
    variance = (1e3 * deviations(result, factor, of_model, AMPLE)[:2, real]) ** 2
    variance += 1e6 * _hidden_in_statics(found)
    variance += _among_models(
        found,
        statics(found.statics),
        lambda other: statics(station_statics(other.model, survey, **settings.datum)),
    )
    static, total = np.sqrt(variance)
    return replace(
        found,
        depths_or_error=table,
        statics_or_error=found.statics.assign(static_std_ms=static, total_std_ms=total),
        appraised=True,
    )


def _covariance_factor(result: Result) -> Floats:
    here = linearized_at(result, thin=True)
    return (ExactPosterior(here) if fits_exactly(here) else Posterior(here, *_PROBING)).factor


def _hidden_in_statics(found: Interpretation) -> Floats:
    """The variance in s² from each unit's thickness, where the picks fix only its delay time.

    A unit of velocity v on ground of V can be δ thicker and faster, with the same delay. Its
    vertical time then grows by δ · v / V², and it takes the place of δ of the ground beneath.
    """
    tops, speeds = (np.asarray(a, float) for a in horizons_of(found.model, found.survey.ground))
    displaced = speeds[1:].copy()
    if found.settings.base_elevation_m is None:
        displaced[-1] = found.settings.replacement_velocity
    shares = [HIDDEN if h.contour_velocity is None else _SMOOTHED for h in found.sampled.horizons]
    slopes = speeds[:-1] / speeds[1:] ** 2 - 1 / displaced
    return np.square(shares) @ (np.diff(tops, axis=0) * slopes) ** 2


def _rock_depth(found: Interpretation, other: Result) -> Floats:
    rock = same_rock(found.rock, found.sampled, sampled_model(other))
    return depth_table(other.model, found.survey, rock).rock_depth_m.to_numpy()


def _among_models(found: Interpretation, own: Floats, value: Callable[[Result], Floats]) -> Floats:
    """The mean square difference of the other models' values from the chosen one's."""
    if found.choice is None:
        return 0 * own
    candidates, variance = found.choice.candidates, 0 * own
    for candidate, weight in zip(candidates, probabilities(candidates), strict=True):
        if candidate.fitted.result is not found.result and weight > _NEGLIGIBLE:
            other = attempt(value, candidate.fitted.result)  # it may lack the base that was named
            if not isinstance(other, Exception):
                variance = variance + weight * (other - own) ** 2
    return variance
