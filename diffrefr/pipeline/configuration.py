"""A job's settings, from a config file, a preset, and options or keywords that overrule both."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from diffrefr.errors import InputError
from diffrefr.inversion.names import EXACT, PRESETS
from diffrefr.io.reading import File
from diffrefr.io.settings import (
    BASES,
    REGULARIZER_SETTINGS,
    SWEPT_WEIGHTS,
    WEIGHTS,
    Settings,
    checked_keywords,
)
from diffrefr.models.families import AUTO, family_named

# List settings that do not have one entry for each layer.
_NOT_LAYERS = ("boreholes", "geometry", "chosen", *REGULARIZER_SETTINGS)
# Settings whose values apply to one kind of model, and are reset when the kind changes.
_OF_ONE_MODEL = (
    "start",
    "refractors",
    "velocities",
    "node_spacing_m",
    "grid_depth_m",
    "mesh_cells",
    "time_order",
    "gradients",
    "shared_delay_ms",
    "base_velocity",
    "own",
    *WEIGHTS,
)


def configure(
    config: File | None = None,
    preset: str | None = None,
    usual: str = Settings.model,
    /,
    **options: Any,
) -> Settings:
    """The settings of a file, overruled by a preset, and by the options that are not None.

    The ``usual`` model applies if none of those names one.
    """
    options = {name: _plain(value) for name, value in options.items() if value is not None}
    model = options.get("model")
    stored = Settings(model=usual)
    if config is not None:
        stored = Settings.read(Path(config), model or usual, _own_settings)
    if isinstance(options.get("geometry"), str):
        options["geometry"] = [options["geometry"]]
    options = checked_keywords(options, lambda: _own_settings(model or stored.model))
    return overridden(stored, preset, **options).with_paths(lambda f: str(Path(f).absolute()))


def overridden(settings: Settings, preset: str | None = None, **options: Any) -> Settings:
    """Apply a preset and options to the settings, and reset any settings that they contradict."""
    if preset is not None and preset not in PRESETS:
        raise InputError(f"unknown preset '{preset}'; choose from {', '.join(PRESETS)}")
    options = PRESETS.get(preset or "", {}) | options
    stale: list[str] = []
    if options.get("model", settings.model) != settings.model:
        stale += _OF_ONE_MODEL
    elif (
        options.get("regularizer", settings.regularizer) != settings.regularizer
        and settings.model != AUTO
    ):
        family = family_named(settings.model)
        stale.append(family.weights[family.main])
    if preset is not None:
        keeps_weights = "textbook" in options  # which chooses none
        stale += (
            "shared_delay_ms",
            *(n for n in WEIGHTS if not keeps_weights or n not in SWEPT_WEIGHTS),
        )
    if "start" in options:
        stale += "refractors", "velocities", "node_spacing_m"
    count = len(options["velocities"]) - 1 if "velocities" in options else options.get("refractors")
    before = len(settings.velocities) - 1 if settings.velocities else settings.refractors
    if count is not None and before not in (None, count):
        lists = [name for name, value in vars(settings).items() if isinstance(value, list)]
        stale += "refractors", *(name for name in lists if name not in _NOT_LAYERS)
    if "weight_rule" in options:
        stale += SWEPT_WEIGHTS
    if options.keys() & BASES:
        stale += BASES
    changed = {name for name, value in options.items() if settings.value(name) != value}
    if settings.solver == EXACT and changed - set(Settings.names("statics")):
        stale += "solver", "time_order"  # it is the default wherever it can be used
    defaults = vars(Settings())
    return replace(settings, **{name: defaults[name] for name in stale}).with_values(options)


def _own_settings(model: str) -> Mapping[str, Any]:
    return {} if model == AUTO else family_named(model).own_settings


def _plain(value: Any) -> Any:
    """Paths, tuples and NumPy values, as the strings, lists and numbers that TOML has."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return dict(value) if isinstance(value, Mapping) else value
