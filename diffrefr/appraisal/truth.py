"""The errors of a model against a known true model."""

import numpy as np

from diffrefr.errors import InputError, require
from diffrefr.inversion.fit import rms
from diffrefr.models.base import Model
from diffrefr.survey import Points, Survey

_LEVELS = 50
_BELOW_BASE = 1.2  # of the depth to the base


def model_errors(model: Model, truth: Model, survey: Survey) -> dict[str, float]:
    """Return three RMS errors beneath the receivers, with NaN for any that a model cannot give.

    They are the errors in the depth to the deepest refractor, in the vertical time down to the true
    deepest refractor, and in the velocity down to 1.2 times its depth. The last two do not need the
    two models to have the same layers.
    """
    ground = survey.receivers.ground
    errors = dict.fromkeys(("depth_error_m", "time_error_ms", "velocity_error_percent"), np.nan)
    check_truth(truth, survey)
    (x, y), top = ground.xy.T, np.asarray(ground.z, np.float64)
    base = truth.base_elevation(ground, None)
    share = _BELOW_BASE * (np.arange(_LEVELS)[:, None] + 0.5) / _LEVELS
    lattice = Points.at(x, y, top - share * (top - np.asarray(base)))
    measures = (
        lambda m: m.base_elevation(ground, None),
        lambda m: 1e3 * m.vertical_time(ground, base),
        lambda m: 100 * np.log(m.velocity_at(lattice)),
    )
    for name, measure in zip(list(errors), measures, strict=True):
        try:
            errors[name] = rms(np.asarray(measure(model) - measure(truth), np.float64))
        except NotImplementedError:
            continue
    return errors


def check_truth(truth: Model, survey: Survey) -> None:
    ground = survey.receivers.ground
    require(truth, Model, "a true model, as from dr.load_model,")
    if not np.all(truth.contains(ground)):
        raise InputError("the true model must contain every receiver")
    try:
        truth.base_elevation(ground, None)
    except NotImplementedError as error:
        raise InputError(f"the true model needs a base, and {error}") from None
