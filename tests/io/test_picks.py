import gzip
import re

import numpy as np
import pytest

import diffrefr as dr

TABLE = """source_id,source_x,source_y,source_elevation,source_depth,uphole_ms,receiver_id,receiver_x,receiver_y,receiver_elevation,time_ms,error_ms
007,613465.2,5469358.1,602.5,6.5,10.5,Né,613495.2,5469398.1,603.5,60.25,1
007,613465.2,5469358.1,602.5,6.5,10.5,NA,613525.2,5469438.1,604.5,90.5,2
8,613525.2,5469438.1,604.5,0,,Né,613495.2,5469398.1,603.5,61.5,1
"""  # noqa: E501
SGT = "3 # points\n#x y\n0 10\n10 11\n30 12\n3 # picks\n#s g t\n1 2 0.01\n1 3 0.02\n3 2 0.015\n"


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
        TABLE.replace("_ms", "").replace("error\n", "error\n-,m,m,m,m,ms,-,m,m,m,[ms],ms\n"),
        TABLE.replace("\n8", "\n" + TABLE.splitlines()[0] + "\n8"),
        TABLE.replace("613465.2", '"613,465.2"').replace("5469358.1", '"5,469,358.1"'),
        TABLE.replace(",", ";").replace(".", ",").replace("5469", "5.469.").replace("613", "613 "),
        'The 12" line\n' + TABLE.replace(",", "|"),
        "sep=;\n" + TABLE.replace(",", ";"),
        "2024\n" + TABLE,
    ],
    ids=range(21),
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


def test_a_unified_file_in_milliseconds_is_read_so_and_says_so(read):
    survey = read(SGT.replace(" 0.0", " 1"))
    np.testing.assert_allclose(survey.times, [0.011, 0.012, 0.115])
    assert any("usually in s" in note and "read as ms" in note for note in survey.notes)


def test_the_time_unit_can_be_overruled(read):
    np.testing.assert_allclose(read("sx,rx,t_s\n0,20,10\n", time_unit="ms").times, 0.01)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "A,B,C,D,FB\n0,30,100,20,50\n",
            {"source_x": "a", "sz": "B", "rx": 3, "rz": "4", "t_ms": "FB"},
        ),
        ("Line 7\n0;30,0;100;20;50\n", {"sx": 1, "sz": 2, "rx": 3, "rz": 4, "time_ms": 5}),
        ("sx sz rx rz t_ms pick\n0 30 100 20 7 50\n", {"time_ms": "pick"}),
    ],
)
def test_columns_can_be_named(read, text, options):
    survey = read(text, columns=options)
    assert (survey.offsets[0], *survey.ground.z, survey.times[0]) == (100, 30, 20, 0.05)


def test_feet_and_depths(read):
    by_option = read("sx,sz,rx,rz,t_us\n0,10,100,20,50000\n", length_unit="ft", vertical="down")
    by_title = read("sx (ft),sz (m),rx (ft),rz (m),t_s\n0,-3.048,100,-6.096,0.05\n")
    for survey in (by_option, by_title):
        np.testing.assert_allclose([*survey.offsets, *survey.ground.z], [30.48, -3.048, -6.096])
        np.testing.assert_allclose(survey.times, 0.05)


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#NAME?"])
@pytest.mark.parametrize(
    "rows",
    [
        "source_x,receiver_x,time_ms\n0,10,5\n{},20,10\n# a remark\n0,30,15\n",
        "source_x receiver_x time_ms\n0 10 5 # a remark\n0 20 {}\n0 30 15\n",
        "0 10 5\n# a remark\n{} 20 10\n0 30 15\n",
    ],
)
def test_a_spreadsheet_error_is_not_taken_for_a_comment(read, rows, error):
    with pytest.raises(dr.InputError, match=f"line 3: .*'{re.escape(error)}'"):
        read(rows.format(error), time_unit="ms")
    assert len(read(rows.format(10), time_unit="ms")) == 3


@pytest.mark.parametrize(
    ("written", "marker"), [("9999.0", 9999), ("N/A", "n/a"), ("", "-1|blank")]
)
def test_a_missing_pick_is_dropped_and_counted(read, written, marker):
    survey = read(TABLE.replace("90.5", written), missing=marker)
    assert (len(survey), survey.dropped) == (2, {"no pick": 1})


def test_a_code_page_can_be_named(read):
    saved = TABLE.replace("Né", "Юг").encode("cp1251")
    assert "--encoding" in read(saved).notes[0]
    assert read(saved, encoding="cp1251").receivers.ids == ("Юг", "NA")


@pytest.mark.parametrize("fault", ["", "\n# a remark", "," * 11, "x" * 30 + TABLE.splitlines()[3]])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_large_table_reads_like_a_small_one(read, monkeypatch, fault, end):
    """It is parsed straight from the disk, and its ids are sized by its first rows."""
    text = "Title\n" + TABLE + TABLE.split("\n", 1)[1] * 100 + fault
    small = read(text.replace("\n", end))
    monkeypatch.setattr("diffrefr.io.text._LARGE", 0)
    large = read(text.replace("\n", end))
    assert (large.sources.ids, large.receivers.ids) == (small.sources.ids, small.receivers.ids)
    assert len(large.sources) == 2 + fault.startswith("x")
    np.testing.assert_array_equal(large.times, small.times)
    with pytest.raises(dr.InputError, match="line 306: time_ms is 'late'"):
        read(text.removesuffix(fault) + TABLE.splitlines()[3].replace("61.5", "late"))


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(3 * 2**30)
    with pytest.raises(dr.InputError, match="limit of 2 GB"):
        dr.read_picks(tmp_path / "huge.csv")


BAD = {
    "is empty": " \n",
    "line 2: the unit 'yd' is not known": "sx,rx,t\nyd,yd,s\n0,100,.05",
    "line 3: sx is 'rx'": "sx,rx,t\n0,10,.01\nrx,sx,t\n10,0,.01",
    "valid must be 1 or 0, not 'falsch'": "sx,rx,t,valid\n0,10,.01,FALSCH",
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
    "look like longitude and latitude.*UTM": "sx,rx,t_s\n7.0001,7.0002,0.01\n",
    "has longitude and latitude.*UTM": "shot_lon,shot_lat,rec_lon,rec_lat,t\n7,50,7.1,50,1\n",
    "line 3: a time of 9999 .* --missing 9999": TABLE.replace("90.5", "9999"),
    "line 3: an elevation of -9999": TABLE.replace("438.1,604.5,90", "438.1,-9999,90"),
    "line 2: the comma in rx '1,250' may mark": "sx\trx\tt_s\n0\t1,250\t1\n",
    "x is in ft, but 'sz' has no unit": "sx_ft,sz,rx_ft,rz,t_s\n0,1,100,1,0.1\n",
    "line 5: 'Total' looks like": TABLE + "Total" + ",1" * 11,
    "--length-unit km": "sx,rx,t\n0,1.5,0.6\n0,2,0.8\n",
    "line 1: the titles 'a b c' are not known": "a b c\n0 10 0.01\n",
    "4 columns .* --columns": "0 1 10 0.01\n",
    "with --geometry": "ffid,channel,time_ms\n1,1,10\n",
    "--vertical down": "10 1 0 2 10 3\n",
    "shots.geo and receivers.geo are not beside": "1 2 0.01 0.009 0.011\n",
    "declares 2 shots but ends after 1": "1996 0 3.0\n0 2 4\n0 1 0\n4 10 1\n",
    "shot 1 declares 9 picks": "1996 0 3.0\n0 1 4\n0 9 0\n4 10 1\n",
    "not a workbook that can be read": b"PK\x03\x04 and no more",
    "expands over 200 times": gzip.compress(b"1,2,3\n" * 12_000_000, 9),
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


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "Shot Loc (ft),Phone Loc (ft),t_s\n0,100,.05",
            {"columns": {"sx": 1, "rx": "Phone Loc (ft)"}},
        ),
        ("sx,rx,t\nfoot,foot,s\n0,100,.05", {}),
        ("2\n# x/ft z/ft\n0 0\n100 0\n1\n# s g t/ms\n1 2 50", {}),
        ("sx gx scalco t_s\n0 3048 -100 .05", {}),
        ("sx;rx;t_ms\n1.000;1.030,48;50,0", {}),
    ],
)
def test_a_unit_or_a_scale_counts_wherever_it_is_stated(read, text, options):
    survey = read(text, **options)
    np.testing.assert_allclose([survey.offsets[0], survey.times[0]], [30.48, 0.05])


@pytest.mark.parametrize(
    "text",
    [
        "shot,sx,rx,t_s\n----,--,--,---\n#9,0,5,.01\n1,0,10,.01 # noisy\n",
        "sx rx t_s\n# a remark of more words than there are columns\n0 10 .01 # and one more\n",
        "shot,sx,rx,t_s,valid\n#1,0,10,.01,Y\n#1,0,20,.02,N\n",
        "2\n# x y # label:\n0 0 G1\n10 0 G2\n1\n# g s t\n# picked by hand, t in s\n2 1 .01\n",
    ],
)
def test_comments_are_left_out_and_ids_are_not(read, text):
    assert read(text).offsets.tolist() == [10]
