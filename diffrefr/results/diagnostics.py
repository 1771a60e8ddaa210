"""What a user should know before trusting a result."""

import numpy as np
import pandas as pd

from diffrefr.inversion.fit import Fit
from diffrefr.inversion.result import Status
from diffrefr.models.sampling import SampledModel
from diffrefr.survey import Survey

UNDETERMINED = "undetermined"


def top_velocity_source(survey: Survey, fit: Fit, sampled: SampledModel) -> str:
    """What determines the top layer's velocity: upholes, direct arrivals, or nothing.

    An uphole from beneath the layer gives only its vertical time. A line through the origin fits
    any single offset, so direct arrivals count only if their offsets span a factor of 1.5.
    """
    depths = survey.sources.depth[survey.sources.has_uphole]
    if len(depths) and np.median(depths) < 0.9 * sampled.mean_thickness[0]:
        return "upholes"
    direct = survey.offsets[fit.kept & (sampled.branch == 0)]
    if len(direct) >= 5 and np.quantile(direct, 0.9) >= 1.5 * np.quantile(direct, 0.1):
        return "direct arrivals"
    return UNDETERMINED


def shared_delay(fit: Fit, statics: pd.DataFrame) -> float:
    """That of a typical shot and receiver together in ms, or 0 unless it is three pick errors."""
    delay = float(statics.groupby("kind").time_term_ms.median().sum())
    return delay if abs(delay) > 3e3 * np.median(fit.error) else 0.0


def result_warnings(
    status: Status, fit: Fit, sampled: SampledModel, statics: pd.DataFrame, top_velocity_from: str
) -> list[str]:
    found = [] if status.converged else [status.message]
    velocity = sampled.mean_velocity
    if top_velocity_from == UNDETERMINED:
        found.append(
            "The picks cannot determine the top velocity: there are no upholes within that layer, "
            f"and too few direct arrivals. {velocity[0]:.0f} m/s is about its upper limit, and "
            "depths and statics depend on it."
            + ("" if sampled.continuous else " If you know it, set velocities and fix_velocities.")
        )
    found += _on_the_base(sampled) if sampled.continuous else _on_refractors(fit, sampled)
    if (share := fit.rejected.sum() / fit.used.sum()) > 0.1:
        found.append(f"{share:.0%} of the picks were rejected. Check the picks and the geometry.")

    if shared := shared_delay(fit, statics):
        found.append(
            f"The time terms hold a delay of {shared:+.1f} ms that all picks share. It may be the "
            "trigger's or the picking's, or that of a layer too thin for the model."
        )
    shots = statics[statics.kind == "source"]
    if len(shots[["x", "y"]].drop_duplicates()) == 1:
        found.append("One shot point cannot tell a refractor's dip from its velocity.")
    excess = np.abs(shots.time_term_ms - shots.time_term_ms.median())
    odd = shots[excess > max(6 * np.median(excess), 3e3 * np.median(fit.error))]
    if len(odd):
        odd = odd.loc[odd.time_term_ms.abs().sort_values(ascending=False).index]
        listed = ", ".join(f"{s.id} ({s.time_term_ms:+.1f} ms)" for s in odd[:10].itertuples())
        more = f" and {len(odd) - 10} more" if len(odd) > 10 else ""
        found.append(f"Shots that may be mistimed or misplaced: {listed}{more}.")
    return found


def _on_refractors(fit: Fit, sampled: SampledModel) -> list[str]:
    found, velocity = [], sampled.mean_velocity
    arrivals = np.bincount(sampled.branch[fit.kept], minlength=len(velocity))
    for n in range(1, len(velocity)):
        if (sampled.tops[n] == sampled.tops[0]).all():  # blocks with contacts alone
            continue
        if arrivals[n] < 5:
            found.append(
                f"Refractor {n} carries {arrivals[n]} first arrivals, so its velocity and depth "
                "are not determined. Try fewer refractors."
            )
        elif velocity[n] <= velocity[n - 1]:
            found.append(f"Refractor {n} is no faster than the layer above. Try fewer refractors.")
    return found


def _on_the_base(sampled: SampledModel) -> list[str]:
    seen = sampled.volume.covered.any(axis=-1)
    missed = np.sum(seen & ~sampled.reached[0]) / max(seen.sum(), 1)
    if missed <= 1 / 3:
        return []
    return [
        f"Rays do not reach the {sampled.mean_velocity[1]:.0f} m/s contour beneath {missed:.0%} of "
        "the ground that they cross, so statics to it are uncertain. Try a lower base_velocity."
    ]
