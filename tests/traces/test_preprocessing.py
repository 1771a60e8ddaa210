"""What is done to records before picking: filters, mutes, bad channels, stacks and triggers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import diffrefr as dr
from diffrefr.traces.picking import filters
from diffrefr.traces.synthetic import onset_wavelet
from tests.cli.running import diffrefr
from tests.records import ringing, shot_line, spread

TIME = 5e-4 * np.arange(1000)


def onset_of(trace):
    """Where it reaches a twentieth of its largest swing, in samples."""
    size = np.abs(trace) / np.abs(trace).max()
    after = np.argmax(size > 0.05)
    return after - (size[after] - 0.05) / (size[after] - size[after - 1])


def picked(records, method="auto", **options):
    return dr.pick_first_breaks(records, method, preprocessing=dr.Preprocessing(**options))


@given(st.floats(0, 0.3), st.floats(3, 12), st.sampled_from([ringing, onset_wavelet]))
def test_a_band_pass_leaves_the_onset_in_place(low, high, wavelet):
    period, trace = 80, wavelet(np.arange(1000.0) - 500, 1 / 80)
    filtered = filters.band_passed(trace[None], low / period, high / period)[0]
    assert abs(onset_of(filtered) - onset_of(trace)) < 0.04 * period


def test_an_ordinary_band_pass_would_not():
    trace = onset_wavelet(np.arange(1000.0) - 500, 1 / 80)
    sections = signal.butter(4, [0.3 / 40, 3 / 40], "bandpass", output="sos")
    for apply in (signal.sosfilt, signal.sosfiltfilt):
        assert abs(onset_of(apply(sections, trace)) - onset_of(trace)) > 0.08 * 80


@pytest.mark.parametrize(
    ("hertz", "least", "most"),
    [(4, 0, 0.05), (20, 0.68, 0.73), (50, 0.95, 1), (200, 0.68, 0.73), (800, 0, 0.01)],
)
def test_the_corners_of_the_band_are_at_half_power(hertz, least, most):
    wave = np.sin(2 * np.pi * hertz * 2.5e-4 * np.arange(8000))
    filtered = filters.band_passed(wave[None], 20 * 2.5e-4, 200 * 2.5e-4)[0]
    assert least <= filtered[3000:7000].std() / wave.std() <= most


@given(st.integers(0, 999), st.sampled_from([16.7, 50, 60]))
def test_hum_is_subtracted_without_touching_an_arrival_of_its_own_frequency(seed, mains):
    rng = np.random.default_rng(seed)
    clean = 5 * ringing(TIME - 0.2, mains, 2.5) + rng.normal(0, 0.02, (2, 1000))
    hum = sum(np.sin(2 * np.pi * (n * mains * TIME + rng.random())) / n for n in (1, 3))
    found, dominates = filters.hum(clean + [[1], [0]] * hum[None] + 7, mains * 5e-4)
    assert dominates.tolist() == [True, False]
    assert np.abs(found[0] - hum).max() < 0.05


@pytest.mark.parametrize("mains", [50, 60])
def test_the_mains_is_found_and_the_picks_are_those_without_it(opened, mains):
    traces, fields, true = shot_line(shots=3)
    rng = np.random.default_rng(0)
    hum = 3 * np.sin(2 * np.pi * (mains * TIME[:400] + rng.random((len(true), 1))))
    records = opened(traces + hum, fields)
    found = dr.pick_first_breaks(records)
    assert np.mean(np.abs(found.times - true) < 1.5e-3) > 0.9 and f"{mains} Hz" in found.notes[0]
    with pytest.raises(dr.InputError, match="no trace"):
        picked(records, "aic", notch=None)


def test_a_long_coda_is_not_taken_for_hum():
    since = TIME[:500] - 1e-3 * np.arange(8, 40)[:, None]
    traces = ringing(since, 50, decay=0) + np.random.default_rng(0).normal(0, 0.01, since.shape)
    assert not filters.hum(traces, 50 * 5e-4)[1].any()


@pytest.mark.parametrize("option", ["mute_bursts", "mute_air", "band"])
def test_muting_or_filtering_keeps_a_classical_picker_off_shrill_noise(opened, option):
    phones, rng = np.arange(1.0, 25), np.random.default_rng(0)
    true = np.minimum(phones / 150, 0.06 + phones / 1500)
    start = phones / 340 if option == "mute_air" else 0.03 + 0 * phones
    shrill = np.gradient(ringing(TIME - start[:, None], 500, 0.3), axis=1)  # as a geophone hears it
    traces = ringing(TIME - true[:, None], 30) + 0.7 * shrill
    records = opened(traces + rng.normal(0, 0.01, traces.shape), spread([0.0], phones))
    plain, muted = (
        np.mean(np.abs(picked(records, "aic", **options).times - true)[8:] < 3e-3)
        for options in ({}, {option: (0, 120) if option == "band" else True})
    )
    assert plain < 0.5 and muted > 0.85


def test_reversed_channels_are_named_and_picked_on_the_right_swing(opened):
    traces, fields, true = shot_line(shots=3)
    records = opened(traces * np.where(np.isin(fields[13, "i4"], [9, 30]), -1, 1)[:, None], fields)
    for options, named in (({}, True), ({"reverse": [9, 30]}, False)):
        found = dr.pick_first_breaks(
            records, phase="peak", preprocessing=dr.Preprocessing(**options)
        )
        assert ("Traces that look reversed: 6 (channel 9, 30)." in found.notes) == named
        assert np.mean(np.abs(found.times - true - 0.21 / 70)[[8, 29, 56, 77, 104, 125]]) < 1e-3


def test_channels_that_are_named_dead_get_no_pick(opened):
    traces, fields, _ = shot_line(shots=2)
    found = picked(opened(traces, fields), dead=[5, 48])
    assert np.flatnonzero(np.isnan(found.times)).tolist() == [4, 47, 52, 95]
    assert "Dead or auxiliary traces: 4 (channel 5, 48)." in found.notes


def test_repeated_blows_are_aligned_and_stacked_but_a_misfire_is_not(opened):
    phones, rng = 3.0 * np.arange(1, 25), np.random.default_rng(0)
    true, jitter = (
        np.minimum(phones / 400, 0.03 + phones / 2000),
        1e-3 * np.array([3, -2, 0, 1, -4]),
    )
    since = TIME - (true + jitter[:, None]).reshape(-1, 1)
    traces = ringing(since, 50) + 5 * ringing(since - 0.06, 25, 0.5)
    traces = np.vstack([traces, np.zeros((24, 1000))]) + rng.normal(0, 0.3, (144, 1000))
    records = opened(traces, spread(np.zeros(6), phones))
    stacked, apart = picked(records), picked(records, stack=False)
    errors = [np.nanmean(np.abs(f.times[:120] - np.tile(true, 5))) for f in (stacked, apart)]
    assert errors[0] < 6e-4 and errors[1] > 1.5e-3
    assert np.isnan(stacked.times[120:]).mean() > 0.9 and "stacks: 5." in stacked.notes[0]


@pytest.mark.parametrize("late", [0.03, -0.025])
def test_a_wrong_trigger_is_found_from_the_other_shots(opened, late):
    traces, fields, true = shot_line()
    lead = np.random.default_rng(1).normal(0, 0.03, (len(true), 80))
    traces, wrong = np.hstack([lead, traces]), fields[9, "i4"] == 104
    traces[wrong] = np.roll(np.c_[traces[wrong], lead[wrong]], round(2e3 * late), axis=1)[:, :480]
    records = opened(traces, fields | {(109, "i2"): -40})
    found = dr.pick_first_breaks(records)
    assert "record 104 (" in found.warnings[0] and len(found.warnings) == 1
    np.testing.assert_allclose(found.triggers, late * wrong, atol=1e-3)
    assert np.median(np.abs(found.times - true)[wrong]) < 1e-3
    for triggers, left in (({}, late), ({104: late}, 0)):
        found = picked(records, triggers=triggers)
        assert np.nanmedian((found.times - true)[wrong]) == pytest.approx(left, abs=1e-3)


def test_a_shot_on_slow_ground_keeps_its_delay(opened):
    shots, phones = 1.0 + 24 * np.arange(9), 4.0 * np.arange(48)
    offset = np.abs(shots[:, None] - phones)
    true = np.minimum(offset / 400, 0.02 + 0.025 * (shots == 97)[:, None] + offset / 2000).ravel()
    traces = ringing(TIME - true[:, None], 70) + np.random.default_rng(0).normal(
        0, 0.02, (432, 1000)
    )
    found = dr.pick_first_breaks(opened(traces, spread(shots, phones)))
    assert not found.triggers.any() and np.mean(np.abs(found.times - true) < 1.5e-3) > 0.97


def test_the_commands_options_reach_the_picker(opened, tmp_path):
    records, out = opened(*shot_line(shots=2)[:2]), tmp_path / "p.csv"
    words = "--band 10,400 --notch 50 --mute-bursts --mute-air --dead 3,7-9 --reverse 20 --no-stack"
    path = records.files[0].path
    assert diffrefr("pick", path, "--out", out, *words.split(), "--triggers", "102=-1.5") == 0
    options = {"band": (10, 400), "notch": 50, "mute_bursts": True, "mute_air": True}
    same = picked(records, **options, dead=[3, 7, 8, 9], reverse=[20], triggers={102: -1.5e-3})
    table = pd.read_csv(out)
    np.testing.assert_allclose(table.time_ms, same.table.time_ms, atol=1e-3)
    assert (table.trigger_ms == np.where(table.record == 102, -1.5, 0)).all()
    assert len(dr.read_picks(out)) == len(same.survey)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--band 200,10", "a low and a higher"),
        ("--band 50", "a low and a higher"),
        ("--band nan,10", "a low and a higher"),
        ("--band 1500,2000", "Nyquist"),
        ("--notch mains", "--notch needs numbers"),
        ("--notch 50,60", "one frequency"),
        ("--notch 5", "too few cycles"),
        ("--dead 49", "no channel 49"),
        ("--reverse 9-3", "channel numbers"),
        ("--triggers 7=2", "no record 7"),
        ("--triggers 101=soon", "pairs such as"),
        ("--triggers 101=inf", "finite"),
        ("--triggers 101=4000", "longer than"),
    ],
)
def test_a_bad_option_is_refused_by_name(opened, tmp_path, capsys, words, cause):
    path = opened(*shot_line(shots=2)[:2]).files[0].path
    assert diffrefr("pick", path, "--out", tmp_path / "p.csv", *words.split()) == 1
    assert cause in capsys.readouterr().err and not (tmp_path / "p.csv").exists()
