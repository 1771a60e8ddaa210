"""From settings to a problem and a solver, and back."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from diffrefr.appraisal.selection.weight_scan import RULES, choose_weight
from diffrefr.errors import InputError
from diffrefr.inversion import regularizers as terms
from diffrefr.inversion.defaults import Anchor, complete_terms, default_regularizer
from diffrefr.inversion.invert import Progress, calibrate, invert
from diffrefr.inversion.losses import LOSSES
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.solvers import SOLVERS, Solver
from diffrefr.inversion.weights import k_sigma_weights, offset_weights, sensitivity_weights
from diffrefr.io.settings import REGULARIZER_SETTINGS, SWEPT_WEIGHTS, Settings
from diffrefr.models.base import Model, horizons_of
from diffrefr.pipeline.model_setup import (
    chosen_settings,
    constraints,
    family_for,
    starting_model_for,
)
from diffrefr.qc.check import FEWEST_PICKS, check_picks
from diffrefr.rounding import round_figures
from diffrefr.survey import Points, Survey

T = TypeVar("T")

# Each acts on the model's main parameter. Smoothness takes its order from that.
REGULARIZERS: dict[str, terms.ParameterTerm | None] = {
    "smoothness": terms.Smoothness(),
    "flatness": terms.Smoothness(),
    "damping": terms.Damping(),
    "total-variation": terms.TotalVariation(),
    "sparse": terms.Sparse(),
    "minimum-gradient-support": terms.MinimumGradientSupport(),
    "matern": terms.Matern(),
    "station-smoother": terms.StationSmoother(),
    "none": None,
}
_WEIGHTED = {
    "thickness": "thickness_smoothness",
    "node_depth": "thickness_smoothness",
    "variation": "velocity_smoothness",
    "velocity": "velocity_smoothness",
    "source_terms": "source_term_damping",
    "receiver_terms": "receiver_term_damping",
}
_SOLVER_SETTINGS = ("max_iterations", "max_seconds", "step_tolerance", "target_chi2", "batch_size")


def solver_for(settings: Settings) -> Solver:
    solver = _choose(SOLVERS, settings.solver, "solver")()
    return _configured(solver, settings.solver, settings, {n: n for n in _SOLVER_SETTINGS})


def prepared_problem(
    survey: Survey, settings: Settings, progress: Progress | None = None
) -> Problem:
    """The problem, after any inversions that its weight rule and its rejection of picks need."""
    problem = build_problem(survey, settings)
    given = any(getattr(settings, name) is not None for name in SWEPT_WEIGHTS)
    if settings.weight_rule in RULES and not given:
        scan = choose_weight(calibrate(problem, progress=progress), settings.weight_rule)
        if scan.rule == "discrepancy" and scan.table.score.min() > 0.1:
            raise InputError(
                f"no weight brings chi-squared to 1, only to {scan.table.chi2.min():.2f} to "
                f"{scan.table.chi2.max():.2f}; set pick_error_ms, or use another weight_rule"
            )
        if scan.at_edge and scan.factor < 1 and scan.rule != "discrepancy":
            raise InputError(
                f"{scan.rule} favours no regularization at all; use another weight_rule"
            )
        chosen = scan.result.problem
        problem = chosen.replace(
            weights={n: round_figures(chosen.weights[n], 5) for n in chosen.swept}
        )
    if settings.reject_sigma is not None:
        first = invert(problem, progress=progress)
        problem = first.problem.replace(data_weights=k_sigma_weights(first, settings.reject_sigma))
    return problem


def build_problem(survey: Survey, settings: Settings) -> Problem:
    check_choices(settings)
    window = offset_weights(survey, settings.min_offset_m, settings.max_offset_m)
    used = survey if window.all() else survey.select(window > 0)
    start = starting_model_for(used, settings)
    if settings.base_refractor is not None:
        count = len(horizons_of(start, used.ground)[0]) - 1
        if not 1 <= settings.base_refractor <= count:
            raise InputError(f"base_refractor must be from 1 to {count}, the number of refractors")
    fixed, bounds = constraints(settings, start)
    estimated = settings.pick_error_ms is None and len(used) >= FEWEST_PICKS
    return Problem(
        survey,
        start,
        loss=LOSSES[settings.loss](),
        regularizer=_regularizer(settings, start, survey),
        data_weights=window,
        model_weights=sensitivity_weights(start, used) if settings.sensitivity_weights else None,
        fixed=fixed,
        bounds=bounds,
        pick_error=None if settings.pick_error_ms is None else settings.pick_error_ms / 1e3,
        min_pick_error=check_picks(used).pick_error if estimated else None,
        log_data=settings.log_data,
        coarse_to_fine=settings.coarse_to_fine,
    )


def check_choices(settings: Settings) -> None:
    """Refuse an unknown name, or a setting that what was chosen does not have."""
    family = family_for(settings)
    for name in set(SWEPT_WEIGHTS) - {_WEIGHTED[parameter] for parameter in family.smoothed}:
        if getattr(settings, name) is not None:
            raise InputError(f"a {family.name} model takes no {name}")
    _choose(LOSSES, settings.loss, "loss")
    _choose(dict.fromkeys(("evidence", *RULES)), settings.weight_rule, "weight_rule")
    _roughness(settings)
    solver_for(settings)


def resolved(settings: Settings, problem: Problem) -> Settings:
    """The settings with whatever the picks chose for a settled problem filled in."""
    chosen = {name: term.weight for term in problem.terms if (name := _setting_of(term))}
    chosen["pick_error_ms"] = 1e3 * np.asarray(problem.pick_error)
    # Five figures undo float32: each value was rounded to fewer before it was used.
    values = {name: round_figures(value, 5).tolist() for name, value in chosen.items()}
    values |= chosen_settings(settings, problem.start)
    return replace(settings, **{n: v for n, v in values.items() if getattr(settings, n) is None})


def takes(settings: Settings, setting: str) -> bool:
    """Whether the regularizer that is named has this setting."""
    term = _choose(REGULARIZERS, settings.regularizer, "regularizer")
    return hasattr(term, REGULARIZER_SETTINGS[setting])


def _choose(options: Mapping[str, T], name: str, kind: str) -> T:
    if name not in options:
        raise InputError(f"unknown {kind} '{name}'; choose from {', '.join(options)}")
    return options[name]


def _configured(part: Any, name: str, settings: Settings, arguments: Mapping[str, str]) -> Any:
    """A solver or a term, with those of the settings that have a value."""
    given = {
        setting: arg for setting, arg in arguments.items() if getattr(settings, setting) is not None
    }
    for setting, argument in given.items():
        if argument not in (field.name for field in fields(part)):
            raise InputError(f"{name} takes no {setting}")
    return replace(part, **{arg: getattr(settings, setting) for setting, arg in given.items()})


def _roughness(settings: Settings) -> terms.ParameterTerm | None:
    term = _choose(REGULARIZERS, settings.regularizer, "regularizer")
    configured = _configured(
        term or terms.Sum(()), settings.regularizer, settings, REGULARIZER_SETTINGS
    )
    return term and replace(configured, parameter=family_for(settings).main)


def _regularizer(settings: Settings, start: Model, survey: Survey) -> terms.Penalty:
    roughness, parameters = _roughness(settings), start.parameters()
    if roughness is None:
        penalty: terms.Penalty = terms.Sum(())
    elif roughness.name not in parameters:  # blocks with no node that can move
        penalty = default_regularizer(start, survey)
    else:
        if settings.regularizer == "smoothness":
            roughness = replace(roughness, order=parameters[roughness.name].order)  # type: ignore[call-arg]
        penalty = default_regularizer(start, survey, roughness)
    parts = complete_terms(penalty, start, survey)
    weighted = [
        replace(term, weight=getattr(settings, name)) if (name := _setting_of(term)) else term
        for term in parts
    ]
    return terms.Sum((*weighted, *_boreholes(settings.boreholes or [], start)))


def _setting_of(term: terms.Term) -> str | None:
    name = _WEIGHTED.get(term.name) if isinstance(term, terms.ParameterTerm) else None
    return None if isinstance(term, Anchor) and name in SWEPT_WEIGHTS else name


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
