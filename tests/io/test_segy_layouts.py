"""Every way in which SEG-Y lays out its traces is read, and is kept by a copy."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import diffrefr as dr
from diffrefr.io.records.segy_samples import FORMATS
from tests.records import revision_2, sample_bytes, spread, stanza

SAMPLES = np.random.default_rng(0).integers(1, 100, (6, 20)).astype(float)
FIELDS = spread([0, 50], [10, 20, 35])
OFFSETS = [10, 20, 35, 40, 30, 15]
NOTES, END = stanza("((Crew: Notes))"), stanza("((SEG: EndText))")
LAYOUTS = {
    "plain": {},
    "counted text": {"binary": {(3505, "h"): 2}, "before": NOTES + END},
    "open text": {
        "binary": {(3505, "h"): -1, (3501, "B"): 1, (3297, "I"): 0},
        "before": NOTES + END,
    },
    "ascii text": {"binary": {(3505, "h"): -1}, "before": stanza("((seg:endtext))", "ascii")},
    "first trace": {"binary": {(3505, "h"): 1, (3521, "Q"): 6900}, "before": NOTES + bytes(100)},
    "trailers": {"binary": {(3529, "i"): 2}, "after": NOTES + END},
    "uncounted trailers": {"binary": {(3529, "i"): -1}, "after": NOTES + stanza("more") + END},
    "counted traces": {"binary": {(3529, "i"): -1, (3513, "Q"): 6}, "after": bytes(3200)},
    "extension": {"extra": 1},
    "revision 2.1": {
        "extra": 2,
        "binary": {(3502, "B"): 1, (3507, "H"): 2, (3509, "H"): 9},
    },
    "wrong length": {"binary": {(3221, "H"): 100}},
    "revision 0": {
        "binary": {(3501, "B"): 0, (3297, "I"): 7, (3269, "I"): 9, (3505, "h"): 3, (3529, "i"): 5}
    },
}


def statics(milliseconds):
    places = {"kind": ["source"] * 2 + ["receiver"] * 3, "x": [0, 50, 10, 20, 35], "y": 0}
    return pd.DataFrame(places | {"id": "", "total_ms": [milliseconds] * 2 + [0] * 3})


def all_of(records):
    return records.read(np.arange(records.traces))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_a_layout_is_read_and_a_shifted_copy_keeps_it(save, tmp_path, order, layout):
    records = dr.read_records(save("r", revision_2(SAMPLES, FIELDS, order=order, **layout)))
    np.testing.assert_array_equal(all_of(records), SAMPLES)
    np.testing.assert_allclose(records.survey.offsets, OFFSETS)

    integers = save("r", revision_2(SAMPLES, FIELDS, order=order, code=2, **layout))
    dr.apply_statics(integers, statics(4), tmp_path / "out", shift=True)
    later, marks = np.pad(SAMPLES, ((0, 0), (2, 0)))[:, :20], {(99, "i2"): 4, (103, "i2"): 4}
    expected = revision_2(later, FIELDS | marks, order=order, code=2, **layout)
    assert (tmp_path / "out").read_bytes() == expected


def test_a_tape_label_is_skipped(save):
    label = b"   1SY2.0RECORD".ljust(128)
    records = dr.read_records(save("r", label + revision_2(SAMPLES, FIELDS)))
    np.testing.assert_array_equal(all_of(records), SAMPLES)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 15, 16])
def test_every_sample_format_is_read_and_written(save, order, code):
    values = SAMPLES if code >= 10 else SAMPLES - 50
    values = values * 70_001 if code in (7, 15) else values
    records = dr.read_records(save("r", revision_2(values, FIELDS, order=order, code=code)))
    np.testing.assert_array_equal(np.vstack([gather.samples for gather in records]), values)
    written = FORMATS[code].encoded(values, order)
    assert written.tobytes() == sample_bytes(values.ravel(), code, order)


@given(st.lists(st.floats(2.0**-100, 2.0**100, width=32), min_size=1), st.sampled_from([1, -1]))
def test_an_ibm_float_is_written_to_half_its_last_bit(sizes, sign):
    values = sign * np.array([sizes])
    words = FORMATS[1].encoded(values, ">").view(">u4").astype(np.int64)
    unit = 16.0 ** ((words >> 24 & 127) - 64) / 2**24
    assert (np.abs((1 - 2 * (words >> 31)) * (words & 0xFFFFFF) * unit - values) <= unit / 2).all()
    assert (words & 0xF00000).all()  # normalized


def test_shifted_samples_are_clipped_to_three_bytes(save, tmp_path):
    step = np.repeat([[-(2**23), 2**23 - 1]] * 6, 10, axis=1)
    path = save("r", revision_2(step, FIELDS, code=7))
    assert dr.apply_statics(path, statics(1), tmp_path / "out", shift=True).clipped
    np.testing.assert_array_equal(np.sign(all_of(dr.read_records(tmp_path / "out"))[:, 11:]), 1)


@pytest.mark.parametrize(
    ("interval", "fields", "layout"),
    [
        (62.5, {(117, "u2"): 62}, {"binary": {(3217, "H"): 62, (3273, "d"): 62.5}}),
        (62.5, {(117, "u2"): 63}, {"binary": {(3217, "H"): 0, (3273, "d"): 62.5}}),
        (1e5, {(117, "u2"): 0}, {"binary": {(3217, "H"): 0, (3273, "d"): 1e5}}),
        (31.25, {(385, "f8"): 31.25}, {"binary": {(3217, "H"): 31}, "extra": 1}),
        (2000, {}, {"binary": {(3501, "B"): 1, (3297, "I"): 0, (3273, "d"): 62.5}}),
    ],
)
def test_the_extended_interval(save, interval, fields, layout):
    records = dr.read_records(save("r", revision_2(SAMPLES, FIELDS | fields, **layout)))
    assert 1e6 * records[0].interval == pytest.approx(interval, rel=1e-12)


@pytest.mark.parametrize("length", [40_000, 70_000])
def test_long_traces(save, length):
    samples = np.arange(2.0 * length).reshape(2, -1)
    files = [revision_2(samples, {}, {(3269, "I"): length})]
    files += [revision_2(samples, {})[3600:]] if length < 2**16 else []  # SU
    for content in files:
        np.testing.assert_array_equal(all_of(dr.read_records(save("r", content))), samples)


def test_the_header_extension_overrides_with_no_scalar(save):
    exact = {(353, "f8"): [10.125, 0, 35.5] * 2, (273, "f8"): 93.0, (281, "f8"): 7.0}
    path = save(
        "r", revision_2(SAMPLES, FIELDS | exact | {(481, "i2"): [100, 200, 400] * 2}, extra=2)
    )
    phones = dr.read_records(path).survey.receivers
    assert phones.xy[:, 0].tolist() == [10.125, 20, 35.5]
    assert (phones.elevation[0], phones.depth[0]) == (100, 7)
    mapped = dr.read_records(path, headers={"receiver_x": "481:i2"})
    assert mapped.survey.receivers.xy[:, 0].tolist() == [1, 2, 4]


@given(st.lists(st.integers(1, 20), min_size=6, max_size=6))
def test_traces_of_differing_lengths_are_padded(save, tmp_path_factory, lengths):
    rows = [row[:n] for row, n in zip(SAMPLES, lengths, strict=True)]
    records = dr.read_records(path := save("r", revision_2(rows, FIELDS)))
    padded = (SAMPLES * (np.arange(20) < np.c_[lengths]))[:, : max(lengths)]
    np.testing.assert_array_equal(records.read(np.array([4, 0, 1, 5])), padded[[4, 0, 1, 5]])
    assert ("padded" in " ".join(records.notes)) == (len(set(lengths)) > 1)
    dr.apply_statics(path, statics(3), out := tmp_path_factory.mktemp("ragged") / "out")
    assert out.read_bytes() == revision_2(rows, FIELDS | {(99, "i2"): 3})


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ({"binary": {(3505, "h"): -1}, "before": NOTES}, r"no \(\(SEG: EndText\)\)"),
        ({"binary": {(3297, "I"): 0x02010403}}, "swapped in pairs"),
        ({"binary": {(3225, "H"): 4}}, "fixed point with gain"),
        ({"binary": {(3529, "i"): 1, (3513, "Q"): 9}, "after": NOTES[:7]}, "truncated"),
    ],
)
def test_what_cannot_be_read_is_named(save, layout, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.read_records(save("r", revision_2(SAMPLES, FIELDS, **layout)))


def test_a_stated_number_of_traces_that_differs_is_noted(save):
    cut = save("r", revision_2(SAMPLES, FIELDS, {(3513, "Q"): 8}))
    assert "states 8 traces, but has 6" in dr.read_records(cut).notes[0]
    longer = save("r", revision_2(SAMPLES, FIELDS, {(3513, "Q"): 6}, after=bytes(50)))
    assert "50 bytes after them were not read" in dr.read_records(longer).notes[0]


@settings(max_examples=200)
@given(
    st.sampled_from([3217, 3221, 3225, 3269, 3273, 3501, 3505, 3507, 3513, 3521, 3529, 3977]),
    st.integers(0, 7),
    st.binary(min_size=1, max_size=8),
)
def test_a_damaged_revision_2_file_is_read_or_refused(save, byte, skip, damage):
    content = bytearray(revision_2(SAMPLES, FIELDS, extra=1))
    content[byte - 1 + skip : byte - 1 + skip + len(damage)] = damage
    with contextlib.suppress(dr.InputError):
        records = dr.read_records(save("r", bytes(content)))
        assert sum(len(gather.samples) for gather in records) == records.traces
