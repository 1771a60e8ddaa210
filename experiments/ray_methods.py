"""Rays against the closed form in a gradient, a triplication behind a lens, and every way to
compute times on one complex model (Law, 2021, chapter 3)."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import diffrefr as dr
from experiments.common import Score, Study

BOX, SOURCE = ((0, 3000), (-1500, 0)), (1500.0, 0.0)


def lens(x: Any, z: Any) -> Any:
    return 2000 - 0.3 * z - 700 * np.exp(-((x - 1500) ** 2 + (z + 450) ** 2) / 220**2)


def folded(x: Any, z: Any) -> Any:
    """Folded beds in a gradient, with a fast body and a slow one."""
    beds = 1700 - 0.9 * z + 160 * np.sin((z + 110 * np.sin(x / 260)) / 75)
    bodies = ((900, 2100, -650, 230), (-450, 1150, -420, 170))
    return beds + sum(v * np.exp(-((x - a) ** 2 + (z - b) ** 2) / r**2) for v, a, b, r in bodies)


def eikonal_times(model: dr.SplineVelocity, x: Any, z: Any, cell: float) -> np.ndarray:
    """Of the grid model, from the source to buried receivers."""
    columns, depths = np.arange(0, 3000 + cell / 2, cell), np.arange(0, 1500 + cell / 2, cell)
    nodes = np.asarray(model(columns[:, None], -depths))
    grid = dr.GridModel(dr.MapGrid.at([0, 0], [3000]), 0 * columns, depths, nodes)
    buried = dr.Survey.from_arrays(np.c_[x, 0 * x, 0 * x], [SOURCE[0], 0, 0], source_depths=-z)
    return np.asarray(dr.traveltimes(replace(grid, reciprocal=True), buried), float)


def gradient(score: Score) -> None:
    """Rays are circles there. The gradient is tilted, so that both axes count."""
    slope, rng = np.array([0.2, -0.7]), np.random.default_rng(0)
    size = np.linalg.norm(slope)

    def speed(x: Any, z: Any) -> Any:
        return 1500 + slope[0] * x + slope[1] * z

    def exact(x: Any, z: Any) -> Any:
        ratio = np.hypot(x - source[0], z - source[1]) / np.sqrt(speed(x, z) * speed(*source))
        return 2 / size * np.arcsinh(size * ratio / 2)

    model, source = dr.SplineVelocity.of(speed, *BOX, 100), (1000.0, -100.0)
    rays = dr.shoot(model, source, np.linspace(-1, 1, 81), 0.45)
    x, z, t, angle, spreading = (
        np.asarray(a, float)[:, 1:] for a in (rays.x, rays.z, rays.time, rays.angle, rays.spreading)
    )
    first = np.linspace(-1, 1, 81)[:, None]
    normal, start = np.array([np.cos(first), np.sin(first)]), np.reshape(source, (2, 1, 1))
    curvature = -np.tensordot(slope, normal, 1) / speed(*source)
    away = np.array([x, z]) - start
    off = (away * normal).sum(axis=0) - curvature * (away**2).sum(axis=0) / 2
    score.check(
        "distance from the circle, over the ray's length",
        np.abs(off / np.hypot(*away)).max(),
        high=1e-4,
    )
    score.check("times, relative", np.abs(t / exact(x, z) - 1).max(), high=1e-4)
    tube = speed(x, z) * np.sinh(size * t) / size
    score.check("spreading, relative", np.abs(spreading / tube - 1).max(), high=1e-4)
    aside = rng.uniform(-15, 15, x[:, 4:].shape)
    near = x[:, 4:] + aside * np.cos(angle[:, 4:]), z[:, 4:] + aside * np.sin(angle[:, 4:])
    score.check(
        "paraxial times", np.abs(rays.paraxial_times(*near) / exact(*near) - 1).max(), high=1e-4
    )
    x, z = rng.uniform(200, 2500, 500), rng.uniform(-1200, -200, 500)
    found = dr.wavefronts(model, source, 1.0).arrivals(x, z)
    score.check("wavefront times", np.abs(found.times[:, 0] / exact(x, z) - 1).max(), high=1e-4)
    score.check("points without exactly one arrival", (found.counts != 1).sum(), high=0)


def triplication(score: Score, cell: float, ax: Axes) -> None:
    model, x = dr.SplineVelocity.of(lens, *BOX, 30), np.arange(503, 2500, 10.0)
    found = dr.wavefronts(model, SOURCE, 0.9).arrivals(x, -1400)
    score.check("arrivals behind the lens", found.counts[len(x) // 2], low=3, high=3)
    score.check(
        "points with other than one or three", (~np.isin(found.counts, (1, 3))).sum(), high=0
    )
    apart = found.times[:, 0] / eikonal_times(model, x, 0 * x - 1400, cell) - 1
    score.check("the earliest against the eikonal solver, %", 100 * np.abs(apart).max(), high=0.5)
    ax.plot(x, found.times, ".", ms=3)
    ax.set(xlabel="x (m)", ylabel="Time (s)", title="Arrivals 1400 m deep, behind a slow lens")


def comparison(score: Score, ax: Axes) -> None:
    """The reference is the eikonal solver on two fine grids, extrapolated to no cell at all."""
    model = dr.SplineVelocity.of(folded, *BOX, 25)
    x, z = (a.ravel() for a in np.meshgrid(np.arange(110, 2900, 40.0), -np.arange(110, 1400, 40.0)))
    exact = 2 * eikonal_times(model, x, z, 2.5) - eikonal_times(model, x, z, 5)

    def fan() -> Any:
        return dr.shoot(model, SOURCE, np.linspace(-1.55, 1.55, 256), 1.0)

    def nearest() -> np.ndarray:
        rays = fan()
        return np.ravel(rays.time)[
            KDTree(np.c_[np.ravel(rays.x), np.ravel(rays.z)]).query(np.c_[x, z])[1]
        ]

    methods = {
        "256 rays, the nearest point's time": nearest,
        "256 rays, paraxial": lambda: fan().paraxial_times(x, z),
        "eikonal, 25 m": lambda: eikonal_times(model, x, z, 25),
        "eikonal, 10 m": lambda: eikonal_times(model, x, z, 10),
        "wavefronts": lambda: dr.wavefronts(model, SOURCE, 1.0).arrivals(x, z).times[:, 0],
    }
    for name, method in methods.items():
        method()
        began = time.perf_counter()
        errors = 100 * np.abs(method() / exact - 1)
        print(
            f"{name}: median error {np.median(errors):.4f}%, {100 * np.mean(errors > 0.5):.1f}% of "
            f"the points over 0.5%, {np.isinf(errors).sum()} not reached, "
            f"{time.perf_counter() - began:.2f} s"
        )
    score.check("wavefronts: points within 0.5%, %", 100 * np.mean(errors < 0.5), low=99)
    fronts, grid = (
        dr.wavefronts(model, SOURCE, 1.0),
        np.meshgrid(*(np.linspace(*a, 200) for a in BOX)),
    )
    print(fronts, f"with up to {fronts.arrivals(x, z).counts.max()} arrivals")
    ax.pcolormesh(*grid, np.asarray(model(*grid)))
    ax.plot(fronts.rays.x[:, ::24], fronts.rays.z[:, ::24], "w", lw=0.7)
    ax.set(xlim=BOX[0], ylim=BOX[1], xlabel="x (m)", ylabel="Elevation (m)", title="Wavefronts")


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    figure = Figure(figsize=(12, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    gradient(score)
    triplication(score, 10 if study.quick else 5, left)
    if not study.quick:
        comparison(score, right)
    study.save(figure, "ray_methods")
    score.finish()


if __name__ == "__main__":
    main()
