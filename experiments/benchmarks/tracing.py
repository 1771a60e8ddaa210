"""Tracing, and the whole job, on prairie3d against the scalar Numba loop."""

import tempfile
import time
from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import numpy as np

import diffrefr as dr
from experiments.benchmarks.processes import run_python
from experiments.benchmarks.scalar_tracer import scalar_tracer
from experiments.common import PRAIRIE, Score, require_data


def median_seconds(*jobs: Callable[[], object]) -> np.ndarray:
    """Jobs take turns, so that a busy spell slows them alike. The first round compiles."""
    seconds = np.empty((12, len(jobs)))
    for turn, index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        jax.block_until_ready(jobs[index]())
        seconds[turn, index] = time.perf_counter() - start
    return np.median(seconds[1:], axis=0)


def main() -> None:
    require_data()
    score, picks = Score(), PRAIRIE / "picks.csv.gz"
    survey = dr.read_picks(picks)
    linearize = eqx.filter_jit(dr.LayeredModel.linearize)
    for name, lateral in (("uniform velocities", False), ("lateral velocities", True)):
        earth = dr.starting_model(survey, lateral_velocities=lateral).earth
        scalar, inputs = scalar_tracer(earth, survey), (earth, jax.device_put(survey))
        apart = 1e3 * np.abs(scalar() - np.asarray(dr.traveltimes(*inputs))).max()
        baseline, times, both = median_seconds(
            scalar, partial(dr.traveltimes, *inputs), partial(linearize, *inputs)
        )
        print(f"{name}: baseline {baseline:.3f} s, times {times:.3f} s, with Jacobian {both:.3f} s")
        score.check("  largest difference from the baseline, ms", apart, high=0.01)
        score.check("  baseline over times", baseline / times, low=2)
        score.check("  times with Jacobian over times", both / times, high=2)

    with tempfile.TemporaryDirectory() as out:
        cost = run_python(
            "-m", "diffrefr", "invert", str(picks), "--out", out, cache=f"{out}/cache"
        )
    score.check(
        f"whole job, cold, {cost.seconds:.1f} s, in baseline passes",
        cost.seconds / baseline,
        high=40,
    )
    score.check("whole job, GB", cost.gigabytes, high=2)
    score.finish()


if __name__ == "__main__":
    main()
