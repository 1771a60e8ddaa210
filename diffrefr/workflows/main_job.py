"""The main job: from picks and settings to a model and statics."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from diffrefr.appraisal.fit import Fit, fit_of
from diffrefr.appraisal.layers import Layers, layers_of
from diffrefr.errors import InputError
from diffrefr.inversion.defaults import Anchor, complete_terms
from diffrefr.inversion.invert import Progress, invert
from diffrefr.inversion.losses import LOSSES
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import Smoothness, Sum, Term
from diffrefr.inversion.result import Result, Status
from diffrefr.inversion.solvers import SOLVERS
from diffrefr.models.layered.model import LayeredModel
from diffrefr.models.layered.start import starting_model
from diffrefr.rounding import round_figures
from diffrefr.statics.datum import station_statics
from diffrefr.survey import Survey
from diffrefr.workflows.cautions import cautions, top_velocity_source
from diffrefr.workflows.settings import Settings

T = TypeVar("T")

_WEIGHT_SETTINGS = {
    (Smoothness, "thickness"): "thickness_smoothness",
    (Smoothness, "variation"): "velocity_smoothness",
    (Anchor, "source_terms"): "source_term_damping",
    (Anchor, "receiver_terms"): "receiver_term_damping",
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """Everything that the main job found. ``settings`` are as resolved, and repeat the run."""

    survey: Survey
    settings: Settings
    result: Result
    fit: Fit
    layers: Layers
    statics: pd.DataFrame
    top_velocity_from: str
    warnings: list[str]


def run(survey: Survey, settings: Settings, progress: Progress | None = None) -> Outcome:
    _choose({"layered": None}, settings.model, "model")
    solver = _choose(SOLVERS, settings.solver, "solver")()
    if settings.max_iterations is not None:
        solver = replace(solver, max_iterations=settings.max_iterations)
    result = invert(_problem(survey, settings), solver, progress=progress)
    if result.status is Status.NON_FINITE:
        raise InputError(f"the inversion failed. {result.status.message}")

    fit, layers = fit_of(result), layers_of(result)
    if not fit.kept.any():
        raise InputError("every pick lies over five pick errors off; raise pick_error_ms")
    settings = replace(settings, max_iterations=solver.max_iterations)
    settings = _resolved(settings, survey, result, layers)
    assert settings.datum_m is not None and settings.replacement_velocity is not None
    statics = station_statics(
        result.model,
        survey,
        datum=settings.datum_m,
        replacement_velocity=settings.replacement_velocity,
        base_elevation=settings.base_elevation_m,
        refractor=settings.base_refractor,
    )
    fixed = bool(np.ravel(settings.fix_velocities)[0])
    top = "fixed" if fixed else top_velocity_source(survey, fit, layers)
    warnings = cautions(result.status, fit, layers, statics, top)
    return Outcome(survey, settings, result, fit, layers, statics, top, warnings)


def _choose(options: Mapping[str, T], name: str, kind: str) -> T:
    if name not in options:
        raise InputError(f"unknown {kind} '{name}'; choose from {', '.join(options)}")
    return options[name]


def _problem(survey: Survey, settings: Settings) -> Problem:
    loss = _choose(LOSSES, settings.loss, "loss")()
    window = (survey.offsets >= settings.min_offset_m) & (survey.offsets <= settings.max_offset_m)
    if not window.any():
        raise InputError("no pick lies between min_offset_m and max_offset_m")
    start = starting_model(
        survey.select(window),
        settings.refractors,
        velocities=settings.velocities,
        node_spacing=settings.node_spacing_m,
        lateral_velocities=bool(np.any(settings.lateral_velocities))
        and not np.all(settings.fix_velocities),
        time_terms=settings.time_terms,
        tracer=settings.tracer,
    )
    names = start.parameters()
    layers = len(names["velocity"].values)
    if settings.base_refractor is not None and not 1 <= settings.base_refractor < layers:
        raise InputError(f"base_refractor must be from 1 to {layers - 1}, the number of refractors")
    held, lateral = (
        _per_layer(settings, n, layers) for n in ("fix_velocities", "lateral_velocities")
    )
    fixed = {"velocity": held, "variation": held | ~lateral}
    terms = [_weighted(term, settings) for term in complete_terms(None, start, survey)]
    return Problem(
        survey,
        start,
        loss=loss,
        regularizer=Sum(tuple(terms)),
        data_weights=window,
        fixed={name: mask for name, mask in fixed.items() if name in names},
        pick_error=None if settings.pick_error_ms is None else settings.pick_error_ms / 1e3,
    )


def _per_layer(settings: Settings, name: str, layers: int) -> np.ndarray:
    value = getattr(settings, name)
    if isinstance(value, list) and len(value) != layers:
        raise InputError(f"{name} has {len(value)} entries, but the model has {layers} velocities")
    return np.full(layers, value)


def _setting_of(term: Term) -> str | None:
    return _WEIGHT_SETTINGS.get((type(term), getattr(term, "parameter", "")))


def _weighted(term: Term, settings: Settings) -> Term:
    name = _setting_of(term)
    return term if name is None else replace(term, weight=getattr(settings, name))


def _resolved(settings: Settings, survey: Survey, result: Result, layers: Layers) -> Settings:
    """The settings with whatever the picks chose filled in."""
    problem, start = result.problem, result.problem.start.earth
    assert isinstance(start, LayeredModel)
    base = settings.base_refractor or start.refractors
    chosen: dict[str, Any] = {
        "velocities": start.velocity,
        "node_spacing_m": np.asarray(start.grid.extent)[0] / (len(start.surface) - 1),
        "pick_error_ms": 1e3 * np.asarray(problem.pick_error),
        "datum_m": np.round(survey.ground.z.mean()),
        "replacement_velocity": np.round(layers.mean_velocity[base], -1),
    }
    chosen |= {name: term.weight for term in problem.terms if (name := _setting_of(term))}
    # Five figures undo float32: each value was rounded to fewer before it was used.
    values: dict[str, Any] = {n: round_figures(v, 5).tolist() for n, v in chosen.items()}
    values["refractors"] = start.refractors
    return replace(settings, **{n: v for n, v in values.items() if getattr(settings, n) is None})
