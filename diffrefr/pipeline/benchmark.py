"""``diffrefr benchmark``: the same work on JAX's default device and on the CPU."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.inversion.invert import invert
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import Smoothness
from diffrefr.inversion.solvers import GaussNewton
from diffrefr.io.settings import Settings
from diffrefr.models.base import Model, traveltimes
from diffrefr.models.families import SIMPLE, SMOOTH
from diffrefr.pipeline.demo.picks import true_model
from diffrefr.pipeline.job import read
from diffrefr.pipeline.model_setup import starting_model_for
from diffrefr.survey import Floats, Points, Survey

_NOISE = 1e-3  # s
_NODE_SPACING = 60.0  # m
_ITERATIONS = 5


class Timing(NamedTuple):
    """One task: its seconds on the first and on a compiled run, and its travel times in s."""

    name: str
    first: float
    again: float
    times: Floats


def compared(shots: int, report: Callable[[str], None]) -> pd.DataFrame:
    """A row for each piece of work, with the largest difference between the two sets of times."""
    own = []
    for timing in timings(shots):
        own.append(timing)
        report(f"{timing.name}: {timing.again:.3g} s")
    report("Repeating that on the CPU")
    rows = [
        {
            "work": here.name,
            "first_run_s": here.first,
            "device_s": here.again,
            "cpu_s": there.again,
            "times_faster": there.again / here.again,
            "difference_ms": 1e3 * np.abs(here.times - there.times).max(),
        }
        for here, there in zip(own, _on_cpu(shots), strict=True)
    ]
    return pd.DataFrame(rows)


def device_name() -> str:
    device = jax.devices()[0]
    return f"{device.device_kind} ({device.platform}), JAX {jax.__version__}"


def timings(shots: int) -> Iterator[Timing]:
    survey = _survey(shots)
    for family, picks in (
        (SIMPLE, survey),
        (SMOOTH, survey.select(survey.receiver_index % 4 == 0)),
    ):
        settings = Settings(model=family, node_spacing_m=_NODE_SPACING, time_terms=False)
        start, size = starting_model_for(read(picks.compacted(), settings)), f"{len(picks):,} picks"
        yield _timed(f"{family}, times of {size}", traveltimes, start, picks)
        yield _timed(f"{family}, {_ITERATIONS} iterations", _fitted_times, start, picks)


def _survey(shots: int) -> Survey:
    """Shots at random over the ground of the demo, each into the same 1,200 receivers."""
    truth, rng = true_model(), np.random.default_rng(0)
    x, y = truth.grid.nodes((42, 32))
    places = np.column_stack([x[1:-1, 1:-1].ravel(), y[1:-1, 1:-1].ravel()])
    places = np.vstack([rng.uniform(places.min(0), places.max(0), (shots, 2)), places])
    z = truth.grid.sample(truth.surface[None], Points.at(*places.T, 0.0))[0]  # type: ignore[call-arg]
    sources, receivers = np.split(
        np.column_stack([places, np.round(np.asarray(z, float), 2)]), [shots]
    )
    survey = Survey.from_arrays(sources.repeat(len(receivers), 0), np.tile(receivers, (shots, 1)))
    times = np.round(np.asarray(traveltimes(truth, survey), float), 4)  # the same on any device
    return replace(survey, times=np.abs(rng.normal(times, _NOISE)))


def _fitted_times(start: Model, survey: Survey) -> Floats:
    problem = Problem(survey, start, regularizer=Smoothness(weight=1.0), pick_error=_NOISE)
    return invert(problem, GaussNewton(max_iterations=_ITERATIONS, tolerance=0)).times


def _timed(name: str, work: Callable[..., Any], *arguments: Any) -> Timing:
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        times = np.asarray(work(*arguments), np.float64)
        seconds.append(time.perf_counter() - began)
    return Timing(name, seconds[0], seconds[1], times)


def _on_cpu(shots: int) -> list[Timing]:
    """Run on the CPU in a separate process, since chunk sizes depend on JAX's default device."""
    code = f"import sys, {__name__} as b; b._write_timings(int(sys.argv[1]), sys.argv[2])"
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "PYTHONPATH": os.pathsep.join(sys.path)}
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "timings")
        command = [sys.executable, "-P", "-c", code, str(shots), str(file)]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise InputError(f"the run on the CPU failed: {done.stderr.strip().splitlines()[-1:]}")
        return pickle.loads(file.read_bytes())


def _write_timings(shots: int, file: str) -> None:
    Path(file).write_bytes(pickle.dumps(list(timings(shots))))
