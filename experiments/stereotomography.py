"""Slope picks from records over wedges of four layers, inverted from a constant gradient."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay

import diffrefr as dr
from diffrefr.methods.stereo.tomography import Stereo
from experiments.common import Score, Study
from experiments.wedge import LAW, LENGTH, OTHERS, Wedge

SMOOTHING = 100.0  # m, about a wavelength: the standard deviation of a Gaussian on the slowness


def velocity_errors(
    wedge: Wedge, velocity: dr.SplineVelocity, picks: pd.DataFrame, points: np.ndarray
) -> np.ndarray:
    """In percent, everywhere between the stations and the scatter points."""
    x, z = np.meshgrid(np.arange(-500, 4501, 20.0), np.arange(400, -1800, -10.0), indexing="ij")
    smooth = 1 / gaussian_filter(1 / wedge.velocity(x, z), (SMOOTHING / 20, SMOOTHING / 10))
    ends = np.vstack([points, picks[["source_x", "source_z"]], picks[["receiver_x", "receiver_z"]]])
    passed = Delaunay(ends).find_simplex(np.stack([x, z], axis=-1)) >= 0
    return 100 * np.abs(np.asarray(velocity(x, z)) / smooth - 1)[passed]


def cost(picks: pd.DataFrame) -> float:
    """Seconds for a step of 100 conjugate gradients, once compiled."""
    solver = dr.GaussNewton(inner_iterations=100, inner_tolerance=0, max_iterations=3, cooling=1.0)
    seconds = dr.stereotomography(picks, solver=solver).result.history.seconds
    return float(np.diff(seconds)[:2].min())


def judged(score: Score, wedge: Wedge, seed: int) -> tuple[pd.DataFrame, Stereo]:
    with tempfile.TemporaryDirectory() as scratch:
        wedge.write_records(path := Path(scratch, "wedge.sgy"), seed=seed)
        picks = dr.pick_slopes(dr.read_records(path), muted=True)
    began = time.perf_counter()
    found = dr.stereotomography(picks)
    print(found, f"of {len(picks)} picks in {time.perf_counter() - began:.0f} s;", found.rejected)
    points = found.scatterers[["x", "z"]].to_numpy()
    for name, velocity in (
        ("start", found.result.problem.start.velocity),
        ("result", found.velocity),
    ):
        errors = velocity_errors(wedge, velocity, picks, points)
        rms, within = np.sqrt(np.mean(errors**2)), 100 * np.mean(errors <= 3)
        print(
            f"{name}: RMS {rms:.2f}%, at most {errors.max():.2f}%, {within:.0f}% of the area "
            "within 3%"
        )
    score.check("velocity, RMS error, %", rms, high=3)
    score.check("velocity, largest error, %", errors.max(), high=3)
    apart = 100 * np.abs(points[:, 1:] / wedge.bases(points[:, 0]) - 1)
    dips = found.scatterers.dip_deg - np.degrees(np.arctan(wedge.dips[apart.argmin(axis=1)]))
    apart = apart.min(axis=1)
    print(
        f"{100 * np.mean(apart <= 2):.1f}% of the points are within 2%; dips err by "
        f"{dips.std():.1f}°"
    )
    score.check("scatter points, RMS error in depth, %", np.sqrt(np.mean(apart**2)), high=2)
    score.check("scatter points, largest error in depth, %", apart.max(), high=2)
    return picks, found


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    picks, found = judged(score, LAW, 0)
    score.check("a step's time for four times the picks", cost(picks) / cost(picks[::4]), high=5)
    figure = Figure(figsize=(10, 4), layout="constrained")
    ax = dr.plot.dip_bars(found, figure.subplots())
    ax.plot([0, LENGTH], LAW.bases(np.array([0, LENGTH])), "r", lw=0.5)
    study.save(figure, "stereotomography")
    for number, wedge in enumerate(OTHERS, 1):
        print(f"Other wedge {number}")
        judged(score, wedge, number)
    score.finish()


if __name__ == "__main__":
    main()
