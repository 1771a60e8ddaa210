"""Whole commands, with their report, on the known earths and the field lines, against pyGIMLi.

Each run is a fresh process, timed from outside. pyGIMLi makes one inversion and no figure. A new
line has a cache that three other lines filled, and a first run has an empty one.
"""

import argparse
import compileall
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import diffrefr as dr
from experiments.benchmarks.processes import run_python
from experiments.common import DATA, LINES, Score, require_data
from experiments.earths.lines import draw

PYGIMLI = """
import sys
from pygimli.physics import traveltime
data = traveltime.load(sys.argv[1])
data.remove((data["t"] <= 0) | (data["s"] == data["g"]))
data["err"] = 0.0003 + 0.01 * data["t"]
traveltime.TravelTimeManager(data).invert(secNodes=3, lam=20, verbose=False)
"""
JOBS = {"grid": ("invert", "--model", "grid"), "interpret": ("interpret",)}
TARGETS = {"grid": 3, "interpret": 1.5, "first": 1}


def command(job: str, picks: Path, scratch: Path, cache: Path) -> float:
    arguments = *JOBS[job], str(picks), "--out", str(scratch / "out")
    return run_python("-m", "diffrefr", *arguments, cache=str(cache)).seconds


def fill(cache: Path, scratch: Path, jobs: list[str]) -> None:
    for seed in range(3):
        dr.write_picks(draw(seed).survey, picks := scratch / f"other{seed}.csv")
        for job in jobs:
            command(job, picks, scratch, cache)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=list(TARGETS))
    runs, score, rows = parser.parse_args().runs, Score(), {}
    require_data()
    compileall.compile_dir(Path(dr.__file__).parent, quiet=1)  # as installing it does
    files = [*sorted(DATA.glob("earths/*/picks.sgt")), *(DATA / "field" / name for name in LINES)]
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        (filled := scratch / "filled").mkdir()
        fill(filled, scratch, [job for job in JOBS if job in runs])
        for picks in files:
            row = {"pyGIMLi": run_python("-c", PYGIMLI, str(picks), cache=folder).seconds}
            for run in runs:
                shutil.rmtree(cache := scratch / "cache", ignore_errors=True)
                if run in JOBS:
                    shutil.copytree(filled, cache)
                row[run] = command(run if run in JOBS else "grid", picks, scratch, cache)
            rows[picks.parent.name] = row
            print(picks.parent.name, *(f"{n} {s:.1f} s" for n, s in row.items()), flush=True)
    table = pd.DataFrame(rows).T
    for run in runs:
        ratios = table.pyGIMLi / table[run]
        mean = np.exp(np.log(ratios).mean())
        score.check(f"{run}: times as fast as pyGIMLi, geometric mean", mean, low=TARGETS[run])
        if run == "grid":
            score.check(f"  on the worst line, {ratios.idxmin()}", ratios.min(), low=1)
    score.finish()


if __name__ == "__main__":
    main()
