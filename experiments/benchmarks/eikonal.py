"""Times for many shots, against eikonalfm, fteikpy, scikit-fmm and ttcrpy, all on one core.

Each solver gets the cheapest of a ladder of grids, with square or flat cells, on which its RMS
error is within a bound. Ours must then be as accurate as the fastest of them. Stations stand on the
nodes of every grid, which some peers need. Peers are timed on a few shots, and no compiling counts.
ttcrpy needs an OpenCL loader, such as Debian's ocl-icd-libopencl1.
"""

import os

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before any library counts the cores

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import eikonalfm
import fteikpy
import jax
import numpy as np
import skfmm
from ttcrpy import rgrid

import diffrefr as dr
from diffrefr.models.compilation import quick_jit
from experiments.common import Score

Profile = Callable[[np.ndarray], np.ndarray]
EARTHS: dict[str, tuple[Profile, float]] = {  # with the bound on the error, %
    "gradient": (lambda z: 1000 + 5 * z, 0.1),
    "weathered": (lambda z: 600 + 900 * (1 + np.tanh((z - 20) / 6)) + 2 * z, 1.0),
}
DEPTH, REACH, SAMPLE, PATIENCE = 200.0, 640.0, 4, 6.0  # m, m, shots, s
# Cells between receivers, rows, and the order of the times.
OURS = list(product((1, 2, 3, 4, 6), (6, 9, 12, 16, 24, 32), (1, 2)))
MOST_NODES = 800  # for each receiver, on the finest mesh
DIVISIONS, FLATNESS = (1, 2, 3, 4, 6, 8, 12, 16, 24), (1, 2, 4, 8)


class Case(NamedTuple):
    size: tuple[float, ...]
    interval: float  # of the receivers
    shots: np.ndarray
    profile: Profile

    def receivers(self, shot: np.ndarray) -> np.ndarray:
        axes = [np.arange(0, side + 1, self.interval) for side in self.size]
        every = np.array(list(product(*axes)))
        offset = np.linalg.norm(every - shot, axis=1)
        return every[(offset > 0) & (offset <= REACH)]

    def error(self, shots: np.ndarray, times: np.ndarray) -> float:
        """Against the earliest of the rays that run level at each depth, by τ(p). RMS, in %."""
        offset = np.concatenate([np.linalg.norm(self.receivers(s) - s, axis=1) for s in shots])
        z = DEPTH * np.linspace(0, 1, 1500) ** 2
        p = 1 / self.profile(z)
        tau = 2 * np.trapezoid(np.sqrt(np.maximum(p**2 - p[:, None] ** 2, 0)), z)
        offset, place = np.unique(offset, return_inverse=True)
        exact = np.min(tau + p * offset[:, None], axis=1)[place]
        return 100 * float(np.sqrt(np.mean((times / exact - 1) ** 2)))


class Run(NamedTuple):
    seconds: float  # for all shots
    error: float
    name: str


def peer_times(name: str, case: Case, steps: np.ndarray, shots: np.ndarray) -> np.ndarray:
    axes = [
        np.arange(0, side + h / 2, h) for side, h in zip((*case.size, DEPTH), steps, strict=True)
    ]
    shape, times = tuple(map(len, axes)), []
    nodes = np.ascontiguousarray(np.broadcast_to(case.profile(axes[-1]), shape))
    cells = np.broadcast_to(case.profile(axes[-1][1:] - steps[-1] / 2), np.subtract(shape, 1))
    if name.startswith("ttcrpy"):
        kind = rgrid.Grid2d if len(shape) == 2 else rgrid.Grid3d
        grid = kind(*axes, cell_slowness=False, method=name.split()[1], tt_from_rp=False)
        grid.set_slowness(1 / nodes)
    for shot in shots:
        source, ends = np.append(shot, 0), np.pad(case.receivers(shot), ((0, 0), (0, 1)))
        at, index = (tuple(np.round(a / steps).astype(int).T) for a in (source, ends))
        distance = np.linalg.norm(ends - source, axis=1)
        if name.startswith("eikonalfm"):
            field = eikonalfm.factored_fast_marching(nodes, at, steps, int(name[-1]))
            times.append(field[index] * distance)
        elif name == "scikit-fmm":
            front = np.ones(shape)
            front[at] = 0
            times.append(skfmm.travel_time(front, nodes, steps)[index])
        elif name == "fteikpy":  # which puts depth first
            kind = fteikpy.Eikonal2D if len(shape) == 2 else fteikpy.Eikonal3D
            solver = kind(np.moveaxis(cells, -1, 0).copy(), np.roll(steps, 1))
            times.append(np.moveaxis(solver.solve(np.roll(source, 1)).grid, 0, -1)[index])
        else:
            times.append(grid.raytrace(source[None], ends))
    return np.concatenate(times)


def ours(case: Case, divisions: int, rows: int, order: int) -> tuple[dr.GridModel, dr.Survey]:
    shape = [round(side / case.interval * divisions) + 1 for side in case.size]
    depths = 40 * np.expm1(np.linspace(0, np.log1p(DEPTH / 40), rows))
    grid = dr.MapGrid.at([0, 0], case.size)
    model = dr.GridModel(grid, np.zeros(shape), depths, case.profile(depths), order=order)
    ends = [case.receivers(shot) for shot in case.shots]
    ends = np.repeat(case.shots, [len(e) for e in ends], axis=0), np.vstack(ends)
    survey = dr.Survey.from_arrays(*(np.pad(e, ((0, 0), (0, 3 - e.shape[1]))) for e in ends))
    return model, jax.device_put(survey)


def timed(function: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = jax.block_until_ready(function())
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def peer_runs(case: Case, bound: float) -> Iterator[Run]:
    """Each solver's first grid, by the number of its nodes, that is within the bound."""
    shots, axes = case.shots[:: len(case.shots) // SAMPLE + 1], len(case.size)
    ladder = sorted(product(DIVISIONS, FLATNESS), key=lambda g: g[0] ** (axes + 1) * g[1])
    for name in ("eikonalfm 2", "eikonalfm 1", "fteikpy", "scikit-fmm", "ttcrpy FSM", "ttcrpy SPM"):
        for number, (divisions, flatness) in enumerate(ladder):
            if name.startswith("ttcrpy") and flatness > 1 and (axes == 2 or name.endswith("FSM")):
                continue  # it needs square cells there
            steps = case.interval / divisions / np.array([1] * axes + [flatness])
            solve = partial(peer_times, name, case, steps, shots)
            seconds, times = timed(solve, 1 if number else 2)
            if (error := case.error(shots, times)) <= bound:
                seconds = min(seconds, timed(solve, 2)[0]) * len(case.shots) / len(shots)
                yield Run(seconds, error, f"{name} at {steps[0]:.3g} by {steps[-1]:.3g} m")
                break
            if seconds > PATIENCE / 4:
                print(f"  {name}: still {error:.2f}% at {seconds / len(shots):.2f} s a shot")
                break


def cheapest(case: Case, needed: float) -> tuple[dr.GridModel, dr.Survey, float]:
    """Our grid with the fewest nodes that is within an error, or else the most exact one."""

    def nodes(grid: tuple[int, int, int]) -> int:
        return (grid[0] * grid[2]) ** len(case.size) * grid[1] * grid[2]

    tried, shots = {}, case.shots[:: len(case.shots) // SAMPLE + 1]
    for grid in sorted((g for g in OURS if nodes(g) <= MOST_NODES), key=nodes):
        # Compiling takes far longer than a few shots do, so the search runs at its lowest level.
        times = rough_times(*ours(case._replace(shots=shots), *grid))
        tried[grid] = case.error(shots, np.asarray(times))
        if tried[grid] <= needed:
            break
    model, survey = ours(case, *min(tried, key=tried.__getitem__))
    return model, survey, min(tried.values())


rough_times = quick_jit(0)(lambda model, survey: model.traveltimes(survey))


def main() -> None:
    score = Score()
    layouts = {
        "2D": ((2560.0,), 20.0, 20.0 * np.arange(128)[:, None]),
        "3D": ((640.0, 640.0), 40.0, 40.0 + 80.0 * np.array(list(np.ndindex(8, 8)))),
    }
    for (kind, layout), (earth, (profile, bound)) in product(layouts.items(), EARTHS.items()):
        case = Case(*layout, profile)
        print(f"{kind}, {earth}, {len(case.shots)} shots, to {bound}%")
        runs = sorted(peer_runs(case, bound))
        for run in runs:
            print(f"  {run.name}: {run.seconds:.3f} s, {run.error:.3f}%")
        needed = runs[0].error if runs else bound
        model, survey, error = cheapest(case, needed)
        seconds = timed(partial(dr.traveltimes, model, survey))[0]
        gradient = jax.jit(jax.grad(lambda model, survey: dr.traveltimes(model, survey).sum()))
        print(f"  diffrefr on {model.velocity.shape} nodes, order {model.order}: {seconds:.3f} s")
        score.check("  its error, %", error, high=needed)
        if runs:
            score.check(
                "  times faster than the fastest",
                runs[0].seconds / seconds,
                low=3 if earth == "weathered" else 1,
            )
        cost = timed(partial(gradient, model, survey))[0] / seconds
        score.check("  a gradient, in forward solves", cost, high=3)
    score.finish()


if __name__ == "__main__":
    main()
