"""From settings to a problem and a solver. Nothing here inverts."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from diffrefr.appraisal.selection.weight_scan import RULES
from diffrefr.errors import InputError
from diffrefr.inversion import regularizers as terms
from diffrefr.inversion.defaults import (
    Anchor,
    complete_terms,
    default_regularizer,
    default_smoothness,
)
from diffrefr.inversion.losses import LOSSES
from diffrefr.inversion.names import EXACT, USUAL_SOLVER
from diffrefr.inversion.presets import textbook_error, unaided
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import REGULARIZERS
from diffrefr.inversion.solvers import SOLVERS, Solver
from diffrefr.inversion.weights import sensitivity_weights
from diffrefr.io.settings import REGULARIZER_SETTINGS, Settings
from diffrefr.models.base import Model
from diffrefr.models.families import AUTO
from diffrefr.models.family import Family
from diffrefr.models.queries import horizons_of
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.model_setup import family_for, options_for
from diffrefr.pipeline.offset_limits import offset_window, used_picks
from diffrefr.survey import Points, Survey

T = TypeVar("T")

_TIME_TERM_WEIGHTS = {
    "source_terms": "source_term_damping",
    "receiver_terms": "receiver_term_damping",
}
_SOLVER_SETTINGS = ("max_iterations", "max_seconds", "step_tolerance", "target_chi2", "batch_size")


def solver_for(settings: Settings) -> Solver:
    """The solver that the settings name. For none, or for ``exact``, this returns Gauss-Newton."""
    name = settings.solver or USUAL_SOLVER
    solver = _choose(SOLVERS | {EXACT: SOLVERS[USUAL_SOLVER]}, name, "solver")()
    solver = _configured(solver, name, settings, {n: n for n in _SOLVER_SETTINGS})
    return unaided(solver) if settings.textbook else solver


def named_solver(settings: Settings) -> Solver | None:
    """The configured solver, or None if no setting concerns the solver. With None, one descent both
    chooses the weights and fits the model."""
    silent = all(settings.value(name) is None for name in ("solver", *_SOLVER_SETTINGS))
    return None if silent and not settings.textbook else solver_for(settings)


def with_usual_solver(job: Job) -> Job:
    """Replace the exact or unnamed solver by Gauss-Newton, for jobs that call ``dr.invert``."""
    if job.settings.solver == EXACT:
        return job.with_settings(solver=USUAL_SOLVER, time_order=None)
    return job.with_settings(solver=job.settings.solver or USUAL_SOLVER)


def build_problem(job: Job, start: Model, prior: terms.Penalty | None = None) -> Problem:
    """Build a job's problem. ``prior``, if given, replaces the regularizer of the settings."""
    survey, settings, used = job.survey, job.settings, used_picks(job)
    if settings.base_refractor is not None:
        count = len(horizons_of(start, used.ground)[0]) - 1
        if not 1 <= settings.base_refractor <= count:
            raise InputError(f"base_refractor must be from 1 to {count}, the number of refractors")
    fixed, bounds = family_for(settings).constraints(start.earth, options_for(settings))
    prior = _regularizer(settings, start, survey) if prior is None else prior
    usual_error = textbook_error(survey) if settings.textbook else None
    return Problem(
        survey,
        start,
        loss=LOSSES[settings.loss](),
        regularizer=prior + terms.Sum(tuple(_boreholes(settings.boreholes or [], start))),
        data_weights=offset_window(job),
        model_weights=sensitivity_weights(start, used) if settings.sensitivity_weights else None,
        fixed=fixed,
        bounds=bounds,
        pick_error=usual_error if settings.pick_error_ms is None else settings.pick_error_ms / 1e3,
        min_pick_error=job.least_pick_error,
        log_data=settings.log_data,
        coarse_to_fine=settings.coarse_to_fine,
    )


def check_choices(settings: Settings) -> None:
    """Refuse an unknown name, or a setting that the chosen model, solver or term does not take."""
    if settings.model != AUTO:
        family_for(settings)
    _choose(LOSSES, settings.loss, "loss")
    _choose(dict.fromkeys(("evidence", *RULES)), settings.weight_rule, "weight_rule")
    _named_term(settings)
    solver_for(settings)


def weight_setting(term: terms.Term, family: Family) -> str | None:
    """The setting that holds the weight of a term, if any does."""
    if not isinstance(term, terms.ParameterTerm):
        return None
    return (_TIME_TERM_WEIGHTS if isinstance(term, Anchor) else family.weights).get(term.name)


def takes(settings: Settings, setting: str) -> bool:
    """Whether the regularizer that is named has this setting."""
    term = _choose(REGULARIZERS, settings.regularizer, "regularizer")
    return hasattr(term, REGULARIZER_SETTINGS[setting])


def _choose(options: Mapping[str, T], name: str, kind: str) -> T:
    if name not in options:
        raise InputError(f"unknown {kind} '{name}'; choose from {', '.join(options)}")
    return options[name]


def _configured(part: Any, name: str, settings: Settings, arguments: Mapping[str, str]) -> Any:
    """A copy of a solver or a regularizer term, with the settings that were given applied to it."""
    given = {
        setting: arg for setting, arg in arguments.items() if getattr(settings, setting) is not None
    }
    for setting, argument in given.items():
        if argument not in (field.name for field in fields(part)):
            raise InputError(f"{name} takes no {setting}")
    return replace(part, **{arg: getattr(settings, setting) for setting, arg in given.items()})


def _named_term(settings: Settings) -> terms.ParameterTerm | None:
    term = _choose(REGULARIZERS, settings.regularizer, "regularizer")
    part = term or terms.Sum(())
    configured = _configured(part, settings.regularizer, settings, REGULARIZER_SETTINGS)
    return term and configured


def _regularizer(settings: Settings, start: Model, survey: Survey) -> terms.Penalty:
    family, parameters, term = family_for(settings), start.parameters(), _named_term(settings)
    roughness = term and replace(term, parameter=family.main)
    if roughness is None:
        penalty: terms.Penalty = terms.Sum(())
    elif roughness.name not in parameters:  # blocks with no node that can move
        penalty = default_regularizer(start, survey)
    else:
        if settings.regularizer == "smoothness":
            usual = default_smoothness(roughness.name, start, survey)
            roughness = replace(usual, anisotropy=settings.anisotropy or usual.anisotropy)
        penalty = default_regularizer(start, survey, roughness)
    parts = complete_terms(penalty, start, survey)
    weighted = [
        replace(term, weight=getattr(settings, name))
        if (name := weight_setting(term, family))
        else term
        for term in parts
    ]
    return _textbook_terms(weighted, family) if settings.textbook else terms.Sum(tuple(weighted))


def _textbook_terms(given: list[terms.Term], family: Family) -> terms.Penalty:
    """Keep the terms whose weights are settings. This drops the weak damping and the upholes."""
    kept = [term for term in given if weight_setting(term, family)]
    if names := [weight_setting(term, family) for term in kept if term.weight is None]:
        raise InputError(
            f"the textbook method chooses no weight; set {' and '.join(map(str, names))} in a "
            "--config file, or use --regularizer none"
        )
    return terms.Sum(tuple(kept))


def _boreholes(rows: list[list[float]], start: Model) -> list[terms.Term]:
    if not all(len(row) == 5 and np.isfinite(row).all() and row[2] % 1 == 0 for row in rows):
        raise InputError("each of boreholes must be [x, y, refractor, depth_m, error_m]")
    found = list[terms.Term]()
    for refractor in sorted({int(row[2]) for row in rows}):
        x, y, _, depths, errors = np.array([row for row in rows if row[2] == refractor]).T
        ground = horizons_of(start, Points.at(x, y, 0.0))[0][0]
        found.append(
            terms.Boreholes(Points.at(x, y, ground), depths, refractor=refractor, errors=errors)
        )
    return found
