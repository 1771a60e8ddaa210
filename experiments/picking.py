"""Automatic picks against their authors' on four field surveys, and a model from raw records.

A trace without a pick counts as a miss. The networks were trained on synthetic gathers alone. The
picker was designed with every other gather of each survey in view, and all of Halfmile, so the
figures are printed for the unseen gathers too.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import diffrefr as dr
from experiments import field_records, fontaines
from experiments.common import Score, invert, require_data
from experiments.field_records import Picked

_ROUNDING = 1e-6  # ms


class Figures(NamedTuple):
    """Percentages of the reference picks, and then of the picks that were made."""

    within_2: float
    within_5: float
    over_10: float
    beyond_errors: float


def agreement(name: str, times: np.ndarray, errors: np.ndarray, theirs: np.ndarray) -> Figures:
    known = np.isfinite(theirs)
    late, errors = 1e3 * (times - theirs)[known], 1e3 * errors[known]
    apart, made = np.abs(late) - _ROUNDING, np.isfinite(late)
    shares = apart <= 2, apart <= 5, apart[made] > 10, (apart > np.maximum(2, 3 * errors))[made]
    figures = Figures(*(100 * float(np.mean(share)) for share in shares))
    print(
        f"{name}: of {known.sum()}, {figures.within_2:.1f}% within 2 ms and "
        f"{figures.within_5:.1f}% within 5; {100 * made.mean():.0f}% picked. Of those, "
        f"{figures.over_10:.1f}% over 10 ms off and {figures.beyond_errors:.1f}% beyond three "
        f"errors. Medians: {np.nanmedian(late):+.2f} ms late, {np.nanmedian(apart):.2f} apart, "
        f"{np.nanmedian(errors):.2f} stated"
    )
    return figures


def compared(name: str, surveys: list[Picked], **options: Any) -> Figures:
    found = [dr.pick_first_breaks(records, **options) for records, _ in surveys]
    columns = np.hstack([[f.times, f.errors, s.times] for f, s in zip(found, surveys, strict=True)])
    figures = agreement(name, *columns)
    if not options:
        sizes = [len(records.rows(n)) for records, _ in surveys for n in range(len(records))]
        agreement("  unseen gathers", *columns[:, np.repeat(np.arange(len(sizes)) % 2 == 1, sizes)])
    return figures


def against_authors(score: Score, scratch: Path) -> None:
    def check(name: str, surveys: list[Picked], least: float, **options: Any) -> None:
        figures = compared(name, surveys, **options)
        if name == "noise-bursts":
            score.check("  within 5 ms, %", figures.within_5, low=least)
            score.check("  over 10 ms off, %", figures.over_10, high=5)
        else:
            score.check("  within 2 ms, %", figures.within_2, low=least)
        score.check("  beyond both 2 ms and three errors, %", figures.beyond_errors, high=8)
        for method in ("spread", "snr", "aic")[len(surveys) > 1 :]:
            compared(f"  {method}", surveys, method=method, **options)

    check("fontaines-salees", [field_records.fontaines_salees()], 95)
    check("refrapy-2", [field_records.refrapy()], 80)
    check("halfmile", field_records.halfmile(scratch), 70, phase="trough")
    check("noise-bursts", field_records.noise_bursts(scratch), 75)


def wrong_triggers(score: Score) -> None:
    """Four records of Fontaines Salées triggered 60 to 70 ms off, which their author corrected."""
    records, theirs = field_records.fontaines_salees(misfired=True)
    found = dr.pick_first_breaks(records)
    print(*found.warnings)
    wrong = np.isin(records.fields["record"], fontaines.MISFIRED)
    agreement("  misfired records", found.times[wrong], found.errors[wrong], theirs[wrong])
    score.check("  traces wrongly moved or left", np.sum((found.triggers != 0) != wrong), high=0)


def depth_to_rock(score: Score, scratch: Path) -> None:
    """Refrapy 2, through the commands."""
    ground = dr.read_picks(field_records.REFRAPY_PICKS).ground
    own, profile = scratch / "picks.csv", scratch / "topography.txt"
    np.savetxt(profile, np.column_stack([ground.xy[:, 0], ground.z]))
    command = [sys.executable, "-m", "diffrefr", "pick", *map(str, field_records.refrapy_files())]
    subprocess.run([*command, "--out", own, "--topography", profile], check=True)
    depths = []
    for name, picks in ("own", own), ("theirs", field_records.REFRAPY_PICKS):
        summary = invert(picks, scratch / name, job="interpret")
        table = pd.read_csv(scratch / name / "depths.csv").query("kind == 'receiver'")
        depths.append(table.set_index(table.x.round(1)).rock_depth_m)
        print(f"refrapy-2, {name} picks: {summary['velocities']} m/s, {depths[-1].mean():.1f} m")
    apart = 100 * (depths[0] / depths[1] - 1).dropna()
    print(f"  the largest difference at a receiver is {apart.abs().max():.0f}%")
    whole = 100 * abs(depths[0].mean() / depths[1].mean() - 1)
    score.check("  difference in the mean depth to rock, %", whole, high=10)
    score.check(
        "  mean difference in the depth to rock at a receiver, %", apart.abs().mean(), high=10
    )


def main() -> None:
    require_data()
    score = Score()
    with tempfile.TemporaryDirectory() as scratch:
        against_authors(score, Path(scratch))
        wrong_triggers(score)
        depth_to_rock(score, Path(scratch))
    score.finish()


if __name__ == "__main__":
    main()
