"""The time of the default picker against that of the release c3745c9, on five sets of records."""

import json
import tempfile
from pathlib import Path

import numpy as np

from experiments import field_records, fontaines
from experiments.benchmarks.processes import release_and_current, run_python
from experiments.common import Score, require_data

_ROUNDS = 3
# Each survey is a list of files, and the options with which to read them.
_PICK = """
import json, sys, time
sys.path.insert(0, sys.argv[1])
from diffrefr import pick_first_breaks, read_records
surveys = [read_records(files, **options) for files, options in json.loads(sys.argv[2])]
start = time.perf_counter()
for records in surveys:
    pick_first_breaks(records)
print(time.perf_counter() - start)
"""


def cases(folder: Path) -> dict[str, list[tuple[list[Path], dict[str, Path]]]]:
    (files, table), geometry, line = fontaines.layout(), folder / "at.csv", folder / "line.sgy"
    table.to_csv(geometry, index=False)
    run_python("-m", "diffrefr", "demo-records", "--out", str(line), cache=str(folder))
    singles = {"halfmile": field_records.halfmile, "noise-bursts": field_records.noise_bursts}
    return {
        "fontaines-salees": [(files, {"geometry": geometry})],
        "refrapy-2": [(field_records.refrapy_files(), {})],
        "the demo line": [([line], {})],
    } | {
        name: [([each.records.files[0].path], {}) for each in written(folder)]
        for name, written in singles.items()
    }


def main() -> None:
    require_data()
    score = Score()
    with tempfile.TemporaryDirectory() as scratch:
        versions = release_and_current(scratch)
        for name, surveys in cases(Path(scratch)).items():
            given = json.dumps(surveys, default=str)
            runs = [
                [run_python("-c", _PICK, code, given, cache=scratch) for code in versions]
                for _ in range(_ROUNDS)
            ]
            figures = [[(float(run.output), run.seconds) for run in pair] for pair in runs]
            (old, old_whole), (new, new_whole) = np.median(figures, axis=0)
            print(f"{name}: with imports, {new_whole:.2f} s against {old_whole:.2f} s")
            score.check(f"  picking alone, {new:.2f} s over {old:.2f} s", new / old, high=2)
    score.finish()


if __name__ == "__main__":
    main()
