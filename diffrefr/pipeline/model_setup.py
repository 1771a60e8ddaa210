"""From the settings of the model to a starting one, and to what holds or bounds its values."""

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.settings import Settings
from diffrefr.models.base import Model, floats
from diffrefr.models.families import FAMILIES, Family
from diffrefr.results.model_file import read_any
from diffrefr.rounding import round_figures
from diffrefr.survey import Survey

# Each with the argument that it gives the maker of a starting model.
_ARGUMENTS = {
    "refractors": "refractors",
    "velocities": "velocities",
    "start": "start",
    "node_spacing_m": "node_spacing",
    "grid_depth_m": "depth",
    "lateral_velocities": "lateral_velocities",
    "time_terms": "time_terms",
    "tracer": "tracer",
    "base_velocity": "base_velocity",
}


def family_for(settings: Settings) -> Family:
    """It refuses a setting that it has no use for."""
    if settings.model not in FAMILIES:
        raise InputError(f"unknown model '{settings.model}'; choose from {', '.join(FAMILIES)}")
    family = FAMILIES[settings.model]
    taken = inspect.signature(family.start).parameters
    for setting in settings.section("model").keys() & _ARGUMENTS.keys():
        given = getattr(settings, setting) != getattr(Settings, setting)
        if given and _ARGUMENTS[setting] not in taken:
            advice = "; add --model grid or --model blocky" * (setting == "start")
            raise InputError(f"a {family.name} model takes no {setting}{advice}")
    if settings.shared_delay_ms and not settings.time_terms:
        raise InputError("shared_delay_ms needs time_terms")
    return family


def starting_model_for(survey: Survey, settings: Settings) -> Model:
    make = family_for(settings).start
    given = {argument: getattr(settings, setting) for setting, argument in _ARGUMENTS.items()}
    lateral = np.any(settings.lateral_velocities) and not np.all(settings.fix_velocities)
    given["lateral_velocities"] = bool(lateral)
    given["start"] = None if settings.start is None else read_any(Path(settings.start), survey)
    taken = inspect.signature(make).parameters
    given = {name: value for name, value in given.items() if name in taken}
    if not settings.shared_delay_ms:
        return make(survey, **given)
    delay = settings.shared_delay_ms / 1e3
    if delay >= np.median(survey.times):
        raise InputError("shared_delay_ms is longer than most of the picks' times")
    start = make(
        replace(survey, times=np.maximum(survey.times - delay, survey.times / 10)), **given
    )
    return start.with_values({"receiver_terms": floats(np.full(len(survey.receivers), delay))})


def chosen_settings(settings: Settings, start: Model) -> dict[str, Any]:
    """Those that make a starting model again."""
    chosen = family_for(settings).chosen(start.earth)
    if settings.start is not None:  # it brings the rest
        chosen = {name: chosen[name] for name in ("depth", "base_velocity") if name in chosen}
    if settings.base_elevation_m is not None or settings.base_refractor is not None:
        chosen.pop("base_velocity", None)
    # Five figures undo float32: each value was rounded to fewer before it was used.
    return {
        setting: value if isinstance(value, int) else round_figures(value, 5).tolist()
        for setting, argument in _ARGUMENTS.items()
        if (value := chosen.get(argument)) is not None
    }


def constraints(settings: Settings, start: Model) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments ``fixed`` and ``bounds`` of a problem."""
    parameters = start.parameters()
    velocity = parameters["velocity"]
    count = None if velocity.spacing else len(velocity.values)
    held = _listed(settings, "fix_velocities", count)
    if count is None and held:
        raise InputError(f"a {settings.model} model has nothing but velocities, so none is fixed")
    fixed, bounds = {"velocity": held}, {}
    for name, setting in (("thickness", "thickness_m"), ("velocity", "velocities")):
        ends = [f"{end}_{setting}" for end in ("min", "max")]
        if given := [end for end in ends if getattr(settings, end) is not None]:
            if name not in parameters:
                raise InputError(f"a {settings.model} model takes no {given[0]}")
            size = count if name == "velocity" else len(parameters[name].values)
            bounds[name] = tuple(_listed(settings, end, size) for end in ends)
    lateral = _listed(settings, "lateral_velocities", count)
    if "variation" in parameters:
        fixed["variation"] = held | ~lateral
        low, high = bounds.get("velocity", (None, None))
        limited = (low is not None and low > 0) | (high is not None and high < np.inf)
        if (limited & ~fixed["variation"]).any():
            raise InputError("a layer whose velocity is bounded needs lateral_velocities = false")
    return fixed, bounds


def _listed(settings: Settings, name: str, count: int | None) -> Any:
    """One entry for each of ``count`` layers or blocks; for None, one for all."""
    value = getattr(settings, name)
    if isinstance(value, list) and len(value) != count:
        needed = count or "one, and no list"
        raise InputError(f"{name} has {len(value)} entries, but the model needs {needed}")
    return None if value is None else np.full(count or (), value)
