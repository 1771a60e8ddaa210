"""The shared field files, against plain parsing of them and against each other."""

import numpy as np
import pandas as pd
import pytest

import diffrefr as dr


def by_place(survey):
    x = survey.sources.xy[survey.source_index, 0], survey.receivers.xy[survey.receiver_index, 0]
    return pd.Series(1e3 * survey.times, list(x))


@pytest.mark.parametrize(
    ("name", "picks", "dimensions"),
    [
        ("koenigsee/koenigsee.sgt", 714, 2),
        ("dry-creek/TL2.txt", 992, 2),
        ("reframodel/picks.sgt", 4404, 2),
        ("soda-lakes/picks.pck", 10846, 3),
        ("dry-creek/all_lines_3d.csv", 7189, 3),
        ("unsorted-line/picks.sgt", 211, 2),
        ("pinecreek/line1s.tom", 154, 2),
        ("fontaines-salees/picks.dat", 1829, 2),
        ("refrapy-1/pick_comp.vs", 120, 2),
    ],
)
def test_sound_files_get_no_warning(field_data, name, picks, dimensions):
    survey = dr.read_picks(field_data / name)
    assert (len(survey), survey.dimensions, survey.warnings) == (picks, dimensions, ())


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("ashton-prairie/line_1000_first_break_picks.csv", "source coordinates are probably wrong"),
        ("koenigsee/koenigsee.grm", "--reverse-shots"),
        ("schilthorn/rst.data", "too much for a pick error"),
    ],
)
def test_doubtful_files_get_one(field_data, name, warning):
    assert warning in " ".join(dr.read_picks(field_data / name).warnings)


def test_one_survey_in_two_formats(field_data):
    sgt = by_place(dr.read_picks(field_data / "koenigsee/koenigsee.sgt"))
    grm = by_place(dr.read_picks(field_data / "koenigsee/koenigsee.grm", reverse_shots=True))
    assert len(grm) == 720 and ((grm - sgt).abs() < 1e-6).sum() == 714
    folder = field_data / "refrapy-1"
    vs = dr.read_picks(folder / "pick_comp.vs", topography=folder / "topography.txt")
    apart = by_place(vs) - by_place(dr.read_picks(folder / "field_example_01.sgt"))
    assert apart.count() == 120 and apart.abs().median() < 1
    assert (vs.sources.elevation[0], vs.receivers.elevation[0]) == (898.75, 900)


def test_surveyed_coordinates_for_a_line(field_data):
    picks, places = (
        field_data / f"refrapy-2/field_example_02{e}" for e in (".sgt", "_coordinates.txt")
    )
    plain, mapped = dr.read_picks(picks), dr.read_picks(picks, topography=places)
    np.testing.assert_allclose(
        mapped.receivers.xy[0], np.loadtxt(places)[0, 1:3], atol=1e-6, rtol=0
    )
    np.testing.assert_allclose(mapped.offsets, plain.offsets, rtol=0.03)


@pytest.mark.parametrize(
    ("name", "keys", "ids", "shot"),
    [
        ("poland", "233,282", ("LINE_001_705", "LINE_001_846"), (688180.1, 46, 0)),
        ("su-demo", "7,13", ("100_102", "200_101"), (338931.7, 78.7, 16)),
    ],
)
def test_sps_sets(field_data, read, name, keys, ids, shot):
    survey = read(
        f"ffid,channel,t_s\n{keys},{1.5 if name == 'poland' else 0.1}\n",
        geometry=field_data.parent / "sps" / name,
    )
    assert survey.sources.ids + survey.receivers.ids == ids
    found = survey.sources.xy[0, 0], survey.sources.elevation[0], survey.sources.depth[0]
    np.testing.assert_allclose(found, shot, atol=1e-6, rtol=0)
