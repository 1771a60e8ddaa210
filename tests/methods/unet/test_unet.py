import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from tests.cli.running import diffrefr
from tests.paths import STORED
from tests.records import segy, shot_line

SAMPLE = STORED / "picker-v1.npz"


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    path, (samples, fields, true) = tmp_path_factory.mktemp("unet") / "r.sgy", shot_line()
    path.write_bytes(segy(samples, fields, interval=500))
    records = dr.read_records(path)
    return path, records, replace(records.survey, times=true)


def test_it_learns_a_users_own_phase_and_picks_other_shots(line, tmp_path):
    path, records, true = line
    own, unseen = replace(true, times=true.times + 0.003), true.source_index % 3 == 1
    dr.write_picks(own.select(~unseen & (true.offsets > 0)), tmp_path / "own.csv")
    net, out = tmp_path / "net.npz", tmp_path / "out.csv"
    train = "train-picker", path, "--picks", tmp_path / "own.csv", "--out", net, "--steps", 150
    assert diffrefr(*train) == 0 and diffrefr(*train) == 1
    assert diffrefr("pick", path, "--network", net, "--out", out) == 0
    found = dr.pick_first_breaks(records, "unet", network=dr.load_picker(net)).times
    assert np.mean(np.abs(found - own.times)[unseen] < 1.5e-3) > 0.85
    np.testing.assert_allclose(pd.read_csv(out).time_ms, 1e3 * found[np.isfinite(found)], atol=1e-3)


@pytest.mark.parametrize("ratio", [1 / 3, 1, 3])
def test_records_of_another_frequency_get_a_warning(line, ratio):
    network = replace(dr.load_picker(SAMPLE), period=ratio / 70)
    warnings = dr.pick_first_breaks(line[1], "unet", network=network).warnings
    assert any("was trained on" in warning for warning in warnings) == (ratio != 1)


def test_a_stored_picker_opens_whole(tmp_path):
    dr.save_picker(dr.load_picker(SAMPLE), tmp_path / "again")
    with np.load(SAMPLE) as old, np.load(tmp_path / "again") as new:
        assert set(old) == set(new) and all(np.array_equal(old[name], new[name]) for name in old)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"diffrefr_picker_version": 2}, "upgrade"),
        ({"last.bias": np.array([np.nan])}, "damaged"),
        ({"last.bias": np.zeros(2)}, "damaged"),
        ({"last.bias": np.array([print], object)}, "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, change, cause):
    with np.load(SAMPLE) as old:
        np.savez(tmp_path / "net.npz", **dict(old) | change)
    with pytest.raises(dr.InputError, match=cause):
        dr.load_picker(tmp_path / "net.npz")


@given(st.integers(0, 9000), st.binary(max_size=9))
def test_a_damaged_file_gives_no_traceback(line, at, junk):
    data, path = SAMPLE.read_bytes(), line[0].with_suffix(".npz")
    path.write_bytes(data[:at] + junk + data[at + 4 :])
    with contextlib.suppress(dr.InputError):
        assert dr.load_picker(path).period == dr.load_picker(SAMPLE).period


def test_too_few_picks_and_a_missing_network_are_refused(line):
    _, records, true = line
    with pytest.raises(dr.InputError, match="needs 50 picks"):
        dr.train_picker(records, true.select(np.arange(30)))
    with pytest.raises(dr.InputError, match="trained network"):
        dr.pick_first_breaks(records, "unet")
