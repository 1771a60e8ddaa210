import contextlib
from itertools import product

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

import diffrefr as dr
from diffrefr.traces.picking import clusters
from diffrefr.traces.picking.onsets import aic_onsets
from diffrefr.traces.signals import best_path, shifted
from diffrefr.traces.synthetic import onset_wavelet, ricker
from tests.cli.running import diffrefr
from tests.records import ringing, shot_line, spread


@given(st.integers(0, 999), st.integers(20, 700))
def test_aic_is_the_minimum_of_its_definition(seed, size):
    rng = np.random.default_rng(seed)
    trace = rng.normal(size=size) * np.where(np.arange(size) < rng.integers(5, size - 5), 1, 8)
    n = size // 16 * 16 if size >= 192 else size
    values = [
        k * np.log(trace[:k].var()) + (n - k - 1) * np.log(trace[k:n].var())
        for k in range(2, n - 1)
    ]
    assert (
        values[aic_onsets(trace[None])[0] - 2] <= min(values) + 0.01 or np.argmin(values) > n - 20
    )


@given(st.integers(0, 999))
def test_the_path_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    score = rng.random((4, 5))

    def worth(path):
        return score[range(4), path].sum() - np.minimum(0.2 * np.abs(np.diff(path)), 0.5).sum()

    best = max(worth(list(path)) for path in product(range(5), repeat=4))
    assert worth(best_path(score, np.zeros(3, int), 0.2, 0.5)) == pytest.approx(best)


@given(st.floats(-30, 30), st.floats(0.02, 0.33))
def test_a_shift_is_exact_between_samples(later, frequency):
    def wave(time):
        return np.cos(2 * np.pi * frequency * time) * np.exp(-(((time - 100) / 15) ** 2))

    time = np.arange(200.0)
    np.testing.assert_allclose(
        shifted(wave(time)[None], np.array([later]))[0], wave(time - later), atol=3e-3
    )


@pytest.mark.parametrize(
    ("method", "share"), [("auto", 0.97), ("spread", 0.95), ("aic", 0.8), ("snr", 0.8)]
)
def test_picks_lie_on_the_true_onsets(opened, method, share):
    # Pickers that see one trace at a time often take a stronger, later event.
    samples, fields, true = shot_line(ground_roll=4 * (method in ("auto", "spread")))
    found = dr.pick_first_breaks(opened(samples, fields), method)
    assert np.mean(np.abs(found.times - true) < 1.5e-3) > share and found.warnings == ()
    if method in ("auto", "spread"):  # on so clean a record, their errors are at their floors
        samples, fields, true = shot_line(noise=0.3)
        found = dr.pick_first_breaks(opened(samples, fields), method)
    assert 0.3 < np.nanmedian(np.abs(found.times - true) / found.errors) < 3


def test_noise_raises_the_errors_and_hopeless_traces_get_no_pick(opened):
    samples, fields, true = shot_line()
    rng, (noisy, hopeless, flat) = (
        np.random.default_rng(1),
        (np.arange(len(true)) % 13 == n for n in (2, 6, 9)),
    )
    samples[noisy] += rng.normal(0, 0.3, samples[noisy].shape)
    samples[hopeless], samples[flat] = rng.normal(0, 1, samples[hopeless].shape), 0
    found = dr.pick_first_breaks(opened(samples, fields))
    assert np.isnan(found.times[flat]).all() and np.isnan(found.times[hopeless]).mean() > 0.85
    assert np.mean(np.abs(found.times - true)[~hopeless & ~flat] < 2e-3) > 0.95
    assert np.nanmedian(found.errors[noisy]) > 1.5 * np.nanmedian(found.errors)
    assert len(found.table) == np.isfinite(found.times).sum() and found.survey.offsets.all()


def test_a_delay_polarity_and_scale_change_nothing(opened):
    samples, fields, _ = shot_line()
    plain = dr.pick_first_breaks(opened(samples, fields)).times
    early = np.hstack([np.random.default_rng(2).normal(0, 0.03, (len(samples), 40)), samples])
    other = dr.pick_first_breaks(opened(-1e9 * early + 3e9, fields | {(109, "i2"): -20})).times
    assert np.mean(np.abs(other - plain) < 5e-4) > 0.95


def test_seeds_pass_on_their_phase_and_a_guide_chooses_the_event(opened):
    samples, fields, true = shot_line()
    records, crest = opened(samples, fields), 0.21 / 70
    seeds = np.where(np.isin(np.arange(len(true)) // 48, [0, 4, 8]), true + crest, np.nan)
    for found in (
        dr.pick_first_breaks(records, "spread", guide=seeds),
        dr.pick_first_breaks(records, phase="peak"),
    ):
        assert np.mean(np.abs(found.times - true - crest) < 1e-3) > 0.9
    # A weaker copy of the first arrival comes 50 ms before it.
    echo = 0.3 * samples * (np.arange(400) < 2e3 * true[:, None] + 30)
    records = opened(np.pad(samples, ((0, 0), (100, 0))) + np.pad(echo, ((0, 0), (0, 100))), fields)
    assert np.nanmedian(np.abs(dr.pick_first_breaks(records).times - true)) < 2e-3
    guided = dr.pick_first_breaks(records, "guided", guide=true + 0.053)
    assert np.mean(np.abs(guided.times - true - 0.05) < 2e-3) > 0.8


@pytest.mark.parametrize("method", clusters.METHODS)
def test_clusters_remove_lone_strays_and_a_run_of_them(method):
    offsets = np.abs(np.arange(-600.0, 600, 10) + 5)
    times = np.minimum(offsets / 600, 0.04 + offsets / 2200) + np.random.default_rng(0).normal(
        0, 1e-3, 120
    )
    wrong = np.isin(np.arange(120), [7, 30, 100, 101, 102, 103])
    found = clusters.strays(method, times + 0.035 * wrong, offsets, 0.03)
    assert found[wrong].mean() >= (1 if method == "dbscan" else 0.6) and found[~wrong].mean() < 0.04


def test_wrong_geometry_is_pointed_out(opened):
    samples, fields, _ = shot_line()
    found = dr.pick_first_breaks(opened(samples, fields | {(73, "i4"): fields[73, "i4"][::-1]}))
    assert "geometry" in found.warnings[0]


@pytest.mark.filterwarnings("error")
@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, 999),
    st.integers(1, 4),
    st.integers(2, 9),
    st.integers(32, 90),
    st.sampled_from(["auto", "aic", "snr", "spread"]),
)
def test_any_small_record_is_picked_or_refused(opened, seed, shots, phones, length, method):
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=(shots * phones, length)) * (
        np.arange(length) > rng.integers(0, length, (shots * phones, 1))
    )
    fields = spread(rng.integers(0, 9, shots), np.arange(phones)) | {
        (109, "i2"): rng.integers(-3, 3, len(samples))
    }
    with contextlib.suppress(dr.InputError):
        found = dr.pick_first_breaks(opened(samples, fields), method, edit="dbscan", phase="trough")
        assert np.isfinite(found.table.select_dtypes("number").to_numpy()).all()


@pytest.mark.parametrize("samples", [-8, 10, 22])
def test_a_clean_station_keeps_a_static_of_its_own(opened, samples):
    traces, fields, true = shot_line(noise=0.005, ground_roll=0)
    odd = (np.arange(len(true)) % 48 == 30) & (true > 0.02)
    traces[odd] = np.roll(traces[odd], samples, axis=1)
    found = dr.pick_first_breaks(opened(traces, fields)).times
    np.testing.assert_allclose(found[odd], true[odd] + 5e-4 * samples, atol=1.5e-3)


@pytest.mark.parametrize(
    ("interval", "length", "noise", "roll"), [(125, 4000, 0.1, 0), (1000, 600, 0.05, 4)]
)
def test_neither_hiss_nor_ground_roll_sets_the_period(opened, interval, length, noise, roll):
    shots, phones, time = [2.5, 120], 5.0 * np.arange(48), 1e-6 * interval * np.arange(length)
    offset = np.abs(np.subtract.outer(shots, phones)).reshape(-1, 1)
    true = np.minimum(offset / 600, 0.03 + offset / 2200)
    traces = onset_wavelet(time - true, 40) + roll * onset_wavelet(time - 0.02 - offset / 300, 10)
    traces += np.random.default_rng(0).normal(0, noise, traces.shape)
    found = dr.pick_first_breaks(opened(traces, spread(shots, phones), interval=interval)).times
    assert np.mean(np.abs(found - true[:, 0]) < 0.004) > 0.9


@pytest.mark.parametrize("strength", [1, 30])
@pytest.mark.parametrize(("decay", "pitch", "lead"), [(1e-3, 0, 0), (2e-3, 400, 0), (1e-3, 0, 40)])
def test_the_triggers_crosstalk_is_not_picked(opened, strength, decay, pitch, lead):
    traces, fields, true = shot_line(shots=3)
    rng, time = np.random.default_rng(0), 5e-4 * np.arange(400)
    pulse = np.exp(-time / decay) * np.cos(2 * np.pi * pitch * time)
    traces = traces + strength * rng.uniform(0.5, 1.5, (len(true), 1)) * pulse
    traces = np.hstack([rng.normal(0, 0.03, (len(true), lead)), traces])
    found = dr.pick_first_breaks(opened(traces, fields | {(109, "i2"): -lead // 2})).times
    assert np.mean(np.abs(found - true)[true > 0.02] < 1.5e-3) > 0.95


@pytest.mark.parametrize(("share", "noise"), [(0.3, 0.1), (0.7, 0.1), (1, 0)])
def test_the_edge_of_a_mute_is_not_picked_unless_it_is_the_arrival(opened, share, noise):
    traces, fields, true = shot_line(shots=3, noise=noise)
    traces = traces * (5e-4 * np.arange(400) > share * true[:, None])
    found = dr.pick_first_breaks(opened(traces, fields)).times
    assert np.mean(np.abs(found - true) < 2e-3) > 0.9


def test_a_channel_without_a_geophone_gets_no_pick_and_a_weak_clean_one_does(opened):
    traces, fields, true = shot_line(shots=3, noise=0.002)
    channel, rng = np.arange(len(true)) % 48, np.random.default_rng(0)
    deaf, weak = np.isin(channel, [22, 23]), (channel == 30) & (true > 0.015)
    hiss = rng.normal(0, 3e-3, traces[deaf].shape)
    traces[deaf] = hiss * (1 + 4 * (5e-4 * np.arange(400) > true[deaf, None] - 4e-3))
    traces[weak] *= 0.01
    found = dr.pick_first_breaks(opened(traces, fields)).times
    assert np.isnan(found[deaf]).all()
    np.testing.assert_allclose(found[weak], true[weak], atol=1e-3)


@pytest.mark.parametrize("polarity", [1, -1])
def test_a_fading_first_swing_is_followed(opened, polarity):
    phones, time = 5.0 * np.arange(1, 49), 5e-4 * np.arange(500)
    true = np.minimum(phones / 600, 0.03 + phones / 2200)
    since = time - true[:, None]
    fading = np.interp(phones, [160, 190], [1, 0.3])[:, None]
    traces = polarity * onset_wavelet(since, 40) * np.where(since < 1 / 80, fading, 2)
    noise = gaussian_filter1d(np.random.default_rng(0).normal(size=traces.shape), 12)
    traces += 0.2 * phones[:, None] / 240 * noise / noise.std()
    found = dr.pick_first_breaks(opened(traces, spread([0.0], phones))).times
    assert np.mean(np.abs(found - true) < 4e-3) > 0.9


@pytest.mark.parametrize("frequency", [25, 60])
def test_a_sharp_clean_onset_is_not_picked_early(opened, frequency):
    _, fields, true = shot_line(shots=2)
    traces = ringing(5e-4 * np.arange(600) - true[:, None], frequency)
    traces += np.random.default_rng(0).normal(0, 0.005, traces.shape)
    found = dr.pick_first_breaks(opened(traces, fields)).times
    assert abs(np.median(found - true)) * frequency < 0.015


@pytest.mark.parametrize("lead", [0, 10])
def test_arrivals_after_a_late_trigger_are_not_taken_for_crosstalk(opened, lead):
    phones, time = np.arange(1.0, 25), 62e-6 * np.arange(2000) - 1e-3 * lead
    true = phones / 4500 - 2e-3
    traces = ringing(time - true[:, None], 400) + np.random.default_rng(0).normal(
        0, 0.01, (24, 2000)
    )
    records = opened(traces, spread([0.0], phones) | {(109, "i2"): -lead}, interval=62)
    assert np.mean(np.abs(dr.pick_first_breaks(records).times - true)[12:] < 5e-4) > 0.9


@pytest.mark.parametrize("noise", [0, 0.01, 0.03])
def test_a_coda_that_fills_a_short_record_is_not_taken_for_its_noise(opened, noise):
    phones, time = 2.0 * np.arange(1, 25), 1e-3 * np.arange(256)
    true = np.minimum(phones / 400, 0.02 + phones / 1800)
    since = time - true[:, None]
    traces = ringing(since, 60) + 0.5 * ringing(since - 0.015, 45, decay=0)
    traces += 4 * ringing(since - 0.08, 25)
    traces += np.random.default_rng(0).normal(0, noise, traces.shape)
    found = dr.pick_first_breaks(opened(traces, spread([0.0], phones), interval=1000)).times
    assert np.mean(np.abs(found - true) < 2e-3) > 0.9


def test_the_far_end_of_a_receiver_line_is_not_weak_beside_the_near_end_of_the_next(opened):
    phones, time = (
        np.tile(10.0 * np.arange(1, 41), 3) + np.repeat([0, 1, 2], 40),
        np.arange(400) / 1e3,
    )
    true = 0.03 + phones / 2000
    traces = ringing(time - true[:, None], 40) + np.random.default_rng(0).normal(0, 0.1, (120, 400))
    records = opened(traces * np.exp(-phones[:, None] / 70), spread([0.0], phones), interval=1000)
    assert np.isfinite(dr.pick_first_breaks(records).times).all()


def test_the_tail_of_a_noise_free_wavelet_is_not_picked(opened):
    _, fields, true = shot_line(shots=2)
    traces = ricker(5e-4 * np.arange(400) - true[:, None] - 0.05, 70)
    found = dr.pick_first_breaks(opened(traces, fields), phase="peak").times
    np.testing.assert_allclose(found, true + 0.05, atol=1e-3)


def test_the_command_replaces_neither_records_nor_edited_picks(opened, tmp_path):
    path, out = opened(*shot_line(shots=2)[:2]).files[0].path, tmp_path / "picks.csv"
    for name in ("other.sgy", "picks.csv"):
        (tmp_path / name).write_text("mine")
    assert diffrefr("pick", path, "--out", tmp_path / "other.sgy") == 1
    assert diffrefr("pick", path, "--out", out) == diffrefr("pick", path, "--out", out) == 0
    kept = {file.name for file in tmp_path.iterdir() if file.read_bytes() == b"mine"}
    assert kept == {"other.sgy", "picks.before-1.csv"} and len(list(tmp_path.iterdir())) == 4
