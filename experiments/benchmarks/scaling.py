"""Time per iteration and memory with ten times the picks of prairie3d, on the same model."""

import sys
import tempfile
import time
from dataclasses import replace

import numpy as np

import diffrefr as dr
from experiments.benchmarks.processes import run_python
from experiments.common import PRAIRIE, Score, require_data


def seconds_per_iteration(copies: int) -> float:
    """Each pick is repeated with fresh noise, and every inner iteration is run."""
    survey = dr.read_picks(PRAIRIE / "picks.csv.gz")
    start = dr.starting_model(survey)
    survey = survey.select(np.tile(np.arange(len(survey)), copies))
    noise = np.random.default_rng(0).normal(0, 1e-3, len(survey))
    survey = replace(survey, times=survey.times + noise)
    terms = dr.Damping("source_terms", weight=1e6) + dr.Damping("receiver_terms", weight=1e6)
    problem = dr.Problem(
        survey, start, regularizer=dr.Smoothness(weight=100) + terms, pick_error=2e-3
    )
    ticks: list[float] = []
    solver = dr.GaussNewton(max_iterations=4, tolerance=0, inner_tolerance=0)
    dr.invert(problem, solver, progress=lambda *_: ticks.append(time.perf_counter()))
    return float(np.median(np.diff(ticks)[1:]))  # the first step compiles


def main() -> None:
    require_data()
    score = Score()
    with tempfile.TemporaryDirectory() as cache:
        one, ten = (run_python("-m", __spec__.name, copies, cache=cache) for copies in ("1", "10"))
    small, large = float(one.output), float(ten.output)
    score.check(f"{large:.1f} s over {small:.2f} s per iteration", large / small, high=12)
    score.check("GB at ten times the picks", ten.gigabytes, high=6)
    score.finish()


if __name__ == "__main__":
    print(seconds_per_iteration(int(sys.argv[1]))) if sys.argv[1:] else main()
