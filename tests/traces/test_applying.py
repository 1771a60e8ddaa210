import numpy as np
import pandas as pd
import pytest
import segyio

import diffrefr as dr
from tests.records import segy, spread

SHOTS, PHONES = [0, 50], [10, 20, 35]
VALUES = np.array([-12.4, 7.25, -3.3, 0.8, 5.6])
STATICS = pd.DataFrame(
    {
        "kind": ["source"] * 2 + ["receiver"] * 3,
        "id": list("abcde"),
        "x": SHOTS + PHONES,
        "y": 0,
        "total_ms": VALUES,
    }
)
BY_SHOT, BY_PHONE = VALUES[:2].repeat(3), np.tile(VALUES[2:], 2)
FIELDS = spread(SHOTS, PHONES) | {(109, "i2"): -20, (95, "i2"): 11}
TIME = 2.0 * np.arange(150)


def pulse(centre):
    return 1000 * np.exp(-(((TIME - np.reshape(centre, (-1, 1))) / 9) ** 2))


@pytest.fixture
def apply(tmp_path):
    def apply(content, name="out", statics=STATICS, **options):
        (tmp_path / "in").write_bytes(content)
        apply.done = dr.apply_statics(tmp_path / "in", statics, tmp_path / name, **options)
        assert (tmp_path / "in").read_bytes() == content
        return (tmp_path / name).read_bytes()

    return apply


def header(path, *fields, su=False, order=">"):
    opener = segyio.su.open if su else segyio.open
    with opener(path, ignore_geometry=True, endian={">": "big", "<": "little"}[order]) as file:
        return [file.attributes(byte)[:] for byte in fields], file.trace.raw[:]


@pytest.mark.parametrize(("order", "su"), [(">", False), ("<", False), ("<", True)])
def test_headers_get_the_statics_and_every_other_byte_is_kept(apply, tmp_path, order, su):
    before = segy(pulse([150] * 6), FIELDS, order, su=su)
    after = apply(before)
    found = header(tmp_path / "out", 99, 101, 103, su=su, order=order)[0]
    np.testing.assert_array_equal(found, [BY_SHOT.round(), BY_PHONE.round(), [0] * 6])
    changed = np.flatnonzero(np.frombuffer(before, "u1") != np.frombuffer(after, "u1"))
    assert set((changed - 3600 * (not su)) % 840) <= {98, 99, 100, 101}
    assert apply.done.rounding == pytest.approx(4e-4)


@pytest.mark.parametrize("code", [1, 3, 5])
def test_samples_move_by_the_exact_static(apply, tmp_path, code):
    dead = {(29, "i2"): [1, 1, 1, 1, 1, 2], (81, "i4"): FIELDS[81, "i4"] * [1, 1, 1, 1, 1, 77]}
    before = segy(pulse([150] * 6).round(), FIELDS | dead, code=code)
    after = apply(before, shift=True)
    (total,), samples = header(tmp_path / "out", 103)
    np.testing.assert_allclose(samples[:5], pulse(150 + BY_SHOT + BY_PHONE)[:5], atol=2)
    np.testing.assert_array_equal(total[:5], (BY_SHOT + BY_PHONE).round()[:5])
    assert after[-540:] == before[-540:] and apply.done[:2] == (5, 1)


def test_a_finer_resolution_rescales_the_other_times(apply, tmp_path):
    apply(segy(pulse([150] * 6), FIELDS), resolution_ms=0.01, flip_sign=True)
    scalar, shot, delay, uphole = header(tmp_path / "out", 215, 99, 109, 95)[0]
    np.testing.assert_allclose(
        [shot / scalar, delay / -scalar, uphole / -scalar], [BY_SHOT, [-20] * 6, [11] * 6]
    )


def test_applying_twice_is_refused(apply, tmp_path):
    plain = segy(pulse([150] * 6), FIELDS)
    written, moved = apply(plain, "a"), apply(plain, "b", shift=True)
    assert apply(written, "c", shift=True) == moved
    for content, shift, cause in (
        (written, False, "already has"),
        (moved, True, "applied"),
        (moved, False, "applied"),
    ):
        with pytest.raises(dr.InputError, match=cause):
            apply(content, "d", shift=shift)
    apply(moved, "e", STATICS.assign(total_ms=-VALUES), shift=True, again=True)
    (total,), samples = header(tmp_path / "e", 103)
    np.testing.assert_allclose(samples, pulse([150] * 6), atol=2)
    assert not total.any()


@pytest.mark.parametrize(
    ("cause", "options"),
    [
        ("overflows", {"statics": STATICS.assign(total_ms=400.0), "resolution_ms": 0.01}),
        ("receiver at x = 35, y = 0 has no static", {"statics": STATICS[:4]}),
        ("would go unnoticed", {"statics": STATICS.assign(total_ms=0.1), "shift": True}),
        ("never replaced", {"name": "in"}),
        ("finite", {"statics": STATICS.assign(total_ms=np.nan)}),
    ],
)
def test_a_refusal_leaves_no_file(apply, tmp_path, cause, options):
    with pytest.raises(dr.InputError, match=cause):
        apply(segy(pulse([150] * 6), FIELDS), **options)
    assert [path.name for path in tmp_path.iterdir()] == ["in"]
