"""The grid on four large surveys, with nothing cached, against the release c3745c9.

That is taken from the repository's history. The whole run takes about half an hour on two cores.
"""

import argparse
import tempfile

from experiments.benchmarks.processes import release_and_current, run_python
from experiments.common import DATA, Score, require_data

SURVEYS = {
    "ridge2d": "synthetic/ridge2d/picks.csv.gz",
    "dunes3d": "synthetic/dunes3d/picks.csv.gz",
    "soda-lakes": "field/soda-lakes/picks.pck",
    "dry-creek": "field/dry-creek/all_lines_3d.csv",
}
COMMAND = "import sys; sys.path.insert(0, sys.argv.pop(1)); from diffrefr.cli import main; main()"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("surveys", nargs="*", default=list(SURVEYS))
    names, score = parser.parse_args().surveys, Score()
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        versions = release_and_current(scratch)
        for name in names:
            options = (
                "invert",
                str(DATA / SURVEYS[name]),
                "--model",
                "grid",
                "--out",
                f"{scratch}/out",
            )
            old, new = (
                run_python("-c", COMMAND, code, *options, cache=f"{scratch}/{name}{n}").seconds
                for n, code in enumerate(versions)
            )
            score.check(f"{name}: {new:.0f} s, times as fast as {old:.0f} s", old / new, low=4)
    score.finish()


if __name__ == "__main__":
    main()
