"""``dr.interpret`` with no setting on lines over known earths, against their truth."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import diffrefr as dr
from diffrefr.cli.runtime import start_jax
from diffrefr.pipeline.batch.problems import release_programs
from experiments.common import Score


class Line(NamedTuple):
    """Attributes:
    points, velocity: The places at which a model is scored, and the true velocity there.
    x, rock_depth: Places along the line, and the true depth to rock, if there is a boundary.
    """

    kind: str
    survey: dr.Survey
    points: dr.Points
    velocity: np.ndarray
    x: np.ndarray
    rock_depth: np.ndarray | None


def measure_all(line_of: Callable[[Any], Line], keys: Iterable[Any], workers: int) -> pd.DataFrame:
    """A row for each line. Errors are in percent: of velocity, the mean |ln(found / true)|, and of
    the rock, the RMS error of its depth over its mean depth."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # in the workers, which each have a core
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), start_jax) as pool:
        return pd.DataFrame(pool.map(partial(_measure, line_of), keys)).set_index("line")


def check_depths(table: pd.DataFrame, score: Score) -> None:
    print(f"{table.rock.count()} of {len(table)} earths have a top of rock")
    score.check("depth to rock, median error, %", table.rock.median(), high=6)
    score.check("depth to rock, worst error, %", table.rock.max(), high=15)
    score.check("true depths within their 95% intervals", table.covered.mean(), 0.85, 0.99)


def _measure(line_of: Callable[[Any], Line], key: Any) -> dict[str, object]:
    release_programs()
    line, began = line_of(key), time.perf_counter()
    found = dr.interpret(line.survey)
    velocity = np.asarray(found.model.velocity_at(line.points))
    row = {
        "line": key,
        "kind": line.kind,
        "model": found.summary["model"],
        "units": found.summary["candidates"][0]["units"],
        "seconds": time.perf_counter() - began,
        "velocity": 100 * np.mean(np.abs(np.log(velocity / line.velocity))),
    }
    if line.rock_depth is not None:
        ours = found.depths.sort_values("x")
        miss = np.interp(line.x, ours.x, ours.rock_depth_m) - line.rock_depth
        spread = np.interp(line.x, ours.x, ours.rock_depth_std_m)
        row["rock"] = 100 * np.sqrt(np.mean(miss**2)) / line.rock_depth.mean()
        row["bias"] = 100 * miss.mean() / line.rock_depth.mean()
        row["std"] = 100 * np.median(spread) / line.rock_depth.mean()
        row["covered"] = np.mean(np.abs(miss) <= 1.96 * spread)
    print(*(f"{v:.2f}" if isinstance(v, float) else v for v in row.values()), flush=True)
    return row
