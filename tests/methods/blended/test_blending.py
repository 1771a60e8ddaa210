import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from diffrefr.methods.blended.blending import without_pauses
from diffrefr.methods.blended.trend import shared_arrival
from diffrefr.pipeline.demo.records import pocket_line
from diffrefr.traces.synthetic import onset_wavelet, ricker
from experiments.deblending import decibels, firing_times, pocket_area
from tests.paths import ROOT
from tests.records import segy, spread

OFFSETS, TIME = np.arange(-100.0, 400, 20), 0.004 * np.arange(200)
KINDS = {
    "linear": (1, np.linspace(-5e-4, 5e-4, 21)),
    "parabolic": (2, np.linspace(-1e-6, 1e-6, 21)),
}


@given(st.lists(st.floats(0, 3), min_size=1, max_size=5))
def test_blending_adds_wavelets_at_their_times_and_has_a_transpose(fired):
    blending, rng = dr.Blending(fired, 0.004, 200), np.random.default_rng(0)
    record = blending.blend(np.tile(ricker(TIME - 0.4, 20), (len(fired), 1)))
    time = 0.004 * np.arange(len(record))
    np.testing.assert_allclose(record, sum(ricker(time - 0.4 - t, 20) for t in fired), atol=0.01)
    traces, other = rng.normal(size=(len(fired), 200)), rng.normal(size=len(record))
    forth, back = blending.blend(traces) @ other, np.sum(traces * blending.pseudo_deblend(other))
    assert forth == pytest.approx(back, abs=0.01 * np.sqrt(len(fired) * 200))
    packed = without_pauses(1e5 + 3 * np.array(fired), 0.004, 200)
    assert packed.length < len(fired) * 218 + 1


@pytest.mark.parametrize("kind", KINDS)
def test_radon_passes_the_dot_test_and_focuses_an_event(kind):
    (power, values), rng = KINDS[kind], np.random.default_rng(0)
    radon = getattr(dr.Radon, kind)(OFFSETS, values, 0.004, 200)
    panel, traces = rng.normal(size=(21, 200)), rng.normal(size=(25, 200))
    assert np.vdot(radon(panel), traces) == pytest.approx(
        np.vdot(panel, radon.transpose(traces)), rel=1e-4
    )
    event = ricker(TIME - 0.3 - values[15] * OFFSETS[:, None] ** power, 25)
    np.testing.assert_allclose(
        radon(np.outer(np.arange(21) == 15, ricker(TIME - 0.3, 25))), event, atol=1e-3
    )

    def focus(panel):
        return np.sum(panel[15] ** 2) / np.sum(panel**2)

    found = radon.sparse(event, dr.CGLS() if power == 2 else None)
    assert focus(found) > 0.9 > 0.6 > focus(radon.transpose(event))
    np.testing.assert_allclose(radon(found), event, atol=0.03)
    assert not radon.sparse(0 * event, dr.CGLS() if power == 2 else None).any()


def test_a_burst_is_brought_down_and_the_rest_is_untouched():
    plain = np.random.default_rng(0).normal(size=(20, 300))
    burst = plain.copy()
    burst[7, 100:140] *= 30
    calm = dr.suppress_bursts(burst, 40)
    assert np.abs(calm).max() < 5
    np.testing.assert_allclose(np.delete(calm, 7, 0), np.delete(plain, 7, 0))


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder, (model, survey) = tmp_path_factory.mktemp("blended"), pocket_line(90, 60, 2)
    survey = survey.select(survey.receiver_index % 5 == 0).compacted()
    dr.synthetic_records(
        model, survey, folder / "line.sgy", datum=100, replacement_velocity=2200, noise=0.02
    )
    plain = dr.read_records(folder / "line.sgy")
    dr.blend_records(plain, fired := firing_times(plain, 3), folder / "blended.sgy")
    return folder, dr.read_records(folder / "blended.sgy"), fired, dr.traveltimes(model, survey)


def test_thick_weathering_does_not_delay_the_expected_direct_wave(tmp_path):
    shots, phones = 5 + 20.0 * np.arange(24), 10.0 * np.arange(48)
    offsets = np.abs(shots[:, None] - phones).ravel()
    shot_delay, phone_delay = (0.018 + 0.01 * (np.abs(x - 150) < 60) for x in (shots, phones))
    true = np.minimum(offsets / 600, offsets / 2200 + (shot_delay[:, None] + phone_delay).ravel())
    samples = onset_wavelet(0.002 * np.arange(250) - true[:, None], 30)
    samples += np.random.default_rng(0).normal(0, 0.02, samples.shape)
    (tmp_path / "a").write_bytes(segy(samples, spread(shots, phones)))
    left = shared_arrival(dr.read_records(tmp_path / "a")).times - true
    assert left[offsets < 30].max() < 0.01  # half of what the two stations would add


@pytest.mark.long
def test_the_example_in_the_docs_picks_and_deblends(line, monkeypatch, tmp_path, optimized):
    folder, _, _, true = line
    page = (ROOT / "docs/guides/blended.md").read_text()
    monkeypatch.chdir(tmp_path)
    Path("line.sgy").symlink_to(folder / "line.sgy")
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names := {})
    plain, mixed, parted = (dr.read_records(f"{n}.sgy") for n in ("line", "blended", "deblended"))
    assert np.mean(np.abs(names["breaks"].times - true) <= 0.004) > 0.9
    assert decibels(parted, plain) > decibels(mixed, plain) + 10
    np.testing.assert_allclose(parted.survey.ground.xy, plain.survey.ground.xy)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t[1:], "needs a firing time"),
        (lambda t: np.where(t == t.max(), np.nan, t), "needs a firing time"),
        (lambda t: 1e3 * t, "are they in s"),
        (lambda t: 0 * t, "all the same"),
        (lambda t: 0.1 * np.arange(len(t)), "all the same"),
        (lambda t: t[::-1], r"do not fit the records: record \d+, channel \d+"),
        (lambda t: t + 0.01 * (np.arange(len(t)) == 20), "do not fit"),
    ],
)
def test_wrong_firing_times_are_refused_and_nothing_is_written(line, tmp_path, change, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.deblend(line[1], change(line[2]), tmp_path / "out.sgy")
    assert not list(tmp_path.iterdir())


def test_first_breaks_in_another_unit_or_form_are_refused(line, tmp_path):
    for breaks, cause in ((1e3 * line[3], "are they in s"), (line[1], "a time or NaN")):
        with pytest.raises(dr.InputError, match=cause):
            dr.deblend(line[1], line[2], tmp_path / "out.sgy", first_breaks=breaks)


@pytest.mark.parametrize(
    ("form", "copied"),
    [
        ({}, True),
        ({"code": 1}, True),
        ({"order": "<", "extra_text": 1}, True),
        ({"code": 2}, False),
        ({"su": True}, False),
    ],
)
def test_a_segy_file_of_floats_keeps_every_header(tmp_path, form, copied):
    samples = np.random.default_rng(0).integers(-99, 99, (6, 50)).astype(float)
    kinds = {(29, "i2"): [1, 1, 4, 1, 1, 1], (103, "i2"): -7}
    (tmp_path / "in").write_bytes(
        before := segy(samples, spread([5, 15], [0, 10, 20]) | kinds, **form)
    )
    dr.blend_records(given := dr.read_records(tmp_path / "in"), [0, 0.04], tmp_path / "out")
    true = samples.copy()
    true[:2, 20:] += samples[3:5, :30]
    true[3:5, :30] += samples[:2, 20:]
    true[2] *= copied  # an auxiliary trace
    found, after = dr.read_records(tmp_path / "out"), (tmp_path / "out").read_bytes()
    np.testing.assert_allclose(found.read(np.arange(6)), true, atol=1e-3)
    np.testing.assert_allclose(found.survey.offsets, given.survey.offsets)
    if copied:
        changed = np.flatnonzero(np.frombuffer(before, "u1") != np.frombuffer(after, "u1"))
        trace, byte = np.divmod(changed - given.files[0].start, 240 + 4 * 50)
        assert {0, 1, 3, 4} <= set(trace) <= {0, 1, 3, 4, 5} and byte.min() >= 240


@pytest.mark.parametrize("area", [False, True])
def test_the_expected_arrival_has_each_stations_delay_and_reaches_the_farthest_trace(
    tmp_path, area
):
    rng = np.random.default_rng(0)
    survey = pocket_area()[1] if area else pocket_line(48, 48, 1)[1]
    shots, phones = (rng.uniform(-4e-3, 4e-3, len(s)) for s in (survey.sources, survey.receivers))
    true = 0.02 + survey.offsets / 1500 + shots[survey.source_index] + phones[survey.receiver_index]
    samples = onset_wavelet(0.002 * np.arange(300) - true[:, None], 30)
    samples += rng.normal(0, 0.02, samples.shape)
    xy = *survey.sources.xy[survey.source_index].T, *survey.receivers.xy[survey.receiver_index].T
    fields = {(byte, "i4"): v for byte, v in zip((73, 77, 81, 85), xy, strict=True)}
    samples[dead := survey.receiver_index == 5] = 0
    (tmp_path / "a").write_bytes(segy(samples, fields | {(9, "i4"): survey.source_index + 1}))
    plain = dr.read_records(tmp_path / "a")
    dr.blend_records(plain, firing_times(plain, 3), tmp_path / "b")
    left = (shared_arrival(dr.read_records(tmp_path / "b")).times - true)[~dead]
    offsets = survey.offsets[~dead]
    assert np.quantile(np.abs(left), 0.9) < 0.002
    assert np.abs(left[offsets > 0.95 * offsets.max()]).max() < 0.006
