"""``diffrefr interpret`` on three large surveys with known statics, given only their datum."""

import argparse
import json
import re
import tempfile
import time
from pathlib import Path

import pandas as pd

from experiments.common import DATA, Score, invert, require_data

LIMITS_MS = {"dunes3d": 0.6, "prairie3d": 0.3, "ridge2d": 0.6}
GIVEN = ("datum", "replacement_velocity", "base_elevation")


def measure(name: str, out: Path, score: Score) -> None:
    folder, began = DATA / "synthetic" / name, time.perf_counter()
    truth = json.loads((folder / "truth.json").read_text())
    options = [f"--{key.replace('_', '-')}={truth[key]}" for key in GIVEN if key in truth]
    summary = invert(folder / "picks.csv.gz", out, *options, job="interpret")
    print(f"{name}, {time.perf_counter() - began:.0f} s: {summary['choice']}")
    print(*summary["warnings"], sep="\n")

    true, found = (
        pd.read_csv(path, index_col=["kind", "id"])
        for path in (folder / "true_statics.csv", out / "statics.csv")
    )
    # Where shots are mistimed, the true statics are not the true totals.
    mistimed = set(truth.get("shot_time_errors_ms", ()))
    column = "static" if mistimed else "total"
    error, spread = (
        found[f"{column}_ms"] - true.static_ms.loc[found.index],
        found[f"{column}_std_ms"],
    )
    covered = (error.abs() <= 1.96 * spread).mean()
    score.check(f"{name}: deviation of the error, ms", error.std(), high=LIMITS_MS[name])
    if name == "dunes3d":
        score.check(f"{name}: bias, ms", error.mean(), -1, 1)
        score.check(f"{name}: share within their 95% intervals", covered, low=0.85)
        score.check(f"{name}: median standard error, ms", spread.median(), high=1.5)
    else:
        print(f"Bias {error.mean():.2f} ms, standard error {spread.median():.2f} ms")
        print(f"{covered:.0%} within their 95% intervals")
    warned = " ".join(text for text in summary["warnings"] if "mistimed" in text)
    named = set(re.findall(r"(\w+) \([-+]", warned))
    score.check(f"{name}: shots missed or wrongly called mistimed", len(named ^ mistimed), high=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("surveys", nargs="*", default=list(LIMITS_MS))
    parser.add_argument("--out", type=Path, help="a folder in which to keep the results")
    given, score = parser.parse_args(), Score()
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.surveys:
            measure(name, (given.out or Path(scratch)) / name, score)
    score.finish()


if __name__ == "__main__":
    main()
