"""What qc finds on prairie3d: as it is, and with faults put into its geometry."""

import json

import numpy as np
import pandas as pd

import diffrefr as dr
from experiments import faults
from experiments.common import DATA, PRAIRIE, Score, require_data

DRAWS = 6
SODA_LAKES = {"94": -10.5, "95": -7.9, "108": -5.9}  # ms; a fourth shot is 3.4 ms late


def named(findings: pd.DataFrame, kind: str) -> dict[str, float]:
    return dict(findings[findings.kind == kind][["source_id", "value"]].to_numpy())


def as_it_is(survey: dr.Survey, score: Score) -> set[str]:
    truth = json.loads((PRAIRIE / "truth.json").read_text())
    delays, check = truth["shot_time_errors_ms"], dr.check_picks(survey)
    found = named(check.findings, "mistimed shot")
    others = check.findings[~check.findings.kind.isin(["outlier", "mistimed shot"])]
    score.check("mistimed shots named", len(found.keys() & delays.keys()), low=6)
    score.check("other stations named", len(found.keys() - delays.keys()) + len(others), high=0)
    worst = max(abs(found.get(name, 0.0) - delay) for name, delay in delays.items())
    score.check("largest error of a delay, ms", worst, high=3)

    picks = check.picks
    true = pd.read_csv(PRAIRIE / "true_times.csv.gz").iloc[:, -1]
    skipped = picks.time_ms - true - picks.source_id.map(delays).fillna(0) > 13
    score.check("cycle skips flagged, %", 100 * picks.outlier[skipped].mean(), low=95)
    score.check("false alarms, % of sound picks", 100 * picks.outlier[~skipped].mean(), high=0.5)
    score.check(
        "pick error over the true one", 1e3 * check.pick_error / truth["noise_ms"], 0.9, 1.1
    )
    return set(delays)


def with_faults(survey: dr.Survey, mistimed: set[str], seed: int, score: Score) -> None:
    """Even seeds shift whole patterns, and odd ones one to three lines of each."""
    rng, ids = np.random.default_rng(seed), np.array(survey.sources.ids)
    patterns, places = np.split(rng.choice(len(ids), 13, replace=False), [10])
    line = np.round((survey.receivers.xy[:, 0] - survey.receivers.xy[:, 0].min()) / 402)
    line, steps = line[survey.receiver_index], np.zeros(len(survey), int)
    for shot in patterns:
        mine = survey.source_index == shot
        if seed % 2:
            long = np.flatnonzero(np.bincount(line[mine].astype(int)) >= 30)
            mine &= np.isin(line, rng.choice(long, rng.integers(1, 4), replace=False))
        steps[mine] = rng.choice([-3, -2, -1, 1, 2, 3])
    moves = {
        n: 100 * np.array([np.cos(a), np.sin(a)])
        for n, a in zip(places, rng.uniform(0, 7, 3), strict=True)
    }
    broken, rows = faults.shifted(faults.moved(survey, moves), steps, reach=500)
    check = dr.check_picks(broken)

    def pairs(of: dr.Survey, shot: int) -> set[tuple[int, float]]:
        mine = of.source_index == shot
        times = of.times[mine] - 1e-3 * check.stations.correction_ms[shot] * (of is check.cleaned)
        return set(zip(of.receiver_index[mine], times.round(6), strict=True))

    found = {kind: named(check.findings, kind) for kind in ("shifted pattern", "mislocated shot")}
    right = [
        ids[n] in found["shifted pattern"]
        and len(pairs(check.cleaned, n) & pairs(survey, n))
        > 0.95 * np.sum(broken.source_index == n)
        for n in patterns
    ]
    errors = np.hypot(*(check.cleaned.sources.xy - survey.sources.xy)[places].T)
    wrong = set(check.findings[check.findings.kind != "outlier"].source_id)
    wrong -= {*ids[patterns], *ids[places], *mistimed}
    print(f"Draw {seed}: {len(survey) - len(rows)} picks fell off their lines")
    score.check("  patterns found and corrected, of 10", sum(right), low=9)
    score.check("  moved shots put back to within 10 m, of 3", (errors < 10).sum(), low=3)
    score.check("  largest error of a corrected place, m", errors.max(), high=10)
    score.check("  sound shots named", len(wrong), high=0)


def main() -> None:
    require_data()
    score, survey = Score(), dr.read_picks(PRAIRIE / "picks.csv.gz")
    mistimed = as_it_is(survey, score)
    for seed in range(DRAWS):
        with_faults(survey, mistimed, seed, score)
    check = dr.check_picks(dr.read_picks(DATA / "field/soda-lakes/picks.pck"))
    found = named(check.findings, "mistimed shot")
    worst = max(abs(found.get(name, 0.0) - delay) for name, delay in SODA_LAKES.items())
    score.check("soda-lakes: largest error of its three worst delays, ms", worst, high=1)
    score.finish()


if __name__ == "__main__":
    main()
