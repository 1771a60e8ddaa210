"""``dr.interpret`` with no setting on lines over random earths: its depths, and their error bars.

The method was developed on seeds below 100. The figures are of others.
"""

import argparse
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import diffrefr as dr
from diffrefr.cli.runtime import start_jax
from experiments.common import Score
from experiments.earths.lines import draw


def measure(seed: int) -> dict[str, object]:
    """The errors in percent, as ``score_earths.py`` of the shared data defines them."""
    line, began = draw(seed), time.perf_counter()
    found = dr.interpret(line.survey)
    velocity = np.asarray(found.model.velocity_at(line.points))
    row = {
        "seed": seed,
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="seed")
    parser.add_argument("--count", type=int, default=45)
    parser.add_argument("--workers", type=int, default=2)
    given, score = parser.parse_args(), Score()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # in the workers, which each have a core
    with ProcessPoolExecutor(
        given.workers, multiprocessing.get_context("spawn"), start_jax
    ) as pool:
        table = pd.DataFrame(pool.map(measure, range(given.first, given.first + given.count)))
    print(table.groupby("kind")[["velocity", "rock", "bias", "std", "covered"]].mean().round(2))
    print(f"{table.rock.count()} of {len(table)} earths have a top of rock")
    print(
        f"Median velocity error {table.velocity.median():.1f}%, in {table.seconds.median():.0f} s"
    )
    score.check("depth to rock, median error, %", table.rock.median(), high=6)
    score.check("depth to rock, worst error, %", table.rock.max(), high=15)
    score.check("true depths within their 95% intervals", table.covered.mean(), 0.85, 0.99)
    score.finish()


if __name__ == "__main__":
    main()
