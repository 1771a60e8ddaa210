import numpy as np
import pandas as pd
import pytest

import diffrefr as dr
from tests.io.writers import point_record

STATIC = {"0": slice(28, 32), "2.1": slice(26, 30)}
PICKS = "shot,receiver,time_ms\n1,2,100\n"


def points(revision):
    shot = point_record(revision, "S", 1, 500_000, 6e6, 100, depth=16, uphole=18)
    return shot + "".join(
        point_record(revision, "R", n, 500_000 + 100 * n, 6e6, 90) for n in (2, 3)
    )


def statics(*values):
    places = {"x": [500_000.0, 500_200.0], "y": 6e6}
    return pd.DataFrame(
        {"kind": ["source", "receiver"], "id": ["a", "b"], **places, "total_ms": values}
    )


@pytest.mark.parametrize("revision", STATIC)
@pytest.mark.parametrize("header", ["", "H00 SPS format version number    SPS001\n"])
def test_depths_upholes_and_feet_whatever_revision_is_named(read, save, revision, header):
    survey = read(PICKS, geometry=save("g", header + points(revision)))
    assert (survey.offsets[0], survey.sources.depth[0], survey.sources.uphole_time[0]) == (
        200,
        16,
        0.018,
    )
    for unit in (
        "H201Factor  0.30480000",
        "H201Factor  3.048E-01",
        "H201  0,3048",
        "H20 Unit ftUS",
    ):
        feet = save("g", f"{unit}\n{points(revision)}")
        np.testing.assert_allclose(read(PICKS, geometry=feet).offsets, 60.96, rtol=1e-5)


@pytest.mark.parametrize(
    ("picks", "geometry", "cause"),
    [
        (PICKS.replace("1,2", "1,9"), points("0"), "line 2: receiver '9' is not in the geometry"),
        (PICKS, points("0") + points("2.1")[81:], "fits the columns of neither"),
        (PICKS, points("0") + points("0")[81:].replace("L-7", "L-8"), "need a receiver_line"),
        (PICKS, points("0") + points("0").replace("  90.0", "  95.0"), "line 5: .* listed earlier"),
        (PICKS, points("0")[81:], "has no sources"),
        ("ffid,chan,time_ms\n1,2,100\n", points("0"), r"need an SPS relation \(X\) file"),
        (points("0"), points("0"), "holds no picks"),
    ],
)
def test_picks_and_geometry_that_do_not_match(read, save, picks, geometry, cause):
    with pytest.raises(dr.InputError, match=cause):
        read(picks, geometry=save("g", geometry))


@pytest.mark.parametrize("revision", STATIC)
@pytest.mark.parametrize(("encoding", "end"), [("cp1252", "\r\n"), ("utf-16", "\n")])
def test_statics_change_their_field_and_nothing_else(save, tmp_path, revision, encoding, end):
    text = ("H26 Gérard's crew\n" + points(revision)).replace("\n", end)
    path = save("g.sps", text.encode(encoding))
    written = dr.write_sps_statics(statics(-123.4, 7.6), [path], tmp_path)
    assert written == [
        ("g.sps", 2, ["L-7_3" if revision == "0" else "7_3"])
    ] and path.read_bytes() == text.encode(encoding)
    before, after = text.split(end), (tmp_path / "g.sps").read_bytes().decode(encoding).split(end)
    assert "add to trace times" in after.pop(1)
    field = STATIC[revision]
    assert [line[field] for line in after[1:4]] == ["-123", "   8", " -48"]
    assert [line[: field.start] + line[field.stop :] for line in after] == [
        line[: field.start] + line[field.stop :] for line in before
    ]


def test_an_overflow_or_an_input_as_output_is_refused(save, tmp_path):
    path = save("g.sps", points("2.1"))
    for value, flip in ((-999.6, False), (1000, True), (np.nan, False)):
        with pytest.raises(dr.InputError, match=r"line 2: the static of receiver 7_2.* overflows"):
            dr.write_sps_statics(statics(0, value), [path], tmp_path / "out", flip_sign=flip)
    assert not (tmp_path / "out").exists()
    with pytest.raises(dr.InputError, match="would replace an input"):
        dr.write_sps_statics(statics(0, 0), [path], path.parent)


@pytest.mark.parametrize(
    ("header", "metres", "note"),
    [
        ("H200Description of grid units   FEET;", 0.3048, "units of 0.3048 m"),
        ("H20 Description of grid units   US survey feet;", 1200 / 3937, "units of 0.304801 m"),
        ("H20 Description of grid units   Foot_US", 1200 / 3937, "units of 0.304801 m"),
        ("H20 Description of grid units   Indian yards;", 0.9144, "units of 0.9144 m"),
        ("H20 Description of grid units   Mètres;", 1, "revision 2.1. The field"),
        ("H20 Description of grid units   N/A;", 1, "revision 2.1. The field"),
        ("H20 Description of grid units   Links;", 1, "unknown unit 'links'"),
        ("H20 Grid units  Feet;\nH201Factor to metre  1.0", 1, "but H201 gives 1 m"),
    ],
)
def test_the_grid_unit(read, save, header, metres, note):
    survey = read(PICKS, geometry=save("g", f"{header}\n{points('2.1')}"))
    assert survey.offsets[0] == pytest.approx(200 * metres, rel=1e-9)
    assert note in " ".join(survey.notes)


def test_a_grid_of_angles_is_refused(read, save):
    with pytest.raises(dr.InputError, match="'decimal degrees', an angle"):
        read(PICKS, geometry=save("g", "H20 Grid units  Decimal degrees;\n" + points("2.1")))


@pytest.mark.parametrize("revision", STATIC)
def test_buried_receivers_markers_and_what_is_not_used(read, save, revision):
    shot = point_record(revision, "S", 1, 500_000, 6e6, 100)
    phone = point_record(revision, "R", 2, 500_200, 6e6, 90, depth=8, uphole=9)
    marker = phone.replace("G1", "PM")[:46] + "  1000.0   2000.0".ljust(25) + "121235959\n"
    survey = read(PICKS, geometry=save("g", shot + marker + phone))
    assert (survey.receivers.elevation[0], survey.receivers.depth[0]) == (90, 8)
    assert "The field statics and the uphole times of receivers in g were not used." in survey.notes
