"""Statics and shot terms on a 3D survey with a known answer, made by an independent solver."""

import json
import tempfile
from pathlib import Path

import pandas as pd

from experiments.common import PRAIRIE, Score, invert, require_data


def main() -> None:
    require_data()
    score, truth = Score(), json.loads((PRAIRIE / "truth.json").read_text())
    true_statics = pd.read_csv(PRAIRIE / "true_statics.csv", index_col=["kind", "id"]).static_ms
    datum = f"--datum={truth['datum']}", f"--replacement-velocity={truth['replacement_velocity']}"
    fixed = "--velocities", ",".join(map(str, truth["velocities"])), "--fix-velocities"
    for name, options, limit in (("true velocities", fixed, 0.3), ("nothing given", (), 0.8)):
        with tempfile.TemporaryDirectory() as out:
            summary = invert(PRAIRIE / "picks.csv.gz", Path(out), *datum, *options)
            statics = pd.read_csv(Path(out, "statics.csv"), index_col=["kind", "id"])
        print(f"{name}: velocities {summary['velocities']} m/s")
        print(f"{name}: {summary['rejected']} picks rejected; {truth['cycle_skips']} are skips")
        error = (statics.static_ms - true_statics).std(skipna=False)
        score.check(f"{name}: deviation of the static error, ms", error, high=limit)
        terms = statics.time_term_ms["source"]
        worst = max(abs(terms[int(shot)] - ms) for shot, ms in truth["shot_time_errors_ms"].items())
        score.check(f"{name}: worst error of the six shot terms, ms", worst, high=2)
    score.finish()


if __name__ == "__main__":
    main()
