"""From a pick file to a fitted model on five field lines, against pyGIMLi.

Each run is a fresh process, timed from outside, so imports and compiling count. Neither side
draws figures. The whole ``diffrefr invert`` command, with its report, is timed too.
"""

import tempfile

from experiments.benchmarks.processes import run_python
from experiments.common import DATA, LINES, Score, require_data

PYGIMLI = """
import sys
from pygimli.physics import traveltime
data = traveltime.load(sys.argv[1])
data.remove((data["t"] <= 0) | (data["s"] == data["g"]))
data["err"] = 0.0003 + 0.01 * data["t"]
traveltime.TravelTimeManager(data).invert(secNodes=3, lam=20, verbose=False)
"""

DIFFREFR = """
import sys
import diffrefr as dr
from diffrefr.cli.runtime import start_jax
start_jax()
survey = dr.read_picks(sys.argv[1])
dr.invert(dr.Problem(survey, dr.starting_model(survey)))
"""


def main() -> None:
    require_data()
    score = Score()
    for name in LINES:
        picks = str(DATA / "field" / name)
        with tempfile.TemporaryDirectory() as scratch:
            fit, command = (
                ("-c", DIFFREFR, picks),
                ("-m", "diffrefr", "invert", picks, "--out", scratch),
            )
            peer = run_python("-c", PYGIMLI, picks, cache=scratch).seconds
            first, second = (run_python(*fit, cache=f"{scratch}/a").seconds for _ in range(2))
            cold, warm = (run_python(*command, cache=f"{scratch}/b").seconds for _ in range(2))
        print(f"{name}: pyGIMLi {peer:.1f} s; whole command {cold:.1f} s, then {warm:.1f} s")
        score.check(f"  first run, {first:.1f} s, times faster", peer / first, low=1)
        score.check(f"  second run, {second:.1f} s, times faster", peer / second, low=3)
    score.finish()


if __name__ == "__main__":
    main()
