"""A model on columns without its picks, as when it has been loaded from a file."""

import pkgutil

from diffrefr.errors import InputError
from diffrefr.models.base import Model
from diffrefr.models.families import family_of
from diffrefr.models.sampling import SampledModel, Stored

_RESTORERS = {
    "layered": "diffrefr.models.layered.sampling:restored",
    "grid": "diffrefr.models.grid.sampling:restored",
    "blocky": "diffrefr.models.blocky.sampling:restored",
    "interfaces": "diffrefr.models.interfaces.sampling:restored",
}


def holds_coverage(model: Model, stored: Stored) -> bool:
    """Whether :func:`restored` can tell what the rays reached."""
    return family_of(model).name in _RESTORERS and "coverage" in stored


def restored(model: Model, stored: Stored) -> SampledModel:
    """With the ray coverage that its file holds. Without any, all of it counts as reached."""
    if (name := family_of(model).name) not in _RESTORERS:
        raise InputError(f"a {name} model needs its picks for this; give its result or its folder")
    return pkgutil.resolve_name(_RESTORERS[name])(model.earth, stored)
