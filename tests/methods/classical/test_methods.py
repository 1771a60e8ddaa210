"""The exact cases are in experiments/classical_methods.py, which the suite runs."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import diffrefr as dr
from experiments.classical_methods import METHODS, dipping_plane
from tests.layouts import area, delay


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=6)
@given(dip=st.floats(-4, 4), below=st.floats(1500, 4000), seed=st.integers(0, 99))
def test_noise_and_a_cycle_skip_do_little_harm(method, dip, below, seed):
    survey, rng = dipping_plane(dip, below=below), np.random.default_rng(seed)
    noise = rng.normal(0, 3e-4, len(survey)) + 0.02 * (np.arange(len(survey)) == 125)
    found = method(replace(survey, times=survey.times + noise))
    true = 12 + (found.table.x - 100) * np.tan(np.radians(dip))
    assert np.abs(found.table.depth_m - true).max() < 0.8
    assert (found.top_velocity, found.velocity) == pytest.approx((600, below), rel=0.03)
    assert found.dip_degrees == pytest.approx(dip, abs=0.3)


def test_one_pair_gives_the_textbook_plus_time():
    survey = dipping_plane(4.0)
    found = dr.plus_minus(survey, shots=("5", "1"))
    normal = (12 + (found.table.x - 100) * np.tan(np.radians(4))) * np.cos(np.radians(4))
    np.testing.assert_allclose(
        found.table.delay_ms, 1e3 * normal * np.sqrt(600**-2 - 2400**-2), rtol=1e-6
    )
    assert found.pairs == (("1", "5"),)


def test_the_scan_finds_the_separation_at_which_rays_leave_the_refractor_together():
    """Each ray takes the delay of the refractor 6 m toward its shot, so the best XY is 12 m."""

    def bump(x):
        return 0.02 + 0.003 * np.exp(-(((x - 150) / 12) ** 2))

    shot, phone = (a.ravel() for a in np.meshgrid([-3.0, 303], np.arange(0.0, 301, 3)))
    side, offset = np.sign(phone - shot), np.abs(phone - shot)
    times = np.minimum(offset / 700, offset / 2000 + bump(shot) + bump(phone - 6 * side))
    found = dr.grm(dr.Survey.from_arrays(*(np.outer(x, [1, 0, 0]) for x in (shot, phone)), times))
    assert found.xy == 12 and found.scan.xy_m[found.scan.roughness_ms.idxmin()] == 12
    np.testing.assert_allclose(found.table.delay_ms, 1e3 * bump(found.table.x), atol=0.01)


def test_delay_times_over_an_area_with_buried_shots():
    found = dr.delay_times(area(), top_velocity=600)
    true = 1e3 * delay(found.table[["x", "y"]].to_numpy() - [5e5, 6e6])
    assert np.sqrt(np.mean((found.table.delay_ms - true) ** 2)) < 0.5
    assert found.velocity == pytest.approx(2400, rel=0.005)


def test_what_cannot_be_interpreted_is_refused():
    survey = dipping_plane(0.0)
    for call, cause in (
        (lambda: dr.plus_minus(area()), "need a line"),
        (lambda: dr.grm(survey, shots=("1", "9")), "no shot '9'"),
        (lambda: dr.delay_times(survey.select(survey.offsets > 60)), "--top-velocity|no refractor"),
        (lambda: dr.grm(survey, xy=500), "XY of 500"),
        (lambda: dr.delay_times(replace(survey, times=survey.offsets / 600)), "no refractor"),
        (lambda: dr.delay_times(survey.select(survey.source_index == 0)), "two or more places"),
        (lambda: dr.delay_times(survey, top_velocity=3000), "top velocity must be well below"),
        (lambda: dr.delay_times(survey, min_offset=900), "--min-offset"),
    ):
        with pytest.raises(dr.InputError, match=cause):
            call()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=30)
@given(seed=st.integers(0, 999), share=st.floats(0.03, 0.6), noise=st.sampled_from([0, 2e-3, 0.02]))
def test_any_part_of_a_line_is_interpreted_or_refused(method, seed, share, noise):
    survey, rng = dipping_plane(2.0), np.random.default_rng(seed)
    survey = replace(survey, times=survey.times + noise * rng.random(len(survey)))
    with contextlib.suppress(dr.InputError):
        found = method(survey.select(rng.random(len(survey)) < share))
        assert np.isfinite(found.table.to_numpy()).all() and found.velocity > found.top_velocity
