import struct

import numpy as np
import pandas as pd
import pytest
import segyio

import diffrefr as dr
from diffrefr.traces.reflection.bins import Bins
from tests.cli.running import diffrefr
from tests.records import revision_2, spread

EVENTS = ((0.3, 2000.0), (0.5, 2600.0))


def reflections(opened, area, events=EVENTS):
    """Two flat reflectors under random station delays, and the statics that undo those."""
    rng = np.random.default_rng(0)
    if area:
        phones = np.array([(20.0 * i, 80.0 * j) for j in range(4) for i in range(20)])
        shots = np.array([(10.0 + 80 * i, 20.0 + 40 * j) for i in range(5) for j in range(6)])
    else:
        phones, shots = (
            np.outer(20.0 * np.arange(40), [1, 0]),
            np.outer(10 + 40.0 * np.arange(20), [1, 0]),
        )
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    xy = (np.vstack([shots, phones]) @ turn + [5e5, 6e6]).round(2)
    delays, time = rng.normal(0, 3e-3, len(xy)), 0.004 * np.arange(170)
    shot, phone = np.divmod(np.arange(len(shots) * len(phones)), len(phones))
    phone += len(shots)
    offset, samples = np.hypot(*(xy[shot] - xy[phone]).T), rng.normal(0, 0.1, (len(shot), 170))
    for start, velocity in events:
        late = time - (np.hypot(start, offset / velocity) + delays[shot] + delays[phone])[:, None]
        samples += np.cos(2 * np.pi * 25 * late) * np.exp(-((late / 0.02) ** 2))
    places = dict(zip((73, 77, 81, 85), (*xy[shot].T, *xy[phone].T), strict=True))
    fields = {(9, "i4"): shot + 1, (71, "i2"): -100} | {
        (b, "i4"): (100 * v).round() for b, v in places.items()
    }
    kinds = ["source"] * len(shots) + ["receiver"] * len(phones)
    statics = pd.DataFrame(
        {"kind": kinds, "id": "", "x": xy[:, 0], "y": xy[:, 1], "total_ms": -1e3 * delays}
    )
    return opened(samples, fields, interval=4000), statics


@pytest.mark.parametrize("area", [False, True])
def test_semblance_the_stack_and_residual_statics(opened, area):
    records, statics = reflections(opened, area)
    true = dr.stack(records, statics)
    np.testing.assert_allclose(true.velocities, EVENTS, rtol=0.04)
    np.testing.assert_allclose(true.bins.size, (10, 20) if area else (10, 10), atol=0.02)
    assert true.warnings == ()
    full = true.traces[true.fold >= 0.7 * true.fold.max()]
    assert np.abs(true.time[full[:, :100].argmax(axis=1)] - 0.3).max() <= 0.004

    plain, mended = (
        dr.stack(records, velocities=EVENTS, residuals=sought) for sought in (False, True)
    )
    assert plain.power < 0.85 * true.power < 0.9 * mended.power
    error = mended.residuals.residual_ms - statics.total_ms
    design = np.column_stack(
        [statics.kind == "source", statics.kind != "source", statics.x - 5e5, statics.y - 6e6]
    ).astype(float)
    assert np.std(error - design @ np.linalg.lstsq(design, error)[0]) < 0.4


def test_a_stack_of_noise_gets_a_warning(opened):
    found = dr.stack(reflections(opened, False, events=[])[0], residuals=True)
    assert "weak or absent" in found.warnings[0]


def test_what_cannot_be_stacked_is_refused(opened):
    records, statics = reflections(opened, False)
    for cause, options in (
        ("rising times", {"velocities": [(0.5, 2000), (0.3, 2000)]}),
        ("has no static within", {"statics": statics.assign(x=statics.x + 3)}),
        ("raise the datum", {"statics": statics.assign(total_ms=-400.0)}),
        ("bin size", {"bin_size": 0}),
    ):
        with pytest.raises(dr.InputError, match=cause):
            dr.stack(records, **options)


def test_the_files_of_a_stack_with_dead_traces_and_a_fine_interval(tmp_path, capsys):
    shots, phones, time = 10.0 * np.arange(4), 5.0 * np.arange(8), 62.5e-6 * np.arange(1600)
    late = time - np.hypot(0.07, np.subtract.outer(shots, phones).reshape(-1, 1) / 2000)
    samples = np.cos(2 * np.pi * 200 * late) * np.exp(-((late / 0.003) ** 2))
    codes = np.tile([1, 1, 2, 1, 13, 4, 12, 1], 4)
    samples[0] = samples[9] = 3  # dead, although their headers do not say so
    fields = spread(shots, phones) | {(29, "i2"): codes, (117, "u2"): 62}
    (tmp_path / "in").write_bytes(revision_2(samples, fields, {(3273, "d"): 62.5}))
    options = "--stacking-velocities", "70:2000", "--bin-size", 2.5
    assert diffrefr("stack", tmp_path / "in", *options, "--out", tmp_path) == 0
    assert "revision 2" in capsys.readouterr().out

    head = (tmp_path / "stack.sgy").read_bytes()[:3600]
    ensembles = [struct.unpack_from(">h", head, byte - 1)[0] for byte in (3213, 3215, 3227, 3229)]
    assert ensembles == [1, 0, 1, 4] and struct.unpack_from(">d", head, 3272) == (62.5,)
    with segyio.open(tmp_path / "stack.sgy", ignore_geometry=True) as file:
        fold, x, kind = (file.attributes(byte)[:] for byte in (33, 181, 29))
        peaks = file.trace.raw[:][fold > 0].argmax(axis=1)
    summed = np.isin(codes, (1, 12)) & (np.ptp(samples, axis=1) > 0)
    middles = 50 * np.add.outer(shots, phones).ravel()[summed]
    assert fold.tolist() == [np.sum(middles == centre) for centre in x] and fold.sum() == 18
    assert kind.tolist() == np.where(fold > 0, 1, 2).tolist() and kind[0] == 2
    np.testing.assert_allclose(time[peaks], 0.07, atol=2e-4)


def test_bins_that_are_far_apart_find_their_neighbours():
    cells = np.array([[1, 1], [2, 1], [3, 1], [10**9, 1], [1, 2], [2, 2], [2, 3], [2, 10**6]])
    beside = Bins(np.arange(8), np.ones(8, int), np.zeros((8, 2)), cells, (1, 1)).beside()
    expected = np.full((4, 8), -1)
    expected[:2, 1], expected[2:, 5] = (0, 2), (1, 6)
    np.testing.assert_array_equal(beside, expected)
