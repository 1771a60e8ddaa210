"""What the headers of records say of positions, water, times and scales."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from tests.records import ragged_seg2, seg2, segy, shot_line, spread

SHOTS, PHONES = 2.0 + 20 * np.arange(4), 5.0 * np.arange(12)
SAMPLES = np.random.default_rng(0).normal(size=(48, 20)).astype(np.float32)
FIELDS = spread(SHOTS, PHONES)
IN_UTM = spread(5e5 + SHOTS, 5e5 + PHONES) | {(b, "i4"): np.full(48, 52e7) for b in (77, 85)}


def changed(fields, rows, **values):
    """With other values in some traces, as ``b81=0`` for byte 81."""
    new = {(int(name[1:]), "i4"): value for name, value in values.items()}
    chosen = np.isin(np.arange(48), rows)
    return fields | {key: np.where(chosen, v, fields.get(key, 0)) for key, v in new.items()}


@given(st.integers(0, 47), st.sampled_from([(0, 0), (2**31 - 1, 52e7), (5e7, 52e6), (5.1e7, 52e7)]))
def test_a_wild_receiver_is_refused_by_its_trace_unless_that_is_dead(save, row, place):
    fields = changed(IN_UTM, row, b81=place[0], b85=place[1])
    with pytest.raises(dr.InputError, match=f"record {101 + row // 12}, channel {1 + row % 12}:"):
        dr.stack(dr.read_records(save("r", segy(SAMPLES, fields))))
    fields[29, "i2"] = 1 + (np.arange(48) == row)
    found = dr.read_records(save("r", segy(SAMPLES, fields))).survey.offsets
    true = np.abs(np.subtract.outer(SHOTS, PHONES)).ravel()
    np.testing.assert_allclose(np.delete(found, row), np.delete(true, row))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (changed(IN_UTM, range(12, 24), b73=0, b77=0), "102, channel 1: the source stands at 0, 0"),
        (changed(IN_UTM, range(12, 24), b77=52e6), "102, channel .* over 20 times"),
        (changed(IN_UTM, 5, b73=0, b77=0, b81=0, b85=0), "101, channel 6: the source stands at"),
        (changed(IN_UTM, range(48), b77=0), "too long for any survey"),
        (changed(IN_UTM, 14, b41=-9999), "102, channel 3: an elevation of -9999 marks"),
    ],
)
def test_other_wild_positions(save, fields, cause):
    with pytest.raises(dr.InputError, match=cause):
        assert dr.read_records(save("r", segy(SAMPLES, fields))).survey


@pytest.mark.parametrize(
    ("shots", "phones"), [([0, 300], 100 + PHONES), ([-500, 0], PHONES), ([0, 4990], 5000 + PHONES)]
)
def test_far_shots_and_a_station_at_the_origin_are_not_wild(save, shots, phones):
    survey = dr.read_records(save("r", segy(SAMPLES[:24], spread(shots, phones)))).survey
    np.testing.assert_allclose(survey.offsets, np.abs(np.subtract.outer(shots, phones)).ravel())


def record(receivers, source="0 0 0", **others):
    own = [{"RECEIVER_LOCATION": place} if place else {} for place in receivers]
    for keyword, values in others.items():
        own = [words | {keyword: value} for words, value in zip(own, values, strict=True)]
    return [{"SAMPLE_INTERVAL": 0.001, "SOURCE_LOCATION": source} | words for words in own]


@given(
    st.sampled_from([7.25, -122.3, 151.0]),
    st.sampled_from([46.5, -33.9]),
    st.sampled_from([1e-5, 5e-4]),
    st.sampled_from(["0 0 0", "-2.5", "500000 5200000 512"]),
)
def test_receivers_in_degrees_are_refused_wherever_the_source_is(save, east, north, step, source):
    each = record([f"{east + step * n:.7f} {north} {512 + n}" for n in range(12)], source)
    with pytest.raises(dr.InputError, match=r"degrees.*--geometry"):
        assert dr.read_records(save("r", seg2(SAMPLES[:12], {}, each))).survey


def test_a_deviated_hole_is_not_in_degrees(save):
    each = record([f"{10 + 0.01 * n:.2f} 20 {-n}" for n in range(12)])
    assert len(dr.read_records(save("r", seg2(SAMPLES[:12], {}, each))).survey.receivers) == 12


@pytest.fixture
def tables(save):
    return [
        save(name, "id,x,y,z\n" + "".join(f"{n},{x},0,0\n" for n, x in enumerate(places, first)))
        for name, places, first in (("shots", SHOTS, 101), ("receivers", PHONES, 1))
    ]


def test_a_station_number_that_never_changes(save, tables, tmp_path):
    stuck = {(17, "i4"): 101}
    path = save("r", segy(SAMPLES, FIELDS | stuck))
    with pytest.raises(dr.InputError, match="source_id=none"):
        assert dr.read_records(path, geometry=tables).survey
    statics = pd.DataFrame({"kind": ["source", "receiver"], "id": 1, "x": 0, "y": 0, "total_ms": 1})
    with pytest.raises(dr.InputError, match="source_id=none"):
        dr.apply_statics(path, statics, tmp_path / "out", geometry=tables, within=99)
    by_record = dr.read_records(path, geometry=tables, headers={"source_id": "none"})
    np.testing.assert_array_equal(by_record.survey.sources.xy[:, 0], SHOTS)
    with pytest.raises(dr.InputError, match="receiver_id=none"):
        headers = {"source_id": "none", "receiver_id": 17}
        assert dr.read_records(path, geometry=tables, headers=headers).survey

    for fields, note in (
        (stuck | {(73, "i4"): 0}, "Every record has the source_id 101"),
        ({(17, "i4"): np.repeat([101, 102, 102, 104], 12)}, "source_id 102 at several positions"),
    ):
        survey = dr.read_records(save("r", segy(SAMPLES, FIELDS | fields)), geometry=tables).survey
        assert note in " ".join(survey.notes)


BED = 20 + PHONES / 5
MARINE = FIELDS | {(69, "i2"): -10, (45, "i4"): 4120, (49, "i4"): 20}
MARINE |= {(61, "i4"): np.repeat(200 + 2 * SHOTS, 12), (65, "i4"): np.tile(10 * BED, 4)}


@pytest.mark.parametrize("sunk", [BED, np.full(12, 8.0)], ids=["on the bed", "streamer"])
def test_water_depths_are_read_and_written(save, tmp_path, sunk):
    fields = MARINE | {(41, "i4"): np.tile(4120 - 10 * sunk, 4)}
    records = dr.read_records(save("r", segy(100 * SAMPLES, fields, code=3)))
    dr.blend_records(records, [0, 0.01, 5, 9], tmp_path / "out")
    for survey in (records.survey, dr.read_records(tmp_path / "out").survey):
        assert survey.water.level == pytest.approx(412)
        np.testing.assert_allclose(survey.ground.z, 412 - np.append(20 + SHOTS / 5, BED))
        np.testing.assert_allclose(survey.sources.points.z, 410)
        np.testing.assert_allclose(survey.receivers.points.z, 412 - sunk)


@pytest.mark.parametrize(
    "fields",
    [
        {(65, "i4"): np.tile(1001 + np.arange(12), 4)},
        {(61, "i4"): -3},
        {(61, "i4"): 30},
        {(61, "i4"): 30, (65, "i4"): 30, (41, "i4"): 15},
    ],
)
def test_numbers_that_fit_no_water_are_left_out_with_a_note(save, fields):
    survey = dr.read_records(save("r", segy(SAMPLES, FIELDS | fields))).survey
    assert survey.water is None and not survey.sources.elevation.any()
    assert "water depths in the headers" in survey.notes[0]


def test_applied_statics_and_lag_times_are_noted(save):
    def notes(fields, **options):
        return " ".join(dr.read_records(save("r", segy(SAMPLES, FIELDS | fields)), **options).notes)

    assert notes({(99, "i2"): 5, (101, "i2"): 7}) == ""
    applied = {(103, "i2"): np.linspace(-125, 30, 48), (215, "i2"): -10}
    assert "Statics of -12.5 to 3 ms have been applied" in notes(applied)
    lags = {(105, "i2"): 20, (107, "i2"): 5}
    assert "would put it at -25 ms" in notes(lags)
    assert notes(lags | {(109, "i2"): -25}) == notes(lags, delay=0) == ""
    each = record("123", STATIC_CORRECTIONS=["0.004 0.008 0.012"] * 3)
    both = [save("a", seg2(SAMPLES[:3], {}, each)), save("b", segy(SAMPLES, FIELDS))]
    assert "Statics of 0 to 12 ms have been applied" in " ".join(dr.read_records(both).notes)


@pytest.mark.parametrize(
    ("unit", "metres", "note"),
    [
        ("METRES", 1, ""),
        ("NONE", 1, ""),
        ("ft", 0.3048, "converted"),
        ("CENTIMETRES", 0.01, "converted"),
        ("STATIONS", 1, "read as metres"),
    ],
)
def test_seg2_units(save, unit, metres, note):
    path = save("r", seg2(SAMPLES[:2], {"UNITS": unit}, record(["100", "200"])))
    survey = dr.read_records(path).survey
    np.testing.assert_allclose(survey.offsets, [100 * metres, 200 * metres])
    assert note in " ".join(survey.notes) and len(survey.notes) == bool(note)
    assert dr.read_records(path, length_unit="m").notes == ()


def test_seg2_traces_are_brought_to_one_scale(save):
    scales = {"DESCALING_FACTOR": [2e-5, 2e-5, 8e-5, 2e-5, 2e-5], "STACK": [4, 4, 4, 4, 8]}
    each = record("12345", POLARITY=[1, 1, -1, 1, 1], **scales)
    records = dr.read_records(save("r", seg2(SAMPLES[:5], {}, each)))
    np.testing.assert_allclose(records[0].samples, SAMPLES[:5] * np.c_[[1, 1, 4, 1, 0.5]])
    assert "DESCALING_FACTOR" in records.notes[0] and "-1 on 1 of 5" in records.notes[1]


def test_seg2_auxiliary_traces_dates_and_absent_positions(save):
    rows = [SAMPLES[0], SAMPLES[1, :15], np.tile(SAMPLES[2], 3)]
    each = record(["5", "10", ""], TRACE_TYPE=["SEISMIC_DATA", "", "UPHOLE"])
    each[2]["SAMPLE_INTERVAL"] = 1e-4
    dated = {"ACQUISITION_DATE": "2022-03-22", "ACQUISITION_TIME": "13:58:30"}
    records = dr.read_records(save("r", ragged_seg2(rows, dated, each)))
    assert (records[0].interval, records[0].live.tolist()) == (0.001, [True, True, False])
    np.testing.assert_array_equal(records[0].samples[1], np.pad(rows[1], (0, 5)))
    assert "15 to 20 samples" in records.survey.notes[0]
    each[2]["TRACE_TYPE"] = "SEISMIC_DATA"
    with pytest.raises(dr.InputError, match=r"sampled at 0\.1 and at 1 ms"):
        dr.read_records(save("r", ragged_seg2(rows, {}, each)))
    with pytest.raises(dr.InputError, match="channel 3: its receiver_x is missing"):
        assert dr.read_records(save("r", seg2(SAMPLES[:3], {}, record(["5", "10", ""])))).survey


def test_short_traces_are_picked_as_whole_ones(save):
    samples, fields, true = shot_line(shots=2)
    rows = [row[: 400 - 150 * (n % 2)] + 0.5 for n, row in enumerate(samples[:48])]
    each = record([str(x / 100) for x in fields[81, "i4"][:48]], "1", SAMPLE_INTERVAL=[5e-4] * 48)
    found = dr.pick_first_breaks(dr.read_records(save("r", ragged_seg2(rows, {}, each))))
    assert np.abs(found.times - true[:48]).max() < 1.5e-3
