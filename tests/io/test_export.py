import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr

NAMES = st.sampled_from(["007", "=1+1", "-A", "a,b", 'say "x"', "Юг", "1.50", "#4", "NA"])


def survey_of(seed, names=("a", "b", "c"), flat_diagonal=False):
    rng = np.random.default_rng(seed)
    places = (rng.uniform(0, 300, (9, 3)) * [1, 1, 0.1] + [5e5, 6e6, 100]).round(2)
    if flat_diagonal:
        places = np.outer(rng.permutation(9), [40, 30, 0])
    shot, phone = np.divmod(np.arange(18), 6)
    return dr.Survey.from_arrays(
        places[shot],
        places[3 + phone],
        rng.uniform(0.1, 0.2, 18).round(6),
        source_depths=0 if flat_diagonal else shot * 2.5,
        uphole_times=shot * 0.004,
        errors=rng.uniform(1e-3, 2e-3, 18).round(6),
        source_ids=np.array(names)[shot],
    )


def assert_same_picks(found, survey):
    np.testing.assert_allclose(
        [found.times, found.errors], [survey.times, survey.errors], rtol=1e-9
    )
    np.testing.assert_allclose(found.ground.xy, survey.ground.xy, atol=1e-6, rtol=0)
    np.testing.assert_allclose(found.sources.points.z, survey.sources.points.z)


@given(
    st.integers(0, 999), st.lists(NAMES, min_size=3, max_size=3), st.sampled_from(["csv", "csv.gz"])
)
def test_the_native_table_loses_nothing(folder, seed, names, ending):
    survey = survey_of(seed, names)
    assert dr.write_picks(survey, folder / f"a.{ending}") == []
    found = dr.read_picks(folder / f"a.{ending}")
    assert_same_picks(found, survey)
    assert found.sources.ids == survey.sources.ids
    np.testing.assert_allclose(found.sources.uphole_time, survey.sources.uphole_time)


@given(st.integers(0, 999), st.booleans())
def test_the_unified_format_keeps_places_and_times(folder, seed, flat_diagonal):
    survey = survey_of(seed, flat_diagonal=flat_diagonal)
    dr.write_picks(survey, folder / "a.sgt")
    assert_same_picks(dr.read_picks(folder / "a.sgt"), survey)


def test_a_line_can_be_written_along_itself(folder):
    survey = survey_of(0, flat_diagonal=True)
    dr.write_picks(survey, folder / "a.sgt", along_line=True)
    found = dr.read_picks(folder / "a.sgt")
    np.testing.assert_allclose(found.offsets, survey.offsets)
    assert not found.ground.xy[:, 1].any()
    with pytest.raises(dr.InputError, match="for a line"):
        dr.write_picks(survey_of(0), folder / "a.sgt", along_line=True)
