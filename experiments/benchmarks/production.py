"""``diffrefr invert`` on ten million picks, against one million, each with nothing cached."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from experiments.benchmarks.processes import Cost, run_python
from experiments.common import DATA, Score, require_data

DATUM = "--datum", "600", "--replacement-velocity", "3200"


def inverted(millions: float, score: Score) -> Cost:
    with tempfile.TemporaryDirectory() as scratch:
        maker, out = DATA.parent / "make_large_survey.py", Path(scratch, "out")
        subprocess.run([sys.executable, maker, str(millions), scratch], check=True)
        command = "invert", f"{scratch}/picks.csv", *DATUM, "--out", str(out)
        cost = run_python("-m", "diffrefr", *command, cache=f"{scratch}/cache")
        found, true = (
            pd.read_csv(file, index_col=["kind", "id"]).static_ms
            for file in (out / "statics.csv", Path(scratch, "true_statics.csv"))
        )
        page = (out / "report.html").stat().st_size / 1e6
    print(f"{millions:g} million picks: {cost.seconds:.0f} s, with a report of {page:.0f} MB")
    score.check("  GB", cost.gigabytes, high=4)
    score.check(
        "  RMS error of the statics, ms", ((found - true) ** 2).mean(skipna=False) ** 0.5, high=0.3
    )
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=float, default=10)
    millions, score = parser.parse_args().millions, Score()
    require_data()
    small, large = inverted(millions / 10, score), inverted(millions, score)
    score.check("the time for ten times the picks", large.seconds / small.seconds, high=10)
    score.finish()


if __name__ == "__main__":
    main()
