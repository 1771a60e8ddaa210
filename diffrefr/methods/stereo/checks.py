"""Warnings on a result of stereotomography that cannot be trusted, in whole or in part."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from diffrefr.inversion.result import Status
from diffrefr.methods.stereo.job import Outcome
from diffrefr.methods.stereo.picks import MAP_COLUMNS

_FEWEST_PICKS, _PICKS_PER_CELL = 100, 3
_MOST_REJECTED = 0.25
_MOST_MISFIT = 3.0  # the median, in errors. Picks that err as stated give about 0.7
_MOST_MOVEOUT = 0.02  # of the stacking velocity
_LEAST_COVERAGE = 0.6
_LEAST_ANGLE = 10.0  # degrees, of reflection
_MOST_SHORTENING = 0.02  # of an offset, by its projection onto the line


def coverage(found: Outcome) -> float:
    """The share that rays cover of the section between the picks' outermost stations, from the
    surface to the deepest scatter point."""
    section, ends = found.section, found.table[["source_x", "receiver_x"]][found.table.valid]
    between = (section.distance >= ends.min(axis=None)) & (section.distance <= ends.max(axis=None))
    above = section.elevation >= found.inverted.found.scatterers.z.min()
    inside = section.underground & between[:, None] & above
    return float((section.covered & inside).sum() / max(inside.sum(), 1))


def residual_moveout(picks: pd.DataFrame) -> tuple[float, float]:
    """By what share the picks' slopes ask for a higher stacking velocity than the model has, and
    the standard error of that share."""
    observed, residual = (
        (picks[f"receiver_slope{part}_ms_km"] - picks[f"source_slope{part}_ms_km"]).to_numpy()
        for part in ("", "_residual")
    )
    errors = np.hypot(picks.source_slope_error_ms_km, picks.receiver_slope_error_ms_km).to_numpy()
    computed, residual = (observed - residual) / errors, residual / errors
    size = max(float(np.linalg.norm(computed)), 1e-9)
    # The difference of the two slopes is in proportion to 1 / velocity².
    return float(-(computed @ residual) / size**2 / 2), float(residual.std() / size / 2)


def warnings(found: Outcome) -> list[str]:
    return [*found.picks.warnings, *_on_fit(found), *_on_coverage(found), *_on_geometry(found)]


def _on_fit(found: Outcome) -> Iterator[str]:
    result = found.inverted.found.result
    if result.status == Status.MAX_ITERATIONS:
        yield "The inversion did not converge. Raise --max-iterations."
    elif not result.converged:
        yield f"The inversion did not converge. {result.status.message}"
    rejected, count = found.inverted.found.rejected, len(found.inverted.reasons)
    if (share := sum(rejected.values()) / count) > _MOST_REJECTED:
        yield (
            f"{share:.0%} of the picks were rejected, most of them for "
            f"{max(rejected, key=rejected.__getitem__)}. Check the starting model, the depth, and "
            "whether the picks are primary reflections."
        )
    if (misfit := found.kept.misfit.median()) > _MOST_MISFIT:
        yield (
            f"The median misfit is {misfit:.1f} times the picks' errors. The errors are too small, "
            "the model is too smooth, or the picks are not primary reflections."
        )
    kept = found.kept.sort_values("time_ms")
    quarters = [kept.iloc[rows] for rows in np.array_split(np.arange(len(kept)), 4) if len(rows)]
    biased = [(*residual_moveout(picks), picks.time_ms) for picks in quarters]
    if biased := [part for part in biased if abs(part[0]) > max(_MOST_MOVEOUT, 3 * part[1])]:
        share, _, times = max(biased, key=lambda part: abs(part[0]))
        yield (
            f"Residual moveout remains: the picks from {times.min():.0f} to {times.max():.0f} ms "
            f"imply a stacking velocity {abs(share):.0%} {'higher' if share > 0 else 'lower'} "
            "than the model's. Use more picks or a lower --weight, and check for multiples."
        )


def _on_coverage(found: Outcome) -> Iterator[str]:
    section, points = found.section, found.inverted.found.scatterers
    wide, high = np.asarray(found.inverted.found.velocity.spacing, np.float64)
    sample = abs(np.diff(section.distance)[0] * np.diff(section.elevation)[0])
    cells = section.covered.sum() * sample / (wide * high)
    if len(points) < (needed := max(_FEWEST_PICKS, round(_PICKS_PER_CELL * cells))):
        yield (
            f"Only {len(points):,} picks were kept, and these cells need about {needed:,}, so the "
            "velocity depends mostly on the starting model and the regularizer. Pick more traces."
        )
    if (share := coverage(found)) < _LEAST_COVERAGE:
        yield (
            f"Rays cover only {share:.0%} of the section above the deepest reflector. The rest of "
            "the velocity comes from the starting model and the regularizer."
        )
    x = np.sort(points.x.to_numpy())
    if len(gaps := np.flatnonzero(np.diff(x) > 2 * wide)):
        widest = gaps[np.diff(x)[gaps].argmax()]
        yield (
            f"No reflection was placed between {x[widest]:.0f} and {x[widest + 1]:.0f} m along the "
            "line, so the velocity there is interpolated."
        )
    deep = points[points.z <= points.z.quantile(0.25)]
    angle = ((deep.source_angle_deg - deep.receiver_angle_deg).abs() / 2).quantile(0.95)
    if angle < _LEAST_ANGLE:
        yield (
            f"Below an elevation of {deep.z.max():.0f} m, reflection angles reach only "
            f"{angle:.0f} degrees. Such short offsets cannot separate velocity from depth."
        )


def _on_geometry(found: Outcome) -> Iterator[str]:
    picks = found.kept
    xy = picks[list(MAP_COLUMNS)].to_numpy()
    true, along = np.hypot(*(xy[:, :2] - xy[:, 2:]).T), (picks.receiver_x - picks.source_x).abs()
    if (far := true > np.median(true)).any():
        change = np.quantile(np.abs(1 - along[far] / true[far]), 0.9)
        if change > _MOST_SHORTENING:
            yield (
                f"The line is crooked: offsets along it differ from those on the map by up to "
                f"{change:.0%}, and velocities err by as much. Invert each straight part alone."
            )
