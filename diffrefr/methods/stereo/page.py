"""The page of ``diffrefr stereo``."""

from functools import partial
from typing import Any

import numpy as np

from diffrefr.methods.stereo.job import Outcome
from diffrefr.report.figures import stereo_plots as plots
from diffrefr.report.pages.html import image, page


def overview(summary: dict[str, Any]) -> dict[str, str]:
    """The main entries of the summary in words, for the page and the terminal."""
    rms, used, picking = summary["rms"], summary["inversion"], summary["picking"]
    lines = {"Picks": f"{summary['kept']:,} of {summary['picks']:,} kept"}
    if rejected := summary["rejected"]:
        lines["Rejected"] = "; ".join(f"{why}: {count:,}" for why, count in rejected.items())
    if picking:
        lines["Picking"] = (
            f"{picking['traces']:,} traces, apparent velocities over "
            f"{picking['slowest_velocity']:.0f} m/s, semblance over {picking['min_semblance']:g}"
        )
    low, high = summary["velocity_range"]
    return lines | {
        "Start": f"{used['start_velocity']:.0f} m/s, rising by "
        f"{used['start_gradient_per_s']:.2f} m/s per m, to a depth of {used['depth_m']:.0f} m",
        "Cells": f"up to {used['cell_width_m']:.4g} m wide and {used['cell_height_m']:.4g} m high",
        "Regularizer": f"{used['regularizer']}, weight {used['weight']:.4g}",
        "Solver": f"{used['solver']}: {summary['status'].replace('_', ' ')} after "
        f"{' + '.join(map(str, summary['iterations']))} iterations",
        "RMS residuals": f"time {rms['time_residual_ms']:.2g} ms, source slope "
        f"{rms['source_slope_residual_ms_km']:.3g} ms/km, receiver slope "
        f"{rms['receiver_slope_residual_ms_km']:.3g} ms/km",
        "RMS misfit": f"{rms['misfit']:.2f} times the picks' errors",
        "Velocity": f"{low:.0f} to {high:.0f} m/s where rays pass",
        "Ray coverage": f"{summary['coverage']:.0%} of the section above the deepest reflector",
    }


def render(found: Outcome, summary: dict[str, Any]) -> bytes:
    section, stereo = found.section, found.inverted.found
    start = stereo.result.problem.start.velocity  # type: ignore[attr-defined]
    initial = np.asarray(start(section.distance[:, None], section.elevation))
    objectives = [result.history.objective for result in found.inverted.passes]
    sections = {
        "Section": [
            image(
                "Velocity, with a dip bar at each scatter point. It is blank where no ray passes.",
                partial(plots.velocity_section, section, stereo.scatterers),
                wide=True,
            ),
            image(
                "Ray coverage of the picks that were kept.",
                partial(plots.ray_counts, section),
                wide=True,
            ),
        ],
        "Fit": [
            image(
                "Each pick at its midpoint and time, coloured by its misfit.",
                partial(plots.pick_misfits, found.table),
                wide=True,
            ),
            image(
                "Slope residuals of the picks that were kept. A trend with offset means a wrong "
                "velocity.",
                partial(plots.slope_residuals, found.kept),
            ),
            image(
                "Residuals of the picks that were kept, divided by their errors.",
                partial(plots.residual_histograms, found.kept),
            ),
        ],
        "Convergence": [
            image(
                "The lowest objective so far. The second pass leaves out picks that do not fit.",
                partial(plots.passes, objectives),
            ),
            image(
                "Velocity by elevation where rays pass, at the start and at the end.",
                partial(plots.velocity_profile, section, initial),
            ),
        ],
    }
    return page(
        "stereo.html",
        title=found.picks.name,
        warnings=summary["warnings"],
        notes=summary["notes"],
        lines=overview(summary),
        sections=sections,
    )
