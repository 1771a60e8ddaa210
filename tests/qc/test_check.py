import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator

import diffrefr as dr
from diffrefr.io.export import native_table
from diffrefr.qc import relocation
from diffrefr.qc.layout import interpolator
from experiments import faults
from tests.layouts import NOISE, area, delay, late, line

SEEDS = st.integers(0, 999)


def named(check, kind):
    found = check.findings[check.findings.kind == kind]
    return dict(zip(found.source_id + found.receiver_id, found.value, strict=True))


@pytest.mark.parametrize("layout", [area, line])
@settings(max_examples=4)
@given(seed=SEEDS)
def test_a_sound_survey_has_no_findings_and_gives_its_noise(layout, seed):
    survey = layout(seed)
    check = dr.check_picks(survey)
    assert set(check.counts) <= {"outlier"} and check.picks.outlier.mean() < 0.002
    assert check.pick_error == pytest.approx(NOISE, rel=0.1)
    parts = check.picks[["trend_ms", "shot_ms", "receiver_ms", "residual_ms"]].sum(axis=1)
    np.testing.assert_allclose(parts, 1e3 * survey.times)


@pytest.mark.parametrize("layout", [area, line])
@settings(max_examples=4)
@given(seed=SEEDS)
def test_mistimed_shots_and_cycle_skips_are_found_and_mended(layout, seed):
    rng, sound = np.random.default_rng(seed), layout(seed)
    delays = dict(zip(rng.choice(20, 2, replace=False) + 2, (0.012, -0.008), strict=True))
    skipped = rng.random(len(sound)) < 0.03
    survey = late(replace(sound, times=sound.times + 0.025 * skipped), delays)
    before = survey.times.copy()
    check = dr.check_picks(survey)
    expected = {survey.sources.ids[n]: 1e3 * delay for n, delay in delays.items()}
    assert named(check, "mistimed shot") == pytest.approx(expected, abs=1.5)
    flagged = check.picks.outlier.to_numpy()
    assert flagged[skipped].mean() > 0.95 and flagged[~skipped].mean() < 0.005
    kept = ~flagged & (survey.times + check.corrections[survey.source_index] > 0)
    assert np.quantile(np.abs(check.cleaned.times - sound.times[kept]), 0.99) < 1.5e-3
    np.testing.assert_array_equal(survey.times, before)
    assert "2 mistimed shots, " in check.headline
    for kept, words in (([0], "(1 of them only suspected)"), ([0, 1], "(only suspected)")):
        findings = check.findings.copy()
        findings.loc[findings.index[findings.kind == "mistimed shot"][kept], "action"] = "kept"
        assert f"2 mistimed shots {words}, " in replace(check, findings=findings).headline


def test_reciprocal_times_match_the_formula_where_no_receiver_stands():
    survey = area()
    pairs = dr.check_picks(survey).reciprocal
    places = pd.Series(delay(survey.sources.xy - [5e5, 6e6]), survey.sources.ids)
    true = pairs.distance_m / 2400 + places[pairs.source_id].values + places[pairs.other_id].values
    assert len(pairs) > 500
    for column in ("time_ms", "reciprocal_ms"):
        assert np.sqrt(np.mean((pairs[column] - 1e3 * true) ** 2)) < 1.2


@given(SEEDS)
def test_the_stencil_is_delaunay_interpolation(seed):
    rng = np.random.default_rng(seed)
    known, points, values = rng.uniform(0, 99, (30, 2)), rng.uniform(0, 99, (20, 2)), rng.random(30)
    around, expected = (
        interpolator(known, line=False)(points),
        LinearNDInterpolator(known, values)(points),
    )
    np.testing.assert_array_equal(around.outside > 0, np.isnan(expected))
    np.testing.assert_allclose(
        around(values)[around.outside == 0], expected[around.outside == 0], atol=1e-6
    )


@pytest.mark.parametrize("ids", [True, False])
def test_moved_shots_and_shifted_patterns_are_put_back(ids):
    sound = area()
    number = np.array(sound.receivers.ids).astype(int)[sound.receiver_index]
    steps = 2 * (sound.source_index == 17) - (sound.source_index == 40) * ((number - 1) // 40 == 3)
    steps = steps + 40 * (sound.source_index == 29)  # a whole line across
    moves = {8: np.array([45.0, -40.0]), 33: np.array([-700.0, 10.0])}
    broken, rows = faults.shifted(faults.moved(sound, moves), steps, reach=250)
    if not ids:  # the lines must then be found from the places
        names = tuple(map(str, np.random.default_rng(0).permutation(240)))
        broken = replace(broken, receivers=replace(broken.receivers, ids=names))
    check = dr.check_picks(broken)
    assert set(named(check, "mislocated shot")) == {"9", "34"}
    assert set(named(check, "shifted pattern")) == {"18", "30", "41"}
    assert set(check.counts) <= {"mislocated shot", "shifted pattern", "outlier"}
    np.testing.assert_allclose(check.cleaned.sources.xy, sound.sources.xy, atol=3, rtol=0)
    right = check.placed.receiver_index == sound.receiver_index[rows[check.rows]]
    assert right.mean() > 0.999 and len(check.cleaned) > 0.995 * len(broken)


@settings(max_examples=4)
@given(shot=st.integers(16, 31), step=st.sampled_from([-2, -1, 1, 2]))
def test_a_few_shifted_picks_are_found_in_a_shot_that_is_not_worth_moving(shot, step):
    sound = area()
    number = np.array(sound.receivers.ids).astype(int)[sound.receiver_index] - 1
    own = sound.source_index == shot
    counts = np.bincount(number[own] // 40)
    shortest = np.argmin(np.where(counts >= 6, counts, 999))
    broken = faults.shifted(sound, step * (own & (number // 40 == shortest)), reach=250)[0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(relocation, "room_to_gain", lambda costs, usual: -costs)
        check = dr.check_picks(broken)
    assert set(named(check, "shifted pattern")) == {sound.sources.ids[shot]}
    assert named(check, "shifted pattern") == named(dr.check_picks(broken), "shifted pattern")


def test_a_shot_moved_along_a_line():
    sound = line()
    check = dr.check_picks(faults.moved(sound, {10: 25 * np.array([0.6, 0.8])}))
    assert named(check, "mislocated shot") == pytest.approx({"11": 25}, abs=2)


def test_faults_of_stations(tmp_path):
    table = native_table(area())
    table.loc[table.source_id == "5", "uphole_ms"] += 9
    table.loc[(table.receiver_id == "50") & (table.source_id == "7"), "receiver_id"] = "50b"
    table.loc[(table.receiver_id == "90") & (table.source_id == "20"), "receiver_elevation"] += 4
    table.loc[table.receiver_id == "130", "time_ms"] += 12
    noisy = table.source_id == "44"
    table.loc[noisy, "time_ms"] += np.random.default_rng(0).normal(0, 8, noisy.sum())
    pd.concat([table, table[100:101].assign(time_ms=table.time_ms[100] + 20)]).to_csv(
        tmp_path / "p"
    )
    check = dr.check_picks(dr.read_picks(tmp_path / "p"))
    assert named(check, "uphole") == pytest.approx({"5": 9}, abs=0.1)
    assert set(named(check, "duplicate station")) == {"50b"}
    assert set(named(check, "conflicting station")) == {"90"}
    assert named(check, "odd receiver") == pytest.approx({"130": 12}, abs=1.5)
    assert set(named(check, "noisy shot")) == {"44"}
    assert list(named(check, "repeated pick").values()) == pytest.approx([20])
    assert not named(check, "mistimed shot")  # a wrong uphole is no wrong trigger


def test_nothing_is_corrected_where_most_coordinates_are_wrong():
    sound = line()
    survey = faults.moved(sound, dict(enumerate(sound.sources.xy[::-1] - sound.sources.xy)))
    check = dr.check_picks(survey)
    assert check.counts == {"coordinates": 1}
    np.testing.assert_array_equal(check.cleaned.times, survey.times)


@pytest.mark.filterwarnings("error")
@settings(max_examples=80)
@given(
    SEEDS, st.integers(1, 6), st.integers(1, 14), st.booleans(), st.sampled_from([0, 1e-3, 0.05])
)
def test_any_small_survey_is_checked_or_refused(seed, shots, phones, flat, noise):
    rng = np.random.default_rng(seed)
    places = rng.integers(0, 12, (shots + phones, 3)) * [10.0, 0 if flat else 10, 0.1]
    shot, phone = np.nonzero(rng.random((shots, phones)) < 0.9)
    ends = places[shot], places[shots + phone] + [5, 0, 0]
    times = np.linalg.norm(ends[0] - ends[1], axis=1) / 900 + noise * rng.random(len(shot))
    with contextlib.suppress(dr.InputError):
        check = dr.check_picks(dr.Survey.from_arrays(*ends, times))
        assert 0 < check.pick_error < 1 and np.isfinite(check.cleaned.times).all()
        assert len(check.picks) == len(times) and np.isfinite(check.reciprocal.mismatch_ms).all()
        assert np.isfinite(check.stations.term_ms).all()


def test_mismatches_are_reported_where_no_shot_stands_out():
    sound = line()
    survey = late(sound, {2: 0.02, 8: 0.02}).select(np.isin(sound.source_index, [2, 8, 14, 20]))
    check = dr.check_picks(survey)
    assert set(check.counts) - {"outlier"} == {"reciprocal mismatch"}
    assert not check.corrections.any()
