import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from diffrefr.traces.offset_curve import offset_curve


@given(seed=st.integers(0, 999), nearest=st.floats(0, 2000), delay=st.floats(-0.1, 0.1))
def test_a_head_wave_is_recovered_among_late_picks(seed, nearest, delay):
    rng, offsets = np.random.default_rng(seed), nearest + np.linspace(0, 300, 120)
    true = delay + offsets / 2500
    late = np.isin(np.arange(120), rng.choice(np.arange(20, 100), 10, replace=False))
    found = offset_curve(offsets, true + 0.05 * late, offsets, early_weight=2)
    np.testing.assert_allclose(found, true, atol=1e-3)


@given(seed=st.integers(0, 999))
def test_the_curve_rises_ever_more_slowly_whatever_the_times(seed):
    rng = np.random.default_rng(seed)
    steps = np.diff(offset_curve(rng.uniform(0, 90, 30), rng.random(30), np.arange(100.0)))
    assert steps.min() > -1e-12 and np.diff(steps).max() < 1e-12
