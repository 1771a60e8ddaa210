import contextlib
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import diffrefr as dr

TABLE = """source_id,source_x,source_y,source_elevation,source_depth,uphole_ms,receiver_id,receiver_x,receiver_y,receiver_elevation,time_ms,error_ms
007,613465.2,5469358.1,602.5,6.5,10.5,Né,613495.2,5469398.1,603.5,60.25,1
007,613465.2,5469358.1,602.5,6.5,10.5,NA,613525.2,5469438.1,604.5,90.5,2
8,613525.2,5469438.1,604.5,0,,Né,613495.2,5469398.1,603.5,61.5,1
"""  # noqa: E501
SGT = "3 # points\n#x y\n0 10\n10 11\n30 12\n3 # picks\n#s g t\n1 2 0.01\n1 3 0.02\n3 2 0.015\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("picks") / "picks.dat"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return dr.read_picks(path, **options)

    return read


@pytest.mark.parametrize(
    "saved",
    [
        TABLE,
        gzip.compress(TABLE.encode()),
        TABLE.encode("utf-8-sig"),
        TABLE.encode("utf-16"),
        TABLE.encode("utf-16-be"),
        TABLE.encode("cp1252"),
        TABLE.replace("\n", "\r\n"),
        TABLE.replace("\n", "\r"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", ", "),
        TABLE.replace("\n", ",\n"),
        "Line 7, picked twice\n\n" + TABLE.replace("\n8", "\n\n,,,\n# later\n8"),
        TABLE.replace("source_", "Shot ").replace("time_ms", "Time (ms)").rstrip(),
    ],
    ids=range(14),
)
def test_a_table_however_it_is_saved(read, saved):
    survey = read(saved)
    assert (survey.sources.ids, survey.receivers.ids) == (("007", "8"), ("Né", "NA"))
    np.testing.assert_allclose(survey.times, [0.06025, 0.0905, 0.0615])
    np.testing.assert_allclose(survey.errors, [0.001, 0.002, 0.001])
    np.testing.assert_allclose(survey.offsets, [50, 100, 50], atol=1e-8)
    np.testing.assert_allclose(survey.sources.points.z, [596, 604.5])
    np.testing.assert_allclose(survey.sources.uphole_time, [0.0105, 0])


def test_short_names_no_ids_and_an_inferred_unit(read):
    survey = read("line,sx,sz,rx,rz,t\nA,0,1,10,2,12\nA,0,1,20,3,20\nB,20,3,10,2,11\n")
    assert (survey.sources.ids, survey.receiver_index.tolist()) == (("1", "2"), [0, 1, 0])
    np.testing.assert_allclose(survey.times, [0.012, 0.02, 0.011])
    assert any("read as ms" in note for note in survey.notes)


@pytest.mark.parametrize(
    "text",
    [
        SGT,
        SGT + "0\n",
        "# made by hand\n" + SGT.replace("\n", " \t\r\n \n"),
        SGT.replace("#x y\n", "").replace("#s g t\n", ""),
        SGT.replace("#x y", "#x y # label:").replace("#s g t", r"#S\sG\sT"),
        SGT.replace("#s g t", "# a m t").replace("1 2 0.01", "001 2.0 1.0e-002"),
        "3\n# x y z\n0 10 0\n10 11 0\n30 12 0\n" + SGT[SGT.index("3 # picks") :],
        "3\n# x y z\n0 5 10\n10 5 11\n30 5 12\n" + SGT[SGT.index("3 # picks") :],
        SGT[: SGT.index("3 # picks")]
        + "4\n#g s err t valid\n2 1 1e-3 .01 1\n3 1 1e-3 .02 1\n1 2 1e-3 9 0\n2 3 1e-3 .015 1",
    ],
    ids=range(9),
)
def test_unified_format_quirks(read, text):
    survey = read(text)
    assert (survey.sources.ids, survey.receivers.ids) == (("1", "3"), ("2", "3"))
    np.testing.assert_allclose(survey.times, [0.01, 0.02, 0.015])
    np.testing.assert_allclose(survey.offsets, [10, 30, 20])
    np.testing.assert_allclose(survey.receivers.elevation, [11, 12])


def test_three_columns_with_zero_z(read):
    picks = "2\n#s g t\n1 2 0.01\n1 3 0.02\n"
    assert read("4\n0 0 0\n0 10 0\n10 0 0\n10 10 0\n" + picks).dimensions == 3
    diagonal = "3\n0 0 0\n4 3 0\n8 6 0\n" + picks
    with pytest.raises(dr.InputError, match="--dimensions"):
        read(diagonal)
    np.testing.assert_allclose(read(diagonal, dimensions=2).offsets, [4, 8])
    np.testing.assert_allclose(read(diagonal, dimensions=3).offsets, [5, 10])


def test_a_shot_beneath_a_geophone_is_buried(read):
    survey = read("3\n0 10\n0 6\n30 12\n1\n2 3 0.02\n")
    assert (survey.sources.elevation[0], survey.sources.depth[0]) == (10, 4)


def test_dropped_picks_are_counted_once(read):
    survey = read(SGT.replace("3 # picks", "7") + "1 1 0\n2 2 0.001\n2 1 0\n2 3 -1\n")
    assert (len(survey), survey.dropped) == (3, {"zero offset": 2, "non-positive time": 2})


def test_the_time_unit_can_be_overruled(read):
    np.testing.assert_allclose(
        read(SGT.replace(" 0.0", " 1"), time_unit="ms").times, [0.011, 0.012, 0.115]
    )


BAD = {
    "is empty": " \n",
    "not a text file": b"\x89PNG\0\0\0" * 3 + b"abc" * 90,
    "truncated gzip": gzip.compress(TABLE.encode())[:-20],
    "neither": "some notes\nabout a survey\n",
    "no picks": TABLE.splitlines()[0],
    "missing column time_ms": TABLE.replace("time_ms", "amplitude"),
    "missing column receiver_y": TABLE.replace("receiver_y", "other"),
    "line 3: time_ms is 'NaN'": TABLE.replace("90.5", "NaN"),
    "line 3: time_ms is empty": TABLE.replace("90.5", ""),
    "line 3: receiver_x is 'inf'": TABLE.replace("NA,613525.2", "NA,inf"),
    "line 2: more values": TABLE.replace("60.25", "60,25,1,2"),
    "line 3: more values": TABLE.replace("90.5", "90,5"),
    "line 4: more values": TABLE.replace("61.5", "61,5,5,5"),
    "both give source_x": TABLE.replace("error_ms", "sx"),
    "depth is negative": TABLE.replace(",6.5", ",-6.5"),
    "--time-unit ms": TABLE.replace("time_ms", "time_s"),
    "--time-unit s": "sx,rx,time_ms\n0,10,0.01\n",
    "not degrees": "sx,rx,t_s\n7.0001,7.0002,0.01\n",
    "line 32: an offset of 500000": "sx,rx,t_s\n" + "5e5,500010,0.01\n" * 30 + "5e5,0,0.01",
    "no usable picks": "sx,rx,t_s\n0,0,0.01\n",
    "line 9: geophone 75 is out of range; the file lists 3": SGT.replace("1 3 0.02", "1 75 0.02"),
    "shot 0 is out of range": SGT.replace("1 3 0.02", "0 2 0.02"),
    "line 8: 'nan'": SGT.replace("0.01\n", "nan\n"),
    "declares 4 picks": SGT.replace("3 # picks", "4"),
    "more rows than": SGT.replace("3 # picks", "2"),
    "999999999999 sensors are more than the limit": SGT.replace("3 # points", "999999999999"),
    "no 't' column": SGT.replace("s g t", "s g r"),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_files_name_the_cause(read, cause):
    with pytest.raises(dr.InputError, match=cause):
        read(BAD[cause])


@settings(max_examples=300)
@given(
    st.sampled_from([TABLE, SGT]),
    st.floats(0, 1),
    st.integers(0, 9),
    st.text('\n ,;"#-.e09x', max_size=4),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, text, where, cut, insert):
    at = int(where * len(text))
    with contextlib.suppress(dr.InputError):
        survey = read(text[:at] + insert + text[at + cut :])
        assert (survey.times > 0).all() and np.isfinite(survey.offsets).all()


@pytest.mark.parametrize(
    ("name", "picks", "dimensions"),
    [
        ("koenigsee/koenigsee.sgt", 714, 2),
        ("schilthorn/rst.data", 595, 2),
        ("dry-creek/TL2.txt", 992, 2),
        ("reframodel/picks.sgt", 4404, 2),
        ("soda-lakes/picks.pck", 10846, 3),
        ("dry-creek/all_lines_3d.csv", 7189, 3),
    ],
)
def test_field_files(field_data, name, picks, dimensions):
    survey = dr.read_picks(field_data / name)
    assert (len(survey), survey.dimensions) == (picks, dimensions)
