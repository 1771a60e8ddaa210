"""First breaks of blended records and their commands, on a line whose onsets are known."""

import json

import numpy as np
import pandas as pd
import pytest

import diffrefr as dr
from diffrefr.methods.blended.firing import random_firing_times, read_firing_times
from diffrefr.methods.blended.kriging import Kriging, Times
from diffrefr.traces.synthetic import onset_wavelet
from experiments import fontaines
from experiments.deblending import blended, decibels, within
from tests.cli.running import contents, diffrefr
from tests.records import segy, spread

SHOTS, PHONES, INTERVAL = 10 + 20.0 * np.arange(18), 20.0 * np.arange(20), 0.002
SILENT = 7  # the shot that did not go off


def write_line(path, delay=0.0, code=5):
    """Each station has a delay of its own, so that no curve with offset gives the times."""
    rng = np.random.default_rng(0)
    shot, phone = np.indices((len(SHOTS), len(PHONES))).reshape(2, -1)
    true = 0.02 + np.abs(SHOTS[shot] - PHONES[phone]) / 2000
    true += rng.uniform(-4e-3, 4e-3, len(SHOTS))[shot]
    true += rng.uniform(-4e-3, 4e-3, len(PHONES))[phone]
    samples = onset_wavelet(delay + INTERVAL * np.arange(250) - true[:, None], 30)
    samples = samples * (shot != SILENT)[:, None] + rng.normal(0, 0.02, samples.shape)
    path.write_bytes(segy(np.round(1e4 * samples), spread(SHOTS, PHONES), code=code))
    return np.where(shot == SILENT, np.nan, true)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    true = write_line(folder / "line.sgy")
    assert diffrefr("blend", folder / "line.sgy", "--seed", 2, "--out", folder) == 0
    return folder, true


@pytest.fixture(scope="module")
def picked(line):
    records = dr.read_records(line[0] / "blended.sgy")
    return dr.pick_blended(records, read_firing_times(line[0] / "firing_times.csv", records))


def test_hidden_first_breaks_are_found_within_their_errors(line, picked):
    apart = np.abs(picked.times - line[1])
    assert within(picked.times, line[1], INTERVAL) > 90
    assert within(dr.pick_first_breaks(picked.records).times, line[1], INTERVAL) < 80
    assert np.sum(apart > 3 * picked.errors) < 0.02 * len(apart)
    assert np.nanmedian(picked.errors) < 2 * INTERVAL


def test_far_picks_that_no_direct_one_ties_admit_that_they_may_skip_a_cycle(line, tmp_path):
    """With these firing times, another shot comes a period early on most of the farthest traces."""
    plain = dr.read_records(line[0] / "line.sgy")
    dr.blend_records(plain, fired := random_firing_times(plain, 3, None, 0), tmp_path / "b.sgy")
    found = dr.pick_blended(dr.read_records(tmp_path / "b.sgy"), fired)
    assert np.sum(np.abs(found.times - line[1]) > 3 * found.errors) < 0.02 * plain.traces
    assert any("early or late together" in warning for warning in found.warnings)


def test_a_shot_that_did_not_go_off_gets_no_picks_from_its_neighbours(line, picked):
    assert np.isnan(picked.times[np.isnan(line[1])]).all()
    assert any("have no pick" in warning for warning in picked.warnings)


def test_a_pick_under_another_shots_arrival_is_never_called_direct(line, picked):
    fired = pd.read_csv(line[0] / "firing_times.csv").time_ms.to_numpy() / 1e3
    arrivals = fired[:, None] + line[1].reshape(len(SHOTS), -1)
    crossed = ((np.abs(arrivals[:, None] - arrivals) < 0.015).sum(axis=1) > 1).ravel()
    evidence = picked.table.evidence.to_numpy()
    hidden = evidence[crossed[np.isfinite(picked.times)]]
    assert len(hidden) > 10 and "direct" not in hidden
    assert set(evidence) == {"direct", "matched", "inferred"}
    assert f"{np.sum(evidence == 'inferred')} first breaks are hidden" in picked.warnings[0]


def test_kriging_leaves_each_trace_out_as_a_fit_without_it_does(picked):
    survey, rng = picked.records.survey, np.random.default_rng(0)
    kriging, unmatched = Kriging(survey, np.arange(60), 1e-3), np.zeros(60, bool)
    observed = Times(rng.normal(0, 1e-3, 60), np.full(60, 1e-6))
    others = kriging.from_others(observed, unmatched)[0]
    without = observed._replace(variance=np.where(np.arange(60) == 31, np.inf, 1e-6))
    alone = kriging.from_others(without, unmatched)[1]
    assert others.mean[31] == pytest.approx(alone.mean[31], rel=1e-3)
    assert others.variance[31] == pytest.approx(alone.variance[31], rel=1e-3)


def test_blend_adds_each_shot_at_the_time_in_its_table(tmp_path):
    write_line(tmp_path / "line.sgy", code=2)
    times = pd.DataFrame({"record": np.arange(118, 100, -1), "time_s": 5.0 * np.arange(18, 0, -1)})
    times.loc[times.record == 102, "time_s"] = 5.1
    times.to_csv(table := tmp_path / "times.csv", index=False)
    options = "--firing-times", table, "--delay-ms", -2.25, "--out", tmp_path / "out"
    assert diffrefr("blend", tmp_path / "line.sgy", *options) == 0
    plain, mixed = (dr.read_records(tmp_path / name) for name in ("line.sgy", "out/blended.sgy"))
    true = plain[0].samples.copy()
    true[:, 50:] += plain[1].samples[:, :-50]
    np.testing.assert_allclose(mixed[0].samples, true, atol=0.1)
    np.testing.assert_allclose(mixed[2].samples, plain[2].samples, atol=0.1)
    assert mixed.common_times()[0] == pytest.approx(-2.25e-3)


def test_random_shots_overlap_only_within_their_groups(picked):
    gaps = np.diff(np.sort(random_firing_times(picked.records, 3, None, 1)))
    inside = np.arange(17) % 3 < 2
    assert (gaps[inside] > 0.498 / 20).all() and (gaps[inside] < 0.498 / 5).all()
    assert (gaps[~inside] > 0.5).all()


@pytest.mark.long
def test_deblend_writes_picks_records_and_a_page(line, picked, tmp_path, capsys, optimized):
    folder, out = line[0], tmp_path / "out"
    command = "deblend", folder / "blended.sgy", "--firing-times", folder / "firing_times.csv"
    assert diffrefr(*command, "--out", out) == 0
    table, summary = pd.read_csv(out / "picks.csv"), json.loads((out / "deblend.json").read_text())
    assert table.evidence.tolist() == picked.table.evidence.tolist()
    assert summary["picks"] == {**table.evidence.value_counts(), "none": 360 - len(table)}
    np.testing.assert_allclose(
        dr.read_picks(out / "picks.csv").times, picked.survey.times, atol=1e-6
    )
    plain, parted = (dr.read_records(p) for p in (folder / "line.sgy", out / "deblended.sgy"))
    assert decibels(parted, plain) > decibels(picked.records, plain) + 10
    assert (out / "deblend.html").read_text().count("data:image/png") == 10

    before = contents(out)
    assert diffrefr(*command, "--out", out) == 1
    assert "is never replaced" in capsys.readouterr().err and contents(out) == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t[1:], "no firing time for record 101"),
        (lambda t: pd.concat([t, t[:1]]), "line 20: record 101 is listed twice"),
        (lambda t: t.rename(columns={"time_ms": "time"}), "has no unit"),
        (lambda t: t.rename(columns={"time_ms": "time_s"}), "nothing is blended"),
        (lambda t: t.drop(columns="record"), "needs the columns record and time_s"),
        (lambda t: t.assign(time_ms=t.time_ms + 10 * (t.record == 103)), "do not fit the records"),
    ],
)
def test_deblend_refuses_wrong_firing_times(line, tmp_path, capsys, change, cause):
    change(pd.read_csv(line[0] / "firing_times.csv")).to_csv(tmp_path / "t.csv", index=False)
    options = "--firing-times", tmp_path / "t.csv", "--out", tmp_path / "out"
    assert diffrefr("deblend", line[0] / "blended.sgy", *options) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert cause in error and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--together", 19), "has 18 shots"),
        (("--gaps-ms", "200,50"), "two rising times"),
        (("--gaps-ms", "600,900"), "do not overlap in records of 498 ms"),
        (("--seed", 1, "--firing-times", "t.csv"), "not both"),
    ],
)
def test_blend_refuses_wrong_options(line, tmp_path, capsys, options, cause):
    assert diffrefr("blend", line[0] / "line.sgy", *options, "--out", tmp_path / "out") == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert cause in error and not (tmp_path / "out").exists()


@pytest.mark.long
def test_field_records_blended_three_at_once_keep_their_first_breaks(field_data, tmp_path):
    records = fontaines.read()[0]
    found = blended(records, 3, 0, tmp_path)[2]
    assert within(found.times, dr.pick_first_breaks(records).times, 2e-3) >= 70
