"""Sweeps of the weight on koenigsee, against pyGIMLi in a loop and against single runs.

pyGIMLi's model is a mesh, so with layers this compares jobs and not algorithms. pyGIMLi runs as one
loop, and as one for each core. Its imports are not counted. Ours are, as are choosing weights and
compiling.
"""

import os
import tempfile
from concurrent.futures import ThreadPoolExecutor

from experiments.benchmarks.processes import run_python
from experiments.common import DATA, Score, require_data

PYGIMLI = """
import sys, time
from pygimli.physics import traveltime
data = traveltime.load(sys.argv[1])
data.remove((data["t"] <= 0) | (data["s"] == data["g"]))
data["err"] = 0.0003 + 0.01 * data["t"]
began = time.perf_counter()
for lam in (0.2, 2, 20, 200, 2000):
    traveltime.TravelTimeManager(data).invert(secNodes=3, lam=lam, verbose=False)
print(5 / (time.perf_counter() - began))
"""

SETUP = """
import sys, time
import numpy as np
import diffrefr as dr
survey = dr.read_picks(sys.argv[1])
problem = dr.calibrate(dr.Problem(survey, dr.starting_model(survey)))
members = lambda: (problem.scaled(f) for f in np.logspace(-2, 2, int(sys.argv[2])))
"""
BATCH = SETUP + "print(sum(result.converged for result in dr.invert_batch(members())))"
WARM = (
    SETUP
    + """
dr.invert(problem)
for results in (map(dr.invert, members()), dr.invert_batch(members())):
    began = time.perf_counter()
    print(sum(result.objective for result in results), time.perf_counter() - began)
"""
)


def main() -> None:
    require_data()
    score, picks = Score(), str(DATA / "field/koenigsee/koenigsee.sgt")
    cores = len(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor(cores) as pool:
        loops = pool.map(lambda _: run_python("-c", PYGIMLI, picks, cache=cache), range(cores))
        peer = sum(float(loop.output.split()[-1]) for loop in loops)
        alone = float(run_python("-c", PYGIMLI, picks, cache=cache).output.split()[-1])
        few, many = (run_python("-c", BATCH, picks, n, cache=f"{cache}/{n}") for n in ("64", "256"))
        on_grid = BATCH.replace("starting_model", "starting_grid")
        grid = run_python("-c", on_grid, picks, "64", cache=f"{cache}/grid")
        warm = run_python("-c", WARM, picks, "32", cache=f"{cache}/64")
    rate = 256 / many.seconds
    print(f"pyGIMLi: {alone:.3f} inversions a second in one loop, {peer:.3f} in {cores} at once")
    print(f"diffrefr: {rate:.2f} a second, {many.seconds:.0f} s; {int(many.output)} converged")
    score.check("inversions a second, over one loop of pyGIMLi", rate / alone, low=30)
    score.check(f"  over {cores} loops at once", rate / peer, low=30)
    print(f"On a grid: 64 in {grid.seconds:.0f} s; {int(grid.output)} converged")
    score.check(f"  inversions a second, over {cores} loops", 64 / grid.seconds / peer, low=25)
    score.check("  members that converged", int(grid.output), low=64)
    single_total, single, batch_total, batch = map(float, warm.output.split())
    score.check(
        f"a member's time, over a warm single run's {single / 32:.2f} s", batch / single, high=1
    )
    score.check("  difference in their objectives", abs(batch_total / single_total - 1), high=1e-6)
    score.check(
        f"memory for 256 members, over {few.gigabytes:.2f} GB for 64",
        many.gigabytes / few.gigabytes,
        high=1.05,
    )
    score.finish()


if __name__ == "__main__":
    main()
