"""Reading two million picks against bare pandas, and the growth of qc with the picks.

The surveys are copies of prairie3d, side by side.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd

import diffrefr as dr
from experiments.benchmarks.processes import run_python, seconds
from experiments.common import PRAIRIE, Score, require_data


def tiled(table: pd.DataFrame, copies: int) -> pd.DataFrame:
    width = table.receiver_x.max() - table.receiver_x.min() + 400
    moves = {"source_x": width, "receiver_x": width, "source_id": 1000, "receiver_id": 10_000}
    tiles = [table.assign(**{c: table[c] + n * s for c, s in moves.items()}) for n in range(copies)]
    return pd.concat(tiles).round(2)


def main() -> None:
    require_data()
    score, table = Score(), pd.read_csv(PRAIRIE / "picks.csv.gz")
    with tempfile.TemporaryDirectory() as scratch:
        files = {copies: Path(scratch, f"{copies}.csv") for copies in (1, 10, 12)}
        for copies, file in files.items():
            tiled(table, copies).to_csv(file, index=False)
        big = files[12]
        peer, own = seconds(lambda: pd.read_csv(big), lambda: dr.read_picks(big), rounds=9)
        print(f"{12 * len(table):,} picks: pandas {peer:.2f} s, read_picks {own:.2f} s")
        score.check("read_picks over pandas.read_csv", own / peer, high=2)

        surveys = [dr.read_picks(files[copies]) for copies in (1, 10)]
        # A copy each time, since the last check is remembered.
        jobs = [lambda survey=survey: dr.check_picks(replace(survey)) for survey in surveys]
        small, large = seconds(*jobs, rounds=3)
        print(f"check_picks: {small:.2f} s and {large:.2f} s")
        score.check("ten times the picks, check_picks", large / small, high=15)
        small, large = (
            run_python(
                "-m", "diffrefr", "qc", str(files[n]), "--out", scratch, cache=scratch
            ).seconds
            for n in (1, 10)
        )
        print(f"diffrefr qc, once: {small:.1f} s and {large:.1f} s")
        score.check("ten times the picks, the command", large / small, high=15)
    score.finish()


if __name__ == "__main__":
    main()
