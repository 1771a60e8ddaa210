"""From settings to a problem and a solver, and back."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from diffrefr.appraisal.weight_scan import RULES, choose_weight
from diffrefr.appraisal.weights import k_sigma_weights, offset_weights, sensitivity_weights
from diffrefr.errors import InputError
from diffrefr.inversion import regularizers as terms
from diffrefr.inversion.defaults import Anchor, complete_terms, default_regularizer
from diffrefr.inversion.invert import Progress, calibrate, invert
from diffrefr.inversion.losses import LOSSES
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.solvers import SOLVERS, Solver
from diffrefr.models.base import Model
from diffrefr.models.layered.model import LayeredModel
from diffrefr.models.layered.start import starting_model
from diffrefr.rounding import round_figures
from diffrefr.survey import Points, Survey
from diffrefr.workflows.settings import REGULARIZER_SETTINGS, SWEPT_WEIGHTS, WEIGHTS, Settings

T = TypeVar("T")

REGULARIZERS: dict[str, terms.ParameterTerm] = {
    "smoothness": terms.Smoothness("thickness", order=2),
    "flatness": terms.Smoothness("thickness", order=1),
    "damping": terms.Damping("thickness"),
    "total-variation": terms.TotalVariation("thickness"),
    "sparse": terms.Sparse("thickness"),
    "minimum-gradient-support": terms.MinimumGradientSupport("thickness"),
    "matern": terms.Matern("thickness"),
    "station-smoother": terms.StationSmoother("thickness"),
}
_WEIGHTED = dict(
    zip(("thickness", "variation", "source_terms", "receiver_terms"), WEIGHTS, strict=True)
)
_SOLVER_SETTINGS = ("max_iterations", "max_seconds", "step_tolerance", "target_chi2", "batch_size")


def solver_for(settings: Settings) -> Solver:
    solver = _choose(SOLVERS, settings.solver, "solver")()
    return _configured(solver, settings.solver, settings, {n: n for n in _SOLVER_SETTINGS})


def prepared_problem(
    survey: Survey, settings: Settings, progress: Progress | None = None
) -> Problem:
    """The problem, after any inversions that its weight rule and its rejection of picks need."""
    problem = problem_for(survey, settings)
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


def problem_for(survey: Survey, settings: Settings) -> Problem:
    check_choices(settings)
    window = offset_weights(survey, settings.min_offset_m, settings.max_offset_m)
    used = survey.select(window > 0)
    start = starting_model(
        used,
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
    held, lateral = (_listed(settings, n, layers) for n in ("fix_velocities", "lateral_velocities"))
    fixed = {"velocity": held, "variation": held | ~lateral}
    return Problem(
        survey,
        start,
        loss=LOSSES[settings.loss](),
        regularizer=_regularizer(settings, start, survey),
        data_weights=window,
        model_weights=sensitivity_weights(start, used) if settings.sensitivity_weights else None,
        fixed={name: mask for name, mask in fixed.items() if name in names},
        bounds=_bounds(settings, ~fixed["variation"]),
        pick_error=None if settings.pick_error_ms is None else settings.pick_error_ms / 1e3,
        log_data=settings.log_data,
        coarse_to_fine=settings.coarse_to_fine,
    )


def check_choices(settings: Settings) -> None:
    """Refuse an unknown name, or a setting that what was chosen does not have."""
    _choose({"layered": None}, settings.model, "model")
    _choose(LOSSES, settings.loss, "loss")
    _choose(dict.fromkeys(("evidence", *RULES)), settings.weight_rule, "weight_rule")
    _roughness(settings)
    solver_for(settings)


def resolved(settings: Settings, problem: Problem) -> Settings:
    """The settings with whatever the picks chose for a settled problem filled in."""
    start = problem.start.earth
    assert isinstance(start, LayeredModel)
    chosen: dict[str, Any] = {
        "velocities": start.velocity,
        "node_spacing_m": np.asarray(start.grid.extent)[0] / (len(start.surface) - 1),
        "pick_error_ms": 1e3 * np.asarray(problem.pick_error),
    }
    chosen |= {name: term.weight for term in problem.terms if (name := _setting_of(term))}
    # Five figures undo float32: each value was rounded to fewer before it was used.
    values: dict[str, Any] = {n: round_figures(v, 5).tolist() for n, v in chosen.items()}
    values["refractors"] = start.refractors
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


def _roughness(settings: Settings) -> terms.Term:
    term = _choose(REGULARIZERS, settings.regularizer, "regularizer")
    return _configured(term, settings.regularizer, settings, REGULARIZER_SETTINGS)


def _regularizer(settings: Settings, start: Model, survey: Survey) -> terms.Penalty:
    parts = complete_terms(default_regularizer(start, survey, _roughness(settings)), start, survey)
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
    earth, found = start.earth, list[terms.Term]()
    assert isinstance(earth, LayeredModel)
    for refractor in sorted({int(row[2]) for row in rows}):
        x, y, _, depths, errors = np.array([row for row in rows if row[2] == refractor]).T
        ground = np.asarray(earth.grid.sample(earth.surface[None], Points.at(x, y, 0.0))[0])
        found.append(
            terms.Boreholes(Points.at(x, y, ground), depths, refractor=refractor, errors=errors)
        )
    return found


def _bounds(settings: Settings, lateral: np.ndarray) -> dict[str, tuple[Any, Any]]:
    bounds = {}
    for name, setting, count in (
        ("thickness", "thickness_m", len(lateral) - 1),
        ("velocity", "velocities", len(lateral)),
    ):
        low, high = (_listed(settings, f"{end}_{setting}", count) for end in ("min", "max"))
        if low is not None or high is not None:
            bounds[name] = low, high
    low, high = bounds.get("velocity", (None, None))
    limited = (low is not None and low > 0) | (high is not None and high < np.inf)
    if (limited & lateral).any():
        raise InputError("a layer whose velocity is bounded needs lateral_velocities = false")
    return bounds


def _listed(settings: Settings, name: str, count: int) -> Any:
    value = getattr(settings, name)
    if isinstance(value, list) and len(value) != count:
        raise InputError(f"{name} has {len(value)} entries, but the model needs {count}")
    return None if value is None else np.full(count, value)
