"""Slope picks from records over wedges of four layers, inverted from a constant gradient, and
``diffrefr stereo`` on the line of ``diffrefr demo-records``."""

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
from diffrefr import cli
from diffrefr.methods.stereo.tomography import Stereo
from diffrefr.pipeline.demo.records import LINE_DATUM, LINE_VELOCITY, REFLECTORS, pocket_line
from diffrefr.traces.matching import by_traces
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


def demo_layers() -> tuple[np.ndarray, np.ndarray]:
    """The interval velocities and depths of the demo line's layers, by Dix's equation.

    Its stacking velocities belong to the ground with its weathering, which statics replace.
    """
    (model, survey), (times, speeds, _) = pocket_line(), np.array(REFLECTORS).T
    table = dr.station_statics(model, survey, datum=LINE_DATUM, replacement_velocity=LINE_VELOCITY)
    delay = -by_traces(survey, table.total_ms.to_numpy() / 1e3).mean()
    weathering = 600.0
    thickness = delay / 2 / (1 / weathering - 1 / LINE_VELOCITY)
    squares = speeds**2 * (times + delay) + 2 * thickness * (LINE_VELOCITY - weathering)
    velocities = np.sqrt(np.diff(squares, prepend=0) / np.diff(times, prepend=0))
    return velocities, np.cumsum(velocities * np.diff(times, prepend=0) / 2)


def demo_line(folder: Path) -> None:
    """Run the commands of docs/guides/stereotomography.md, and print the errors of their result."""
    records, picks, statics, out = (folder / n for n in ("demo.sgy", "picks.csv", "near", "deep"))
    for words in (
        ("demo-records", "--out", records),
        ("pick", records, "--out", picks),
        ("invert", picks, "--out", statics),
        ("stereo", records, "--statics", statics / "statics.csv", "--out", out),
    ):
        try:
            cli.main([str(word) for word in words])
        except SystemExit as stop:
            if stop.code:
                raise
    velocities, depths = demo_layers()
    bars, grid = (pd.read_csv(out / f"stereo_{name}.csv") for name in ("reflectors", "velocity"))
    errors = 100 * ((LINE_DATUM - bars[["elevation_m"]].to_numpy()) / depths - 1)
    layer = np.abs(errors).argmin(axis=1)
    grid = grid[grid.covered == 1]
    slowness = (1 / grid.velocity_m_s).groupby(depths.searchsorted(LINE_DATUM - grid.elevation_m))
    found = {
        "depth_m": depths,
        "depth_error_%": [errors[layer == n, n].mean() for n in range(len(depths))],
        "velocity": velocities,
        "velocity_error_%": 100 * (1 / slowness.mean().to_numpy()[: len(depths)] / velocities - 1),
    }
    print(pd.DataFrame(found).round(1).to_string(index=False))
    print(f"Dips err by {np.sqrt(np.mean(bars.dip_deg**2)):.1f}°")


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
    with tempfile.TemporaryDirectory() as scratch:
        demo_line(Path(scratch))
    score.finish()


if __name__ == "__main__":
    main()
