"""What a user should know before trusting a result."""

from collections.abc import Sized

import numpy as np
import pandas as pd

from diffrefr.boreholes import in_holes
from diffrefr.inversion.fit import Fit
from diffrefr.inversion.result import Result
from diffrefr.io.settings import Settings
from diffrefr.models.base import Model
from diffrefr.models.families import family_named
from diffrefr.models.jacobian import Values
from diffrefr.models.sampling import SampledModel
from diffrefr.models.time_terms import TERMS
from diffrefr.qc.check import Check
from diffrefr.survey import FASTEST_ROCK, VELOCITY_RANGE, Floats, Survey

UNDETERMINED = "undetermined"
_FEWEST_ARRIVALS = 5
_LISTED_SHOTS = 10
_VAGUE = 0.25  # of a depth: the standard deviation above which the picks say little of it


def top_velocity_source(
    survey: Survey, fit: Fit, sampled: SampledModel, start: Model, settings: Settings
) -> str:
    """What determines the top layer's velocity: the user, holes, direct arrivals, or nothing.

    An uphole from beneath the layer gives only its vertical time. A line through the origin fits
    any single offset, so direct arrivals count only if their offsets span a factor of 1.5.
    """
    if np.any(settings.fix_velocities):
        velocities = np.asarray(start.values()["velocity"])
        held = velocities[np.broadcast_to(settings.fix_velocities, velocities.shape)]
        if np.isin(sampled.velocity[0].astype(held.dtype), held).all():
            return "fixed"
    depths = survey.sources.depth[survey.sources.has_uphole]
    if len(depths) and np.median(depths) < 0.9 * sampled.mean_thickness[0]:
        return "upholes"
    if np.any(_hole_depths(survey) < sampled.mean_thickness[0]):
        return "stations in holes"
    direct = survey.distances[fit.kept & (sampled.branch == 0)]
    if len(direct) >= _FEWEST_ARRIVALS and np.quantile(direct, 0.9) >= 1.5 * np.quantile(
        direct, 0.1
    ):
        return "direct arrivals"
    return UNDETERMINED


def shared_delay(values: Values, errors: Floats, beyond: float = 0.0) -> float:
    """That of a typical shot and receiver together in a model's values, in ms, or 0 unless it is
    three of the picks' errors."""
    delay = float(sum(np.median(terms) for terms in _time_terms_ms(values))) - beyond
    return delay if abs(delay) > 3e3 * np.median(errors) else 0.0


def model_warnings(
    sampled: SampledModel, fit: Fit, settings: Settings, top_velocity_from: str
) -> list[str]:
    """Where the model is not determined, or not possible."""
    found = []
    if top_velocity_from == UNDETERMINED:
        can_fix = "fix_velocities" in family_named(settings.model).settings
        found.append(
            "The picks cannot determine the top velocity: there are no upholes within that layer, "
            f"and too few direct arrivals. {sampled.mean_velocity[0]:.0f} m/s is about its upper "
            "limit, and depths and statics depend on it."
            + " If you know it, set velocities and fix_velocities."
            * can_fix
        )
    for number, horizon in enumerate(sampled.horizons, 1):
        is_boundary = horizon.contour_velocity is None
        found += _on_boundary(sampled, number, fit) if is_boundary else _on_contour(sampled, number)
    return found + _on_impossible_velocities(sampled, settings)


def pick_warnings(result: Result, fit: Fit, survey: Survey, check: Check | None) -> list[str]:
    """What the residuals and the time terms say of the picks."""
    found = []
    if (share := fit.rejected.sum() / fit.used.sum()) > 0.1:
        found.append(f"{share:.0%} of the picks were rejected. Check the picks and the geometry.")
    if shared := shared_delay(result.solution.values, fit.error):
        found.append(
            f"The time terms hold a delay of {shared:+.1f} ms that all picks share. It may be the "
            "trigger's or the picking's, or that of a layer too thin for the model."
        )
    if len(np.unique(survey.sources.xy, axis=0)) == 1 and not len(_hole_depths(survey)):
        found.append("One shot point cannot tell a refractor's dip from its velocity.")
    terms = _time_terms_ms(result.solution.values)[0]
    excess = np.abs(terms - np.median(terms))
    odd = np.flatnonzero(excess > max(6 * np.median(excess), 3e3 * np.median(fit.error)))
    odd = odd[np.argsort(-np.abs(terms[odd]), kind="stable")]
    # Ground delays a wave in both directions alike, so only reciprocity can convict a shot.
    faults = [] if check is None else check.findings.source_id[check.findings.action == "corrected"]
    convicted = np.isin(np.array(survey.sources.ids)[odd], faults)
    for shots, text in (
        (odd[convicted], "Shots that may be mistimed or misplaced: {}."),
        (
            odd[~convicted],
            "Shots with large time terms that the checks of the picks do not confirm: {}. Those "
            "may stand for ground that the model lacks.",
        ),
    ):
        if len(shots):
            listed = [
                f"{survey.sources.ids[n]} ({terms[n]:+.1f} ms)" for n in shots[:_LISTED_SHOTS]
            ]
            more = f" and {len(shots) - len(listed)} more" if len(shots) > len(listed) else ""
            found.append(text.format(", ".join(listed) + more))
    return found


def depth_warnings(depths: pd.DataFrame, candidates: Sized | None) -> list[str]:
    """Where the depth to rock rests on the prior, and what its error bars leave out."""
    found = []
    vague = depths[depths.rock_depth_std_m > _VAGUE * depths.rock_depth_m]
    if len(vague):
        worst = vague.loc[vague.rock_depth_std_m.idxmax()]
        found.append(
            f"The depth to rock is uncertain by over {_VAGUE:.0%} beneath {len(vague):,} of the "
            f"{len(depths):,} stations, most of all at {worst.kind} {worst.id}. There it rests on "
            "the prior and on the choice of model, more than on the picks."
        )
    if candidates is None or len(candidates) < 2:
        found.append(
            "Only one kind of model was fitted, so the error bars leave out the doubt about that "
            "kind. If the ground is of another, they are too small."
        )
    return found


def _hole_depths(survey: Survey) -> Floats:
    return np.concatenate([s.depth[in_holes(s)] for s in (survey.sources, survey.receivers)])


def _time_terms_ms(values: Values) -> list[Floats]:
    """Of the sources, and of the receivers. A model without time terms gets a zero for each."""
    return [1e3 * np.asarray(values.get(name, [0.0]), np.float64) for name in TERMS]


def _on_boundary(sampled: SampledModel, number: int, fit: Fit) -> list[str]:
    if (sampled.tops[number] == sampled.tops[0]).all():  # it lies at the ground everywhere
        return []
    name, velocity = sampled.horizons[number - 1].name, sampled.mean_velocity
    if (arrivals := np.sum(sampled.branch[fit.kept] == number)) < _FEWEST_ARRIVALS:
        return [
            f"{name} carries {arrivals} first arrivals, so its velocity and depth are not "
            "determined. Try fewer refractors."
        ]
    if velocity[number] <= velocity[number - 1]:
        return [f"{name} is no faster than the layer above. Try fewer refractors."]
    return []


def _on_contour(sampled: SampledModel, number: int) -> list[str]:
    seen = sampled.volume.covered.any(axis=-1)
    missed = np.sum(seen & ~sampled.reached[number - 1]) / max(seen.sum(), 1)
    if missed <= 1 / 3:
        return []
    velocity = sampled.horizons[number - 1].contour_velocity
    return [
        f"Rays do not reach the {velocity:.0f} m/s contour beneath {missed:.0%} of the ground "
        "that they cross, so statics to it are uncertain. Try a lower base_velocity."
    ]


def _on_impossible_velocities(sampled: SampledModel, settings: Settings) -> list[str]:
    fastest = np.max(sampled.volume.velocity, initial=0.0, where=sampled.volume.covered)
    if fastest <= FASTEST_ROCK:
        return []
    at_limit = settings.replacement_velocity == VELOCITY_RANGE[1]
    return [
        f"The model reaches {fastest:,.0f} m/s where rays pass, and no rock near the surface is "
        f"faster than {FASTEST_ROCK:,.0f} m/s. The picks do not determine that velocity, as when a "
        "refractor is shot up its dip alone."
        + f" The replacement velocity is at its limit of {VELOCITY_RANGE[1]:,.0f} m/s."
        * at_limit
    ]
