"""Lines over rough rock, with scikit-fmm's times: only what no ground could give is changed."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import diffrefr as dr
from diffrefr.examples.grounds import Ground
from diffrefr.qc import parallelism
from experiments import faults
from experiments.earths.lines import first_arrivals
from experiments.harmless_checks import altered
from tests.layouts import late

PHONES = 3.0 * np.arange(40)
SHOTS = np.array([-20, -1.5, 12, 25.5, 39, 52.5, 66, 79.5, 93, 106.5, 118.5, 140])
ROCK = {
    "step": lambda x: np.where(x < 86, 3.0, 24.0),
    "valley": lambda x: np.where(np.abs(x - 45) < 13, 21.0, 3.5),
    "pinnacle": lambda x: 19 - 16 * np.exp(-(((x - 73) / 4) ** 2)),
    "pit": lambda x: 7 + 0 * x,
}


@cache
def sound(shape):
    def velocity(x, depth):
        pit = (shape == "pit") & (np.abs(x - 52.5) < 1.3) & (depth < 4)  # between two geophones
        return np.where(depth < ROCK[shape](x), np.where(pit, 280.0, 480.0), 3600.0)

    times = first_arrivals(Ground(velocity, None), np.zeros_like, SHOTS, PHONES, cells=6)[0]
    times += np.random.default_rng(0).normal(0, 3e-4, times.shape)
    shot, phone = np.nonzero(SHOTS[:, None] != PHONES)
    ends = (np.outer(x, [1, 0, 0]) for x in (SHOTS[shot], PHONES[phone]))
    return dr.Survey.from_arrays(
        *ends, times[shot, phone], source_ids=shot + 1, receiver_ids=phone + 1
    )


@pytest.mark.parametrize("shape", ROCK)
def test_a_faultless_line_is_left_as_it_is(shape):
    check = dr.check_picks(sound(shape))
    assert set(check.findings.action) <= {"kept"}
    assert not altered(check) and len(check.cleaned) == len(check.survey)


def test_a_delay_that_ground_could_give_is_reported_and_kept():
    found = dr.check_picks(sound("pit")).findings.query("kind == 'mistimed shot'")
    assert found[["source_id", "action"]].to_numpy().tolist() == [["6", "kept"]]
    assert "not conclusive" in found.message.item()


@pytest.mark.parametrize("shape", ["step", "valley", "pinnacle"])
@pytest.mark.parametrize(("shot", "stations"), [(4, 3), (7, -4)])
def test_a_misplaced_shot_is_told_from_a_shifted_spread(shape, shot, stations):
    true = sound(shape)
    check = dr.check_picks(faults.moved(true, {shot: np.array([3.0 * stations, 0])}))
    assert altered(check) == {true.sources.ids[shot]}
    np.testing.assert_allclose(check.cleaned.sources.xy, true.sources.xy, atol=0.6)

    broken, rows = faults.shifted(true, stations * (true.source_index == shot), reach=np.inf)
    cleaned = dr.check_picks(broken).cleaned
    np.testing.assert_array_equal(cleaned.receiver_index, true.receiver_index[rows])
    np.testing.assert_array_equal(cleaned.sources.xy, true.sources.xy)


def test_a_shifted_spread_of_a_shot_off_the_end_is_found_by_the_ground():
    true = sound("valley")
    broken, rows = faults.shifted(true, 3 * (true.source_index == 0), reach=np.inf)
    cleaned = dr.check_picks(broken).cleaned
    np.testing.assert_array_equal(cleaned.receiver_index, true.receiver_index[rows])


@pytest.mark.parametrize("shape", ["step", "valley", "pinnacle"])
def test_a_delay_and_cycle_skips_are_mended_and_move_no_shot(shape):
    true = sound(shape)
    x, shot = true.receivers.xy[true.receiver_index, 0], true.source_index
    skipped = (shot == 3) & (np.abs(x - 25.5) < 3)  # both sides of the shot, which hides its apex
    skipped |= (shot == 8) & (x > 10) & (x < 20) | (shot == 1) & (x == 87)
    check = dr.check_picks(late(replace(true, times=true.times + 0.018 * skipped), {6: 0.006}))
    np.testing.assert_array_equal(check.picks.outlier, skipped)
    assert altered(check) == {"7"}
    np.testing.assert_allclose(check.cleaned.times, true.times[~skipped], atol=7e-4)


def test_a_lone_shot_whose_times_go_to_zero_elsewhere_is_reported_and_kept():
    true = sound("step")
    alone = faults.moved(true, {4: np.array([12.0, 0])}).select(true.source_index == 4)
    check = dr.check_picks(alone.compacted())
    assert check.findings.action.tolist() == ["kept"] and not altered(check)
    assert set(check.counts) <= {"mislocated shot", "shifted pattern"}


def test_a_line_gives_the_same_findings_in_blocks_of_any_size(monkeypatch):
    true = sound("valley")
    survey = replace(true, times=true.times + 0.015 * (np.arange(len(true)) % 31 == 0))
    whole = dr.check_picks(survey).findings
    monkeypatch.setattr(parallelism, "_BLOCK", 1)
    assert len(whole) > 10 and dr.check_picks(survey).findings.equals(whole)
