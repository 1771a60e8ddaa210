"""A model of any family, with its time terms, to and from the variables of ``model.nc``."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from diffrefr.errors import InputError
from diffrefr.models.base import Model, amended
from diffrefr.models.families import FAMILIES, family_named, family_of
from diffrefr.models.netcdf_layout import NetCDFLayout, variable
from diffrefr.models.sampling import SampledModel
from diffrefr.models.time_terms import TimeTerms
from diffrefr.models.water import as_arrays, water_of
from diffrefr.survey import Points, Water

_KINDS = "source", "receiver"
_WATER = "water_level_m", "water_velocity"


def to_netcdf(model: Model, sampled: SampledModel | None) -> NetCDFLayout:
    family = family_of(model)
    variables, coordinates, attributes = family.to_netcdf(model.earth, sampled)
    if isinstance(model, TimeTerms):
        places, terms = (model.sources, model.receivers), (model.source_terms, model.receiver_terms)
        for kind, points, term in zip(_KINDS, places, terms, strict=True):
            for name, values in zip("xyz", (*points.xy.T, points.z), strict=True):
                variables[f"{kind}_{name}"] = variable((kind,), values, "m", f"{kind} {name}")
            delays = 1e3 * np.asarray(term, float)
            variables[f"{kind}_term"] = variable((kind,), delays, "ms", "time term, positive late")
    if (water := water_of(model)) is not None:
        attributes = attributes | dict(zip(_WATER, map(float, water), strict=True))
    return NetCDFLayout(variables, coordinates, {"model": family.name} | attributes)


def from_netcdf(arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> Model:
    if (name := attributes["model"]) not in FAMILIES:
        raise InputError(f"it holds a '{name}' model; upgrade diffrefr to read it")
    if not all(np.isfinite(values).all() for values in arrays.values()):
        raise InputError("it holds values that are not finite")
    earth = family_named(name).from_netcdf(arrays, attributes)
    if _WATER[0] in attributes:
        earth = amended(earth, water=as_arrays(Water(*(attributes[name] for name in _WATER))))
    if "source_term" not in arrays:
        return earth
    places = [Points.at(*(arrays[f"{kind}_{name}"] for name in "xyz")) for kind in _KINDS]
    terms = [arrays[f"{kind}_term"] / 1e3 for kind in _KINDS]
    return TimeTerms(earth, *jax.device_put((*places, *terms)))
