"""Checks of the arguments of a problem."""

import math
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from diffrefr.errors import InputError, require
from diffrefr.inversion.arrays import broadcast_checked, checked_weights, on_device
from diffrefr.inversion.losses import LOSSES, Loss
from diffrefr.models.base import Model
from diffrefr.models.compilation import is_staged, is_traced
from diffrefr.models.jacobian import PerPick
from diffrefr.models.queries import stations_outside
from diffrefr.survey import Survey


def check_parts(survey: Survey, start: Model, loss: Loss | None) -> None:
    require(survey, Survey, "a survey, as from dr.read_picks,")
    require(start, Model, "a starting model")
    if loss is not None:
        require(loss, Loss, "a loss such as dr.L2(), dr.Huber() or dr.Cauchy()")
        is_own = type(loss) not in LOSSES.values()
        if is_own and eqx.filter_eval_shape(loss, np.zeros(2)).shape != (2,):
            raise InputError("a loss must return the cost of each residual, and not their sum")
    if not is_staged(survey, start) and (count := stations_outside(start, survey)):
        raise InputError(f"{count} picks have a station outside the starting model")


def checked_error(error: Any) -> Array:
    array = broadcast_checked(error, (), "one pick error is needed, and")
    if not is_traced(array) and not 0 < array < math.inf:
        raise InputError(f"the pick error must be positive, not {error}")
    return on_device(array)


def checked_data_weights(values: Any, survey: Survey) -> PerPick:
    weights = checked_weights(1.0 if values is None else values, (len(survey),), "data")
    if not is_traced(weights) and not weights.any():
        raise InputError("every pick has a data weight of zero")
    return on_device(weights)
