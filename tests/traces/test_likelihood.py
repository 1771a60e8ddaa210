"""The default picker on gathers that its networks were not trained on, and its parts."""

import ast

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, special

import diffrefr as dr
from diffrefr.traces.picking import network
from diffrefr.traces.picking.images import CHANNELS
from diffrefr.traces.picking.likelihood import Likelihood
from tests.paths import ROOT
from tests.records import ringing, shot_line, spread

PHONES, TIME = 5.0 * np.arange(1, 49), 5e-4 * np.arange(1000)
TRUE = np.minimum(PHONES / 600, 0.015 + PHONES / 2200)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=(48, 1000))


def judged(found, true, within=4e-3):
    """The share of traces that are right, and of those that are wrong beyond three errors too."""
    miss = np.abs(found.times - true)
    return np.mean(miss <= within), np.mean(miss > np.maximum(within, 3 * found.errors))


@given(st.integers(0, 999))
def test_the_chances_are_those_of_a_first_success(seed):
    hazard = np.random.default_rng(seed).normal(-2, 3, 12)
    each, found = special.expit(hazard), np.exp(network.log_chances(hazard))
    expected = [each[n] * np.prod(1 - each[:n]) for n in range(11)]
    np.testing.assert_allclose(found, [*expected, 1 - sum(expected)], atol=1e-9)


def test_a_network_is_a_chain_of_convolutions():
    rng = np.random.default_rng(0)
    design = network.Design("small", 10, 3, ((network.TRACES, 2),))
    weights = {name: rng.normal(size=shape) for name, shape in design.shapes().items()}
    weights |= {f"{name}.bias": rng.normal(size=len(w.T)) for name, w in weights.items()}
    pixels = rng.normal(size=(7, 20, CHANNELS))

    def convolved(cells, name, shape):
        kernel, taps = np.zeros((*shape, cells.shape[2], 3)), weights[name].reshape(3, -1, 3)
        kernel.reshape(-1, *taps.shape[1:])[:: max(shape) // 2] = taps
        padded = np.pad(cells, [(n // 2, n // 2) for n in (*shape, 1)])
        each = [signal.correlate(padded, kernel[..., n], "valid") for n in range(3)]
        return np.concatenate(each, axis=2) + weights[f"{name}.bias"]

    cells = convolved(pixels.reshape(7, 5, -1), "first", (1, 3))
    cells += convolved(cells.clip(0), "layer0", (5, 1))
    expected = cells.clip(0) @ weights["last"] + weights["last.bias"]
    found = network.forward(design, weights, pixels)
    np.testing.assert_allclose(found.hazard, expected[..., :4].reshape(7, 20), atol=1e-8)


@pytest.mark.parametrize("axis", [network.TRACES, network.TIME])
def test_training_convolves_as_picking_does(axis):
    from experiments.picker_training.training import convolved

    rng = np.random.default_rng(0)
    cells, taps = rng.normal(size=(2, 7, 9, 4)), rng.normal(size=(3, 4, 5))
    np.testing.assert_allclose(
        convolved(cells, taps, axis, 2), network.convolved(cells, taps, axis, 2), atol=1e-5
    )


def test_blocks_of_traces_give_what_the_whole_gather_does(monkeypatch):
    pixels = np.random.default_rng(0).normal(size=(200, 30, CHANNELS)).astype(np.float32)
    whole = network.run(network.SEARCH, pixels)
    monkeypatch.setattr(network, "_BLOCK", 1)
    np.testing.assert_allclose(network.run(network.SEARCH, pixels).hazard, whole.hazard, atol=1e-2)


def test_a_rival_cycle_shows_in_the_error_until_a_prediction_rules_it_out():
    pixel, one = np.arange(network.WINDOW), np.ones(1)
    chance = sum(share * np.exp(-((pixel - at) ** 2)) for at, share in ((40, 0.6), (60, 0.4)))
    two_cycles = Likelihood(
        chance[None] / chance.sum(), 0 * one, 0.02 * one, one, one, 0 * one, 0 * one
    )
    (time,), (error,) = two_cycles.picks()
    assert time == pytest.approx(0.04) and error == pytest.approx(0.02 * 0.4**0.5, rel=0.03)
    (time,), (error,) = two_cycles.given(0.061 * one, 0.001 * one)[0].picks()
    assert time == pytest.approx(0.06, abs=5e-4) and error < 0.002


@pytest.mark.parametrize(
    ("head", "roll", "hertz", "speed"), [(5, 100, 12, 500), (5, 1000, 20, 300), (3, 30, 8, 550)]
)
def test_a_later_and_stronger_event_does_not_displace_the_first(opened, head, roll, hertz, speed):
    traces = 1.5 * head * ringing(TIME - TRUE[:, None], 60) + noise()
    traces += roll * ringing(TIME - PHONES[:, None] / speed, hertz)
    right, wrong = judged(dr.pick_first_breaks(opened(traces, spread([0.0], PHONES))), TRUE)
    assert right > 0.85 and wrong < 0.05


@pytest.mark.parametrize(
    ("hertz", "start", "length", "size"),
    [(800, 0.045, 0.01, 20), (400, 0.0, 0.02, 60), (800, 0.02, 0.002, 300), (90, 0.05, 0.011, 30)],
)
def test_a_burst_on_every_channel_is_not_picked(opened, hertz, start, length, size):
    burst = np.sin(2 * np.pi * hertz * (TIME - start)) * (start < TIME) * (start + length > TIME)
    gains = size * np.random.default_rng(1).uniform(0.5, 1.5, (48, 1))
    traces = 30 * ringing(TIME - TRUE[:, None], 60) + gains * burst + noise()
    right, wrong = judged(dr.pick_first_breaks(opened(traces, spread([0.0], PHONES))), TRUE)
    assert right > 0.8 and wrong < 0.05


def test_a_weak_first_swing_has_an_error_that_reaches_the_second(opened):
    since = TIME - TRUE[:, None]
    for first, covered in ((1, False), (0.25, True)):
        traces = ringing(since, 50) * np.where(since < 0.01, first, 1) + 0.004 * noise()
        found = dr.pick_first_breaks(opened(traces, spread([0.0], PHONES)))
        assert judged(found, TRUE, 2e-3)[0] > 0.9
        assert (np.median(3 * found.errors) > 0.01) == covered


@pytest.mark.parametrize(("phase", "swing"), [("peak", 0.25), ("trough", 0.75)])
def test_a_peak_or_trough_is_where_the_unfiltered_trace_has_it(opened, phase, swing):
    traces = ringing(TIME - TRUE[:, None], 40, decay=0) * (TIME - TRUE[:, None] < 0.05)
    records = opened(traces + 0.01 * noise(), spread([0.0], PHONES))
    late = dr.pick_first_breaks(records, phase=phase).times - TRUE - swing / 40
    assert np.abs(late).max() < 5e-4


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_gather_of_very_few_traces_is_picked(opened, count):
    traces, right = 30 * ringing(TIME - TRUE[:, None], 60) + noise(), []
    for rows in np.arange(4, 44, 8)[:, None] + np.arange(count):
        found = dr.pick_first_breaks(opened(traces[rows], spread([0.0], PHONES[rows])))
        right.append(judged(found, TRUE[rows], 2e-3)[0])
    assert min(right) == 1


def test_an_air_wave_ahead_of_a_slow_soil_is_passed_over(opened):
    phones = np.arange(1.0, 25)
    true = np.minimum(phones / 180, 0.05 + phones / 1500)
    traces = ringing(TIME - true[:, None], 35) + 0.2 * ringing(
        TIME - phones[:, None] / 340, 300, 0.5
    )
    found = dr.pick_first_breaks(opened(traces + 0.005 * noise()[:24], spread([0.0], phones)))
    assert judged(found, true, 2e-3)[0] > 0.9


@pytest.mark.parametrize("level", [0.03, 0.15, 0.4])
def test_the_errors_cover_the_truth_and_are_no_wider_than_they_need_be(opened, level):
    traces, fields, true = shot_line(noise=level, shots=4)
    found = dr.pick_first_breaks(opened(traces, fields))
    ratios = (np.abs(found.times - true) / found.errors)[np.isfinite(found.times)]
    assert len(ratios) > 0.9 * len(true) and np.mean(ratios > 3) < 0.02
    assert np.nanmedian(found.errors) < 1e-3 + 3 * np.nanstd(found.times - true)


@pytest.mark.parametrize("colour", [1, 4, 16])
def test_noise_alone_gives_no_confident_pick(opened, colour):
    traces = np.apply_along_axis(np.convolve, 1, noise(), np.hanning(colour + 2), "same")
    gathers = np.vstack([30 * ringing(TIME - TRUE[:, None], 60) + noise(1), traces])
    found = dr.pick_first_breaks(opened(gathers, spread([0.0, 245.0], PHONES)))
    assert np.isfinite(found.times[:48]).all() and np.mean(found.errors[48:] < 4e-3) < 0.05


@settings(max_examples=5)
@given(st.integers(0, 999))
def test_the_order_of_the_traces_in_the_file_does_not_matter(tmp_path_factory, seed):
    from tests.records import segy

    traces, fields, _ = shot_line(shots=2, noise=0.1)
    found, folder = [], tmp_path_factory.mktemp("order")
    for order in (np.arange(96), np.random.default_rng(seed).permutation(96)):
        moved = {key: np.broadcast_to(values, 96)[order] for key, values in fields.items()}
        (folder / "r.sgy").write_bytes(segy(traces[order], moved, interval=500))
        found.append(dr.pick_first_breaks(dr.read_records(folder / "r.sgy")).times[order.argsort()])
    np.testing.assert_allclose(*found, atol=2e-4)


@pytest.mark.parametrize("interval", [20, 4000])
def test_the_picks_scale_with_the_size_of_the_survey(opened, interval):
    traces, fields, _ = shot_line(shots=2, noise=0.1)

    def samples(us):
        places = {key: fields[key] * us // 500 for key in ((73, "i4"), (81, "i4"))}
        records = opened(traces, fields | places, interval=us)
        return dr.pick_first_breaks(records, preprocessing=dr.Preprocessing(notch=None)).times / us

    np.testing.assert_allclose(samples(interval), samples(500), rtol=1e-3)


def test_other_shots_mend_a_stretch_that_is_picked_a_cycle_late(opened):
    traces, fields, true = shot_line(noise=0.1, ground_roll=0)
    faded = np.arange(4 * 48 + 36, 5 * 48)
    since = TIME[:400] - true[faded, None]
    traces[faded] += 2 * ringing(since - 1 / 70, 70) - 0.85 * ringing(since, 70)
    together = dr.pick_first_breaks(opened(traces, fields)).times[faded]
    alone = opened(
        traces[192:240], {k: np.broadcast_to(v, 432)[192:240] for k, v in fields.items()}
    )
    misses = [np.abs(t - true[faded]) for t in (together, dr.pick_first_breaks(alone).times[36:])]
    assert np.mean(misses[0] < 3e-3) > 0.8 > np.mean(misses[1] < 3e-3)


def test_the_pickers_thresholds_have_names():
    unnamed = [
        (file.name, node.lineno, node.value)
        for file in (ROOT / "diffrefr/traces/picking").glob("*.py")
        for function in ast.walk(ast.parse(file.read_text()))
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Constant) and type(node.value) in (int, float)
        if node.value not in (0, 1, 2)
    ]
    assert unnamed == []


@pytest.mark.long
def test_training_runs_from_nothing_and_learns(tmp_path, capsys, optimized):
    from experiments.picker_training.__main__ import main

    main(["--out", str(tmp_path), "--share", "0.012"])
    losses = [float(line.split()[8][:-1]) for line in capsys.readouterr().out.splitlines()]
    assert losses[4] < 0.8 * losses[0] and losses[9] < 0.8 * losses[5]
    for design in (network.SEARCH, network.ONSET):
        with np.load(tmp_path / f"{design.name}.npz") as made:
            shapes = {name: made[name].shape for name in made.files}
        assert shapes == {name: w.shape for name, w in network._trained(design).items()}
