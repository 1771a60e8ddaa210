import gc
import logging
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from diffrefr.inversion import batch
from diffrefr.inversion.invert import solve
from diffrefr.inversion.padding import padded
from diffrefr.rounding import padded_size
from tests.delays import delay_picks, delay_problem
from tests.earths import level_times, line_survey, with_times

pytestmark = pytest.mark.usefixtures("float64")


def sweep(count=5):
    problem = delay_problem(delay_picks()[0])
    return [problem.scaled(factor) for factor in np.logspace(-1, 3, count)]


def line_problem(phones, shots):
    survey = line_survey(np.linspace(1, 4 * phones - 5, shots), 4.0 * np.arange(phones))
    noise = np.random.default_rng(phones).normal(0, 3e-4, len(survey))
    survey = with_times(survey, level_times(survey.offsets, [6], [500, 2000]) + noise)
    return dr.Problem(survey, dr.starting_model(survey, 1))


@given(st.integers(1, 10**7))
def test_padded_sizes_are_few_and_waste_little(count):
    size = padded_size(count)
    assert count <= size <= max(8, (1.5 if count <= 4096 else 1.125) * count)
    assert padded_size(size) == size


def test_unequal_surveys_share_one_program_and_padding_changes_nothing(caplog):
    problems = [line_problem(*sizes) for sizes in ((29, 9), (28, 10), (27, 12))]
    assert len({len(p.survey) for p in problems}) == 3
    dr.invert(problems[0])
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        singles = [dr.invert(problem) for problem in problems]
    assert "Compiling" not in caplog.text
    for single, member in zip(singles, dr.invert_batch(problems), strict=True):
        np.testing.assert_array_equal(member.times, single.times)
        assert member.model.source_terms.shape == (len(single.problem.survey.sources),)
    unpadded = solve(problems[0], dr.GaussNewton())
    assert len(padded(problems[0]).survey) > len(unpadded.times)
    np.testing.assert_allclose(singles[0].times, unpadded.times, rtol=1e-9)
    np.testing.assert_allclose(singles[0].unknowns, unpadded.unknowns, atol=1e-7)


def test_a_term_of_ones_own_sees_no_padding():
    problem = line_problem(25, 9)
    own = dr.Regularizer(lambda model: model.source_terms - np.zeros(9))
    working = padded(dr.Problem(problem.survey, problem.start, regularizer=own))
    assert working.start.source_terms.shape == (9,) and len(working.survey) == 256


@pytest.mark.parametrize("chunk_size", [None, 2])
def test_members_equal_single_runs_and_a_failure_spoils_no_other(chunk_size):
    survey = delay_picks()[0]
    problems = [*sweep(), delay_problem(survey, regularizer=dr.Smoothness(), pick_error=None)]
    broken = {
        1: problems[1].replace(times=np.nan * survey.times),
        3: delay_problem(survey, regularizer=dr.Regularizer(lambda model: model.depth)),
        6: problems[5].replace(times=np.nan * survey.times),
    }
    members = dict(enumerate(problems)) | broken
    with pytest.warns(UserWarning, match="member 3 failed.*depth"):
        results = list(dr.invert_batch(members.values(), chunk_size=chunk_size))
    assert [results[n].status for n in broken] == ["non_finite", "failed", "non_finite"]
    for number in members.keys() - broken.keys():
        single = dr.invert(problems[number])
        np.testing.assert_allclose(results[number].model.delay, single.model.delay, rtol=1e-10)
        assert results[number].iterations == single.iterations
        assert results[number].problem.pick_error == pytest.approx(float(single.problem.pick_error))


def test_members_are_taken_as_they_are_needed():
    problem, taken = sweep(1)[0], []
    endless = (taken.append(n) or problem for n in range(10**9))
    assert next(dr.invert_batch(endless)).converged
    assert len(taken) == batch.Runner(dr.GaussNewton(), None, None).window


def test_finished_members_leave_nothing_behind():
    problem = dr.calibrate(line_problem(28, 10))

    def alive_after(count):
        assert all(r.converged for r in dr.invert_batch(problem.scaled(2) for _ in range(count)))
        gc.collect()
        return len(jax.live_arrays())

    assert alive_after(2) == alive_after(6)


def test_a_stopped_batch_resumes_and_repeats_nothing(tmp_path):
    problems = sweep(40)
    running = dr.invert_batch(problems, folder=tmp_path)
    early = [next(running) for _ in range(3)]
    running.close()
    written = {path: path.stat().st_ino for path in tmp_path.iterdir()}
    assert 3 <= len(written) < 40
    results = list(dr.invert_batch(problems, folder=tmp_path))
    assert {path: path.stat().st_ino for path in written} == written
    assert len(list(tmp_path.iterdir())) == 40
    for before, after in zip(early, results, strict=False):
        assert eqx.tree_equal(before.model, after.model) and before.status == after.status
        np.testing.assert_array_equal(before.history, after.history)

    with pytest.raises(dr.InputError, match=r"another regularizer\[Smoothness\(delay\)\].weight"):
        list(dr.invert_batch(problems[::-1], folder=tmp_path))
    with pytest.raises(dr.InputError, match="another solver"):
        list(dr.invert_batch(problems, dr.SIRT(), folder=tmp_path))
    first = tmp_path / "member-000000.npz"
    whole = first.read_bytes()
    for size in (0, 10, len(whole) // 2):
        first.write_bytes(whole[:size])
        with pytest.raises(dr.InputError, match="damaged; delete it"):
            list(dr.invert_batch(problems, folder=tmp_path))


@pytest.mark.parametrize("other", [optax.sgd(0.01), optax.adam(0.02), optax.adam(0.01, b1=0.5)])
def test_optimizers_are_told_apart(tmp_path, other):
    def run(optimizer):
        return next(
            dr.invert_batch(sweep(1), dr.Optax(optimizer, max_iterations=2), folder=tmp_path)
        )

    assert run(optax.adam(0.01)).objective == run(optax.adam(0.01)).objective
    with pytest.raises(dr.InputError, match=r"another solver\.optimizer"):
        run(other)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: dr.invert_batch(p[0]), "a list or a generator"),
        (lambda p: dr.invert_batch(p, chunk_size=0), "1 or more"),
        (lambda p: dr.invert_batch(p, devices=[]), "jax.devices"),
        (lambda p: dr.invert_batch(p, dr.SIRT(max_seconds=1)), "clock"),
        (lambda p: dr.invert_batch(p, folder=__file__), "is a file"),
        (lambda p: list(dr.invert_batch([p[0], "picks.csv"])), "member 1 is a str"),
    ],
)
def test_bad_batches(call, cause):
    with pytest.raises(dr.InputError, match=cause):
        call(sweep(1))


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="the limit is Linux's")
def test_a_batch_frees_programs_before_they_use_up_the_memory_maps(monkeypatch):
    cleared, problems = [], [delay_problem(delay_picks()[0])]
    monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(True))
    for share, expected in ((1.0, []), (0.0, [True])):
        monkeypatch.setattr("diffrefr.pipeline.batch.problems._CROWDED", share)
        list(dr.invert_batch(problems))
        assert cleared == expected
