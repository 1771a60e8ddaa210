"""The warnings of an interpretation. Each says what was seen, why it matters and what to do."""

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
_VAGUE = 0.25  # warn if the standard deviation of a depth exceeds this fraction of it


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
    """The time term of a typical shot plus that of a typical receiver, in ms, minus ``beyond``.
    Returns 0 unless this exceeds three pick errors."""
    delay = float(sum(np.median(terms) for terms in _time_terms_ms(values))) - beyond
    return delay if abs(delay) > 3e3 * np.median(errors) else 0.0


def model_warnings(
    sampled: SampledModel, fit: Fit, settings: Settings, top_velocity_from: str
) -> list[str]:
    """Warnings about parts of the model that are undetermined or physically impossible."""
    found = []
    if top_velocity_from == UNDETERMINED:
        can_fix = "fix_velocities" in family_named(settings.model).settings
        found.append(
            "The picks cannot determine the top velocity: there are no uphole times from within "
            "the top layer, and the direct arrivals are too few or too close in offset. The "
            f"model's {sampled.mean_velocity[0]:.0f} m/s is about an upper limit, and the depths "
            "and statics depend on it. Picks at shorter offsets, or uphole times, would measure it."
            + " If you know it, give it in the setting velocities, and hold it with fix_velocities."
            * can_fix
        )
    for number, horizon in enumerate(sampled.horizons, 1):
        is_boundary = horizon.contour_velocity is None
        found += _on_boundary(sampled, number, fit) if is_boundary else _on_contour(sampled, number)
    return found + _on_impossible_velocities(sampled, settings)


def pick_warnings(result: Result, fit: Fit, survey: Survey, check: Check | None) -> list[str]:
    """Warnings about the picks, from the residuals, the time terms and the layout of the shots."""
    found = []
    if (share := fit.rejected.sum() / fit.used.sum()) > 0.1:
        found.append(
            f"{share:.0%} of the picks were rejected as outliers, so the model does not explain "
            "them. Look in rejected.csv for a pattern by shot, receiver or offset, and check those "
            "picks and the positions of their stations."
        )
    if shared := shared_delay(result.solution.values, fit.error):
        found.append(
            f"The time terms contain a delay of {shared:+.1f} ms that all picks share. It may be a "
            "trigger delay, a bias in the picking, or a surface layer too thin for the model. In "
            "the statics, total_ms corrects for it and static_ms does not. Check time zero on the "
            "traces nearest the shots."
        )
    if len(np.unique(survey.sources.xy, axis=0)) == 1 and not len(_hole_depths(survey)):
        found.append(
            "One shot point cannot separate the dip of a refractor from its velocity, so the "
            "velocities and depths are wrong if the layers dip. Add a reverse shot from the other "
            "end of the spread."
        )
    terms = _time_terms_ms(result.solution.values)[0]
    excess = np.abs(terms - np.median(terms))
    odd = np.flatnonzero(excess > max(6 * np.median(excess), 3e3 * np.median(fit.error)))
    odd = odd[np.argsort(-np.abs(terms[odd]), kind="stable")]
    # Slow ground delays a wave equally in both directions, and a timing error does not. So a shot
    # is called mistimed only if the reciprocity check found it too.
    faults = [] if check is None else check.findings.source_id[check.findings.action == "corrected"]
    convicted = np.isin(np.array(survey.sources.ids)[odd], faults)
    for shots, text in (
        (
            odd[convicted],
            "These shots may be mistimed or misplaced: {}. Their time terms are large (positive is "
            "late), and the checks of the picks also found a fault in each. The inversion allows "
            "for these delays, but check the trigger times and positions of the shots.",
        ),
        (
            odd[~convicted],
            "These shots have large time terms, which the checks of the picks do not confirm as "
            "timing errors: {}. The delays may come from local ground that the model lacks, so "
            "depths near these shots are less certain. Check their records and field notes.",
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
    """Warnings about large error bars on the depth to rock, and about what the bars leave out."""
    found = []
    vague = depths[depths.rock_depth_std_m > _VAGUE * depths.rock_depth_m]
    if len(vague):
        worst = vague.loc[vague.rock_depth_std_m.idxmax()]
        found.append(
            f"The standard deviation of the depth to rock is over {_VAGUE:.0%} of the depth at "
            f"{len(vague):,} of the {len(depths):,} stations, and is largest at {worst.kind} "
            f"{worst.id} (x = {worst.x:.0f} m, y = {worst.y:.0f} m). At those stations the depth "
            "depends more on the regularization and the kind of model than on the picks. Quote it "
            "with its error bar, or constrain it with a known depth in the setting boreholes."
        )
    if candidates is None or len(candidates) < 2:
        found.append(
            "Only one kind of model was fitted, so the error bars do not include the uncertainty "
            "in the choice of model. They are too small if this kind does not suit the ground. "
            "Fit another kind, or another number of refractors, and compare the depths."
        )
    return found


def _hole_depths(survey: Survey) -> Floats:
    return np.concatenate([s.depth[in_holes(s)] for s in (survey.sources, survey.receivers)])


def _time_terms_ms(values: Values) -> list[Floats]:
    """The source terms and the receiver terms. A model without them gets one zero for each."""
    return [1e3 * np.asarray(values.get(name, [0.0]), np.float64) for name in TERMS]


def _on_boundary(sampled: SampledModel, number: int, fit: Fit) -> list[str]:
    if (sampled.tops[number] == sampled.tops[0]).all():  # it lies at the ground everywhere
        return []
    name, velocity = sampled.horizons[number - 1].name, sampled.mean_velocity
    if (arrivals := np.sum(sampled.branch[fit.kept] == number)) < _FEWEST_ARRIVALS:
        return [
            f"{name} gives the first arrival for {arrivals} of the picks, too few to determine its "
            "velocity and depth. Do not interpret it, and try fewer refractors."
        ]
    if velocity[number] <= velocity[number - 1]:
        return [
            f"{name} is no faster than the layer above it. Such a boundary gives no head wave, so "
            "its depth is poorly determined. Try fewer refractors."
        ]
    return []


def _on_contour(sampled: SampledModel, number: int) -> list[str]:
    seen = sampled.volume.covered.any(axis=-1)
    missed = np.sum(seen & ~sampled.reached[number - 1]) / max(seen.sum(), 1)
    if missed <= 1 / 3:
        return []
    velocity = sampled.horizons[number - 1].contour_velocity
    return [
        f"Rays do not reach the {velocity:.0f} m/s contour beneath {missed:.0%} of the ground "
        "that they cross. The picks do not determine its depth there, so statics that use it as "
        "their base are uncertain. Give a lower --base-velocity (base_velocity in Python)."
    ]


def _on_impossible_velocities(sampled: SampledModel, settings: Settings) -> list[str]:
    fastest = np.max(sampled.volume.velocity, initial=0.0, where=sampled.volume.covered)
    if fastest <= FASTEST_ROCK:
        return []
    at_limit = settings.replacement_velocity == VELOCITY_RANGE[1]
    return [
        f"The model reaches {fastest:,.0f} m/s where rays pass, but no rock near the surface is "
        f"faster than {FASTEST_ROCK:,.0f} m/s. The picks do not determine that velocity, as when a "
        "refractor is shot only up-dip. Do not rely on the model there. Check the geometry and the "
        "time unit, and add reverse shots if you can."
        + (
            f" The replacement velocity is at its limit of {VELOCITY_RANGE[1]:,.0f} m/s, so set "
            "replacement_velocity before you use the statics."
        )
        * at_limit
    ]
