"""New SEG-Y files, as struct and segyio read them."""

import struct

import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from diffrefr.io.records.writing import write_anew, write_segy
from tests.records import segy, spread

SAMPLES = np.random.default_rng(0).integers(-99, 99, (6, 20)).astype(float)


def binary(path, *bytes_):
    return [struct.unpack_from(">H", path.read_bytes(), byte - 1)[0] for byte in bytes_]


@given(st.sampled_from([0, 5e5, 21_474_800, 39_500_000, -9e7]))
def test_coordinates_get_a_scalar_with_which_they_fit(save, east):
    fields = spread([0, 0.5], [0.1, 0.2, 0.35]) | {(71, "i2"): 1}
    fields |= {(byte, "i4"): east + fields[byte, "i4"] for byte in (73, 81)}
    records = dr.read_records(save("r", segy(SAMPLES, fields, code=3)))
    write_anew(out := save("out", b""), records, SAMPLES)
    with segyio.open(out, ignore_geometry=True) as file:
        (scalar,) = set(file.attributes(71)[:])
        np.testing.assert_array_equal(file.attributes(81)[:] / -scalar, fields[81, "i4"])
        np.testing.assert_array_equal(file.trace.raw[:], SAMPLES)
        assert bytes(file.text[0]).endswith(b"C40 END TEXTUAL HEADER".ljust(80))
    assert scalar == (-100 if abs(east) < 2e7 else -10)
    assert binary(out, 3213, 3215, 3217, 3229, 3501, 3503) == [3, 0, 2000, 1, 0x0100, 1]


@pytest.mark.parametrize(("uphole", "scalar"), [(120, 1), (125, -10)])
def test_times_are_kept_with_the_coarsest_scalar_that_holds_them(save, uphole, scalar):
    times = {(95, "i2"): uphole, (103, "i2"): -70, (109, "i2"): -200, (215, "i2"): -10}
    records = dr.read_records(save("r", segy(SAMPLES, spread([0, 50], [10, 20, 35]) | times)))
    write_anew(out := save("out", b""), records, SAMPLES)
    with segyio.open(out, ignore_geometry=True) as file:
        found = [file.header[5][byte] for byte in (95, 103, 109, 215)]
    assert found == [uphole * abs(scalar) / 10, -7 * abs(scalar), -20 * abs(scalar), scalar]


@pytest.mark.parametrize(
    ("length", "microseconds"),
    [(20, 62.5), (20, 1e3 / 48), (20, 1e5), (40_000, 250), (70_000, 250)],
)
def test_what_revision_1_cannot_hold_is_written_as_revision_2(tmp_path, length, microseconds):
    samples, out = np.arange(2.0 * length).reshape(2, -1), tmp_path / "out"
    write_segy(out, [(samples, {})], samples.shape, microseconds / 1e6, "Title")
    content = out.read_bytes()
    assert struct.unpack_from(">id16xI", content, 3268) == (
        length,
        pytest.approx(microseconds),
        0x01020304,
    )
    assert content[3500] == 2 and struct.unpack_from(">QQ", content, 3512) == (2, 3600)
    with segyio.open(out, ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], samples)
    assert 1e6 * dr.read_records(out)[0].interval == pytest.approx(microseconds)


@pytest.mark.parametrize("fields", [{109: 40_000}, {9: 2.0**31}, {73: np.nan}])
def test_a_value_that_overflows_is_refused(tmp_path, fields):
    with pytest.raises(dr.InputError, match=f"byte {next(iter(fields))} .* overflows"):
        write_segy(tmp_path / "out", [(SAMPLES, fields)], SAMPLES.shape, 0.002, "Title")
