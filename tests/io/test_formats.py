import contextlib
import io
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import diffrefr as dr
from diffrefr.survey import distinct_rows
from tests.io import writers
from tests.io.writers import WRITERS, lines

RESAVED = {
    "tabs": lambda t: t.replace(" ", "\t").replace(",", "\t"),
    "commas": lambda t: re.sub(r"(?<=[\w.]) (?=[-\w])", ",", t),
    "padded cells": lambda t: t.replace(" ", ";").replace(",", ";").replace("\n", ";;\n"),
    "decimal commas": lambda t: re.sub("[ ,]", ";", t).replace(".", ","),
    "decimal commas and tabs": lambda t: re.sub("[ ,]", "\t", t).replace(".", ","),
    "quotes": lambda t: re.sub(r"[^\s,]+", r'"\g<0>"', t),
    "capitals": str.upper,
    "title": lambda t: "Line 7, picked in May\n\n" + t,
    "empty rows": lambda t: t.replace("\n", "\n \n"),
    "no last line end": str.rstrip,
}


def read_all(save, files, options):
    paths = {name: save(name, content) for name, content in files.items()}
    named = {"topography": paths.get, "geometry": lambda names: [paths[n] for n in names]}
    given = {key: named[key](value) if key in named else value for key, value in options.items()}
    return dr.read_picks(paths["p"], **given)


def assert_same(survey, line):
    ends = (survey.sources, survey.source_index), (survey.receivers, survey.receiver_index)
    columns = [
        v[index] for stations, index in ends for v in (stations.xy[:, 0], stations.elevation)
    ]
    found = np.column_stack([*columns, 1e3 * survey.times])
    np.testing.assert_allclose(found, np.array(line.picks)[:, 2:], atol=1e-6)
    assert (len(survey.sources), len(survey.receivers)) == line.times.shape


@pytest.mark.parametrize("write", WRITERS)
@settings(max_examples=10)
@given(line=lines(), end=st.sampled_from(["\n", "\r\n", "\r"]), data=st.data())
def test_each_format_gives_back_what_was_written(save, write, line, end, data):
    files, options = write(line)
    encoding = data.draw(st.sampled_from(["ascii", "utf-8-sig", "utf-16", "utf-16-le"]))
    files = {
        name: text.replace("\n", end).encode(encoding) if isinstance(text, str) else text
        for name, text in files.items()
    }
    assert_same(read_all(save, files, options), line)


@pytest.mark.parametrize("how", RESAVED)
@pytest.mark.parametrize("write", [writers.native, writers.unified, writers.tom, writers.pyrefra])
@settings(max_examples=4)
@given(line=lines())
def test_resaving_changes_nothing(save, write, how, line):
    files, options = write(line)
    assert_same(read_all(save, {n: RESAVED[how](t) for n, t in files.items()}, options), line)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("write", WRITERS)
@settings(max_examples=60)
@given(
    line=lines(),
    where=st.floats(0, 1),
    cut=st.sampled_from([0, 1, 2, 9, 10**6]),
    insert=st.text('\n ,;"#-.e09x', max_size=4),
    data=st.data(),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(
    save, write, line, where, cut, insert, data
):
    files, options = write(line)
    name = data.draw(st.sampled_from(sorted(files)))
    content = files[name].encode() if isinstance(files[name], str) else files[name]
    at = int(where * len(content))
    files[name] = content[:at] + insert.encode() + content[at + cut :]
    with contextlib.suppress(dr.InputError):
        survey = read_all(save, files, options)
        assert (survey.times > 0).all() and np.isfinite([survey.offsets, survey.times]).all()


@given(st.integers(0, 99), st.integers(1, 3000), st.integers(1, 40), st.sampled_from([0, 9, 40]))
def test_distinct_rows_agree_with_numpy(seed, count, values, lift):
    table = np.random.default_rng(seed).integers(-values, values, (count, 3)) * [1.0, -0.5, 0.0]
    table = np.tile(table, (12, 1))
    lead = table[:, 0].astype(int) + lift if lift else table[:, 0]
    first, index = distinct_rows([lead, *table.T[1:]])
    np.testing.assert_array_equal(first, np.sort(np.unique(table, axis=0, return_index=True)[1]))
    np.testing.assert_array_equal(table[first[index]], table)


def test_two_columns_of_topography_are_taped_unless_the_stations_stand_on_them(read, save):
    slope = save("topo", "0 0\n24 18\n48 36\n")  # 30 m of tape to each point
    taped = read("0 30 0.03\n0 60 0.06\n", topography=slope)
    np.testing.assert_allclose([taped.offsets, taped.receivers.elevation], [[24, 48], [18, 36]])
    np.testing.assert_allclose(read("0 24 0.03\n0 48 0.06\n", topography=slope).offsets, [24, 48])


def test_topography_with_map_coordinates_goes_on_straight_beyond_its_end(read, save):
    survey = read("-5 5 0.01\n", topography=save("topo", "0 100 200 7\n10 106 208 9\n"))
    np.testing.assert_allclose(survey.ground.xy, [[97, 196], [103, 204]])
    np.testing.assert_allclose(survey.ground.z, [7, 8])


@pytest.mark.parametrize("row", ["0 n/a", "(5) 7", "0 about 7"])
def test_a_damaged_first_row_is_not_taken_for_a_title(read, save, row):
    with pytest.raises(dr.InputError, match="topo line 1"):
        read("0 10 0.01\n", topography=save("topo", f"{row}\n5 7\n10 7\n"))


def test_gremix_in_feet_with_a_buried_shot_whose_elevation_is_a_placeholder(read):
    survey = read(
        "L1 f 5.0GREMIX1\nSHOT: 4 LOCATION:-10 ELEVATION: 0 DEPTH: 5\nX T Z\n90 20 1000\n"
    )
    found = survey.offsets[0], survey.sources.elevation[0], survey.sources.depth[0]
    np.testing.assert_allclose(found, [30.48, 304.8, 1.524])


def test_a_workbook_with_two_sheets_of_picks_needs_a_choice(read):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for sheet, time in ((book.active, 10), (book.create_sheet("Repicked"), 12)):
        sheet.append(["sx", "rx", "time_ms"])
        sheet.append([0, 20, time])
    book.save(stream)
    with pytest.raises(dr.InputError, match="Sheet, Repicked; pass --sheet"):
        read(stream.getvalue())
    assert read(stream.getvalue(), sheet="repicked").times[0] == 0.012
    book.active["XFD1000000"] = 1
    book.save(stream := io.BytesIO())
    with pytest.raises(dr.InputError, match="limit of 50,000,000 cells"):
        read(stream.getvalue())


def test_wrong_coordinates_are_pointed_out(read):
    shots, phones = np.arange(0, 50, 5.0), np.arange(1, 48, 2.0)
    times = np.abs(shots[:, None] - phones) / 0.8

    def table(listed):
        places = [np.column_stack([x, 0 * x]) for x in (listed, phones)]
        return writers.native(writers.Line(*places, times))[0]["p"]

    assert read(table(shots)).warnings == ()
    assert "source coordinates are probably wrong" in read(table(0 * shots)).warnings[0]
    assert "--reverse-shots" in read(table(shots[::-1])).warnings[0]
    mended = read(table(shots[::-1]), reverse_shots=True)
    np.testing.assert_allclose(mended.offsets, 800 * mended.times)


def test_the_titles_of_geometry_are_heeded_or_refused(read, save):
    profile = save("topo", "Elevation (ft),Distance (m)\n100,0\n100,10\n")
    np.testing.assert_allclose(read("0 10 0.01\n", topography=profile).ground.z, 30.48)
    with pytest.raises(dr.InputError, match=r"no known column of elevations.* Hoehe"):
        read("shot,rec,t_s\n1,2,.01", geometry=save("g", "id,x,y,Hoehe\n1,0,0,5\n2,10,0,5"))
