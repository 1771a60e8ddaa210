import numpy as np
import pandas as pd
import pytest

import diffrefr as dr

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
