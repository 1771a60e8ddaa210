"""Every unified-format field file, and the dry-creek table, through the command with no option."""

import tempfile
from pathlib import Path

from diffrefr.io.unified import is_unified
from experiments.common import DATA, Score, invert, require_data


def main() -> None:
    require_data()
    score, field = Score(), DATA / "field"
    files = [
        f for f in sorted(field.glob("*/*.*")) if is_unified(f.read_bytes()[:500].decode("latin-1"))
    ]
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
