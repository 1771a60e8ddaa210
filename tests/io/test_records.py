import contextlib
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st

import diffrefr as dr
from tests.io import writers
from tests.records import seg2, segy, spread

SAMPLES = np.random.default_rng(0).integers(-100, 100, (6, 20)).astype(float)
FIELDS = spread([0, 50], [10, 20, 35])
OFFSETS = [10, 20, 35, 40, 30, 15]
EACH = [
    {
        "SAMPLE_INTERVAL": 0.001,
        "DELAY": 0.02,
        "SOURCE_LOCATION": "0 0 7",
        "RECEIVER_LOCATION": f"{x} 0 9",
    }
    for x in OFFSETS
]


def samples_of(records):
    return np.vstack([gather.samples for gather in records])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "layout", [{"code": c} for c in (1, 2, 3, 5, 8)] + [{"su": True}, {"extra_text": 2}]
)
def test_every_sample_format_and_byte_order(save, order, layout):
    records = dr.read_records(save("r", segy(SAMPLES, FIELDS, order, **layout)))
    np.testing.assert_array_equal(samples_of(records), SAMPLES)
    np.testing.assert_allclose(records.survey.offsets, OFFSETS)
    assert [(g.record, g.interval, list(g.channels)) for g in records] == [
        (n, 0.002, [1, 2, 3]) for n in (101, 102)
    ]


@given(st.sampled_from([(-100, 0.01), (0, 1), (1, 1), (10, 10)]), st.booleans())
def test_scalars_feet_and_delay(save, scalar, feet):
    fields = FIELDS | {(71, "i2"): scalar[0], (69, "i2"): scalar[0], (45, "i4"): 70, (49, "i4"): 3}
    fields |= {(109, "i2"): -50, (215, "i2"): -10, (95, "i2"): 120}
    path, unit = save("r", segy(SAMPLES, fields, feet=feet)), scalar[1] * (0.3048 if feet else 1)
    records = dr.read_records(path)
    shots = records.survey.sources
    np.testing.assert_allclose(records.survey.offsets, 100 * unit * np.array(OFFSETS))
    found = shots.elevation[0], shots.depth[0], shots.uphole_time[0], records[0].delays[0]
    np.testing.assert_allclose(found, [70 * unit, 3 * unit, 0.012, -0.005])
    assert dr.read_records(path, delay=0.1)[1].delays[0] == 0.1


def test_dead_traces_and_unsorted_gathers(save):
    samples, order = SAMPLES.copy(), [0, 3, 1, 4, 2, 5]
    samples[1], samples[2, 4] = 7, np.nan
    fields = {key: np.broadcast_to(value, 6)[order] for key, value in FIELDS.items()}
    fields[29, "i2"], fields[81, "i4"] = [1, 2, 1, 1, 1, 1], fields[81, "i4"] * [1, 999, 1, 1, 1, 1]
    records = dr.read_records(save("r", segy(samples[order], fields)))
    np.testing.assert_array_equal(samples_of(records), samples)
    assert [list(gather.live) for gather in records] == [[True, False, False], [False, True, True]]
    assert len(records.survey.receivers) == 3


def test_geometry_from_elsewhere(save):
    bare = {key: FIELDS[key] for key in ((9, "i4"), (13, "i4"))}
    moved = save(
        "r",
        segy(
            SAMPLES,
            bare | {(221, "f4"): FIELDS[73, "i4"] / 100, (225, "i4"): FIELDS[81, "i4"] / 100},
        ),
    )
    table = "".join(
        f"{101 + n // 3},{1 + n % 3},{50 * (n // 3)},{OFFSETS[n % 3]}\n" for n in range(6)
    )
    places = [np.column_stack([x, np.zeros(len(x))]) for x in ([0, 50], [10, 20, 35])]
    sps = writers.sps_files(writers.Line(*places, None), "2.1")
    numbered = bare | {(9, "i4"): bare[9, "i4"] + 130, (13, "i4"): bare[13, "i4"] + 4}
    stations = [
        save("shots", "1 0 0 0\n2 50 0 0"),
        save("receivers", "1 10 0 0\n2 20 0 0\n3 35 0 0"),
    ]
    for path, options in (
        (moved, {"headers": {"source_x": "221:f4", "receiver_x": 225}}),
        (moved, {"geometry": save("g", "ffid,channel,sx,rx\n" + table)}),
        (moved, {"geometry": stations, "headers": {"source_id": "order"}}),
        (
            save("r2", segy(SAMPLES, numbered)),
            {"geometry": [save(n, t) for n, t in sps.items() if n != "r"] + [save("rr", sps["r"])]},
        ),
    ):
        np.testing.assert_allclose(dr.read_records(path, **options).survey.offsets, OFFSETS)
    with pytest.raises(dr.InputError, match=r"no geometry.* --geometry"):
        dr.pick_first_breaks(dr.read_records(save("r", segy(np.tile(SAMPLES, 4), bare))))
    with pytest.raises(dr.InputError, match="record 101, channel 1: source '101' is not in"):
        assert dr.read_records(save("r", segy(SAMPLES, bare)), geometry=stations).survey


@pytest.mark.parametrize(("maker", "delay"), [("Geometrics", 0.02), ("SUMMIT X One", -0.02)])
def test_seg2(save, maker, delay):
    records = dr.read_records(
        save("r", seg2(SAMPLES, {"INSTRUMENT": maker, "UNITS": "FEET"}, EACH))
    )
    np.testing.assert_array_equal(samples_of(records), SAMPLES)
    np.testing.assert_allclose(records.survey.offsets, 0.3048 * np.array(OFFSETS))
    np.testing.assert_allclose(records.survey.ground.z[:2], [7 * 0.3048, 9 * 0.3048])
    assert (records[0].delays[0], "--delay-ms" in " ".join(records.notes)) == (delay, delay < 0)


def test_a_missing_extra_is_named(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "obspy.io.seg2.seg2", None)
    with pytest.raises(dr.InputError, match=r"diffrefr\[seg2\]"):
        dr.read_records(save("r", seg2(SAMPLES, {}, EACH)))


FILES = segy(SAMPLES, FIELDS), segy(SAMPLES, FIELDS, "<", su=True), seg2(SAMPLES, {}, EACH)


@pytest.mark.parametrize("content", FILES, ids=["segy", "su", "seg2"])
@pytest.mark.parametrize("lost", [1, 40, 90])
def test_a_truncated_file_is_called_so(save, content, lost):
    with pytest.raises(dr.InputError, match="truncated"):
        dr.read_records(save("r", content[:-lost]))


@settings(max_examples=150)
@given(st.sampled_from(FILES), st.floats(0, 1), st.binary(max_size=4), st.booleans())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(save, content, where, insert, cut):
    start = 3200 * (content is FILES[0])
    at = start + int(where * (len(content) - start))
    damaged = content[:at] + insert + (b"" if cut else content[at + len(insert) :])
    with contextlib.suppress(dr.InputError):
        records = dr.read_records(save("r", damaged))
        assert sum(len(gather.samples) for gather in records) == records.traces
        assert np.isfinite(records.survey.offsets).all()


def test_the_shared_files_give_the_libraries_samples(field_data):
    files = sorted((field_data.parent / "segy").glob("*/*.s*"))
    assert len(files) == 9
    for path in files:
        opener = segyio.su.open if path.suffix == ".su" else segyio.open
        with opener(
            path, ignore_geometry=True, endian="little" if "lsb" in path.name else "big"
        ) as file:
            expected = file.trace.raw[:]
        gathers = list(dr.read_records(path))
        rows = np.concatenate([gather.rows for gather in gathers])
        np.testing.assert_array_equal(samples_of(gathers), expected[rows])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import obspy

        for path in (
            field_data / "refrapy-2/raw/1.dat",
            field_data / "fontaines-salees/raw/Rec_00001.seg2",
        ):
            expected = [trace.data for trace in obspy.read(path, format="SEG2")]
            np.testing.assert_array_equal(samples_of(dr.read_records(path)), expected)


@pytest.mark.parametrize(
    ("files", "headers", "numbers"),
    [
        ([[0, 0, 0, 1, 1, 1]], {}, [0, 1]),
        ([[7, 7, 7, 9, 9, 9]], {"record": "order"}, [1, 2]),
        ([[7, 7, 7, 8], [8, 8]], {}, [7, 8, 8]),
        ([[7, 7, 7], [7, 7, 7]], {}, [1, 2]),
    ],
)
def test_records_keep_their_numbers_unless_those_clash(save, files, headers, numbers):
    paths, channels = [], np.tile([1, 2, 3], 2)
    for n, records in enumerate(files):
        fields, channels = (
            {(9, "i4"): records, (13, "i4"): channels[: len(records)]},
            channels[len(records) :],
        )
        paths.append(save(f"r{n}", segy(SAMPLES[: len(records)], fields)))
    assert [gather.record for gather in dr.read_records(paths, headers=headers)] == numbers


def test_apply_statics_keys_a_table_of_geometry_as_picking_does(save, tmp_path):
    path = save("r", segy(SAMPLES, {(9, "i4"): [7, 7, 7, 9, 9, 9]}))
    rows = [f"{1 + n // 3},{1 + n % 3},{n // 3 * 50},{10 + n % 3 * 10}" for n in range(6)]
    table = save("g.csv", "\n".join(["record,channel,source_x,receiver_x", *rows]).encode())
    places = {"kind": ["source"] * 2 + ["receiver"] * 3, "x": [0, 50, 10, 20, 30], "y": 0}
    statics = pd.DataFrame(places | {"id": list("abcde"), "total_ms": [1, 2, 3, 4, 5]})
    dr.apply_statics(path, statics, tmp_path / "out", headers={"record": "order"}, geometry=table)
    with segyio.open(tmp_path / "out", ignore_geometry=True) as file:
        assert file.attributes(99)[:].tolist() == [1, 1, 1, 2, 2, 2]
        assert file.attributes(101)[:].tolist() == [3, 4, 5] * 2


@pytest.mark.parametrize("order", "<>")
def test_no_interval_is_misread(save, order):
    path = save("su", segy(np.tile(SAMPLES, 13)[:, :257], FIELDS, order, su=True))
    assert dr.read_records(path)[0].interval == 0.002
    path = save("r", segy(SAMPLES, FIELDS | {(117, "u2"): [2000] * 3 + [500] * 3}, order))
    with pytest.raises(dr.InputError, match="interval_us=none"):
        dr.read_records(path)
    assert dr.read_records(path, headers={"interval_us": "none"})[1].interval == 0.002
