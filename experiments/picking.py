"""Automatic picks against their authors' on three field surveys, and a model from raw records.

A trace without a pick counts as a miss.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import diffrefr as dr
from diffrefr.io.records.records import Records
from diffrefr.traces.matching import traces_of
from diffrefr.traces.picking import gather
from diffrefr.traces.picking.panel import Panel
from experiments import fontaines
from experiments.common import DATA, Score, invert, require_data

FIELD = DATA / "field"
VARIANTS = (
    ("aic", None),
    ("aic", "dbscan"),
    ("aic", "k-means"),
    ("aic", "gaussian-mixture"),
    ("snr", None),
    ("spread", None),
    ("auto", None),
)


def agreement(name: str, found: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
    known = np.isfinite(theirs)
    apart = 1e3 * (found - theirs)[known]
    within, median = (
        100 * np.mean(np.abs(apart) <= 2 + 1e-6),
        np.median(np.nan_to_num(np.abs(apart), nan=np.inf)),
    )
    picked = apart[np.isfinite(apart)]
    print(
        f"{name}: {within:.1f}% of {known.sum()} within 2 ms, median difference {median:.2f} ms; "
        f"{100 * len(picked) / len(apart):.1f}% picked, {np.median(picked):+.2f} ms late, "
        f"{100 * np.mean(np.abs(picked) > 5):.1f}% of those over 5 ms off"
    )
    return within, median


def compared(name: str, records: Records, theirs: np.ndarray) -> tuple[float, float]:
    """Every method's figures are printed, and the default's returned."""
    for method, edit in VARIANTS:
        found = dr.pick_first_breaks(records, method, edit=edit)
        figures = agreement(
            f"{name}, {method}{f' and {edit}' if edit else ''}", found.times, theirs
        )
    ratio = np.nanmedian(np.abs(found.times - theirs) / found.errors)
    print(f"{name}: the median difference is {ratio:.2f} of a pick's stated error")
    return figures


def fontaines_salees(score: Score) -> None:
    records, theirs = fontaines.read()
    within, median = compared("fontaines-salees", records, theirs)
    score.check("fontaines-salees: within 2 ms, %", within, low=90)
    score.check("fontaines-salees: median difference, ms", median, high=0.6)
    bare = dr.pick_first_breaks(dr.read_records([file.path for file in records.files]))
    within, median = agreement("with the headers' wrong positions", bare.times, theirs)
    score.check("  within 2 ms, %", within, low=90)
    score.check("  median difference, ms", median, high=0.6)


def refrapy(score: Score) -> None:
    folder = FIELD / "refrapy-2"
    files, picks = sorted((folder / "raw").iterdir()), folder / "field_example_02.sgt"
    records, survey = dr.read_records(files), dr.read_picks(picks)
    theirs = np.full(records.traces, np.nan)
    theirs[traces_of(survey, records.survey, records.fields["live"])] = survey.times
    compared("refrapy-2", records, theirs)
    with tempfile.TemporaryDirectory() as scratch:
        own, profile = Path(scratch, "picks.csv"), Path(scratch, "topography.txt")
        np.savetxt(profile, np.column_stack([survey.ground.xy[:, 0], survey.ground.z]))
        command = [sys.executable, "-m", "diffrefr", "pick", *map(str, files), "--out", str(own)]
        subprocess.run([*command, "--topography", str(profile)], check=True, capture_output=True)
        for options in ((), ("--refractors", "1"), ("--model", "grid")):
            found = [invert(p, Path(scratch, "out"), *options)["velocities"] for p in (own, picks)]
            print(
                f"refrapy-2 {' '.join(options)}: {found[0]} m/s, and {found[1]} from the author's "
                "picks"
            )
            same = len(found[0]) == len(found[1])
            worst = 100 * np.abs(np.divide(*found) - 1).max() if same else np.inf
            score.check("  largest difference in velocity, %", worst, high=10)
    for refractors in (None, 1):
        change = sensitivity(survey, refractors)
        print(
            f"refrapy-2, refractors {refractors}: 1 ms of noise on the author's picks, {change} %"
        )


def sensitivity(survey: dr.Survey, refractors: int | None) -> list[float]:
    """The largest change of a velocity in percent, for each of four draws of noise."""
    noise = np.random.default_rng(0).normal(0, 1e-3, (4, len(survey)))
    plain, *noisy = (
        dr.interpret(
            replace(survey, times=times), "layered", refractors=refractors
        ).sampled.mean_velocity
        for times in (survey.times, *(survey.times + noise))
    )
    return [
        round(100 * np.abs(v / plain - 1).max()) if len(v) == len(plain) else np.inf for v in noisy
    ]


def halfmile() -> None:
    """The panels have no geometry, so each is picked alone. Their picks are on the first trough."""
    onsets, troughs, theirs = [], [], []
    for file in sorted((FIELD / "halfmile").glob("*.json")):
        content = json.loads(file.read_text())
        samples, index = np.array(content["panel"]).T, np.array(content["fb_idx"], float)
        panel = Panel.of(samples, content["sample_ms"] / 1e3, np.zeros(len(samples)), None)
        panel, found = gather.tracked(panel)
        onsets.append(found.in_seconds(panel)[0])
        trough = gather.first_extremum(panel, found.at, -1.0)
        troughs.append(found._replace(at=trough).in_seconds(panel)[0])
        theirs.append(np.where(index >= 0, index * panel.interval, np.nan))
        agreement(f"  {file.stem}, troughs", troughs[-1], theirs[-1])
    agreement("halfmile, onsets", np.concatenate(onsets), np.concatenate(theirs))
    agreement("halfmile, troughs", np.concatenate(troughs), np.concatenate(theirs))


def main() -> None:
    require_data()
    score = Score()
    fontaines_salees(score)
    halfmile()
    refrapy(score)
    score.finish()


if __name__ == "__main__":
    main()
