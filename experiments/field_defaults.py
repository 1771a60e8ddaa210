"""Every unified-format field file, and the dry-creek table, through the command with no option."""

import tempfile
from pathlib import Path

import diffrefr as dr
from experiments.common import DATA, Score, invert, require_data


def is_unified(file: Path) -> bool:
    try:
        return any("unified format" in note for note in dr.read_picks(file).notes)
    except dr.InputError:
        return False


def main() -> None:
    require_data()
    score, field = Score(), DATA / "field"
    files = [file for file in sorted(field.glob("*/*.*")) if is_unified(file)]
    score.check("unified-format files", len(files), low=14)
    for file in [*files, field / "dry-creek/all_lines_3d.csv"]:
        with tempfile.TemporaryDirectory() as out:
            summary = invert(file, Path(out))
        facts = "{status}, {rms_ms:.2f} ms, {velocities} m/s, {mean_thickness_m} m".format(
            **summary
        )
        print(f"{file.relative_to(field)}: {facts}")
        score.check("  converged", summary["status"] == "converged", low=1)
        score.check("  share of picks rejected", summary["rejected"] / summary["picks"], high=0.1)
    score.finish()


if __name__ == "__main__":
    main()
