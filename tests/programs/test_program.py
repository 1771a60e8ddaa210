"""Programs from the store give what tracing gives, and are used only where they are the same."""

import threading
from contextlib import contextmanager

import jax
import numpy as np
import pytest

import diffrefr as dr
from diffrefr.models.compilation import quick_jit
from diffrefr.programs import keys, program
from tests.earths import line_model, line_survey, noisy_line, with_times


@pytest.fixture
def folder(tmp_path):
    program.keep_in(tmp_path)
    program.forget()
    yield tmp_path / "programs"
    program.keep_in(None)


@contextmanager
def compiled():
    """The names of the functions that are traced or compiled within."""
    names = []

    def note(event, _, fun_name="", **__):
        if event.endswith(("backend_compile_duration", "jaxpr_trace_duration")):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(note)


def other_line(shots, phones, length):
    x = np.linspace(-5, length + 5, 12)
    survey = line_survey(np.linspace(0.4, length - 0.4, shots), np.linspace(0, length, phones))
    times = np.asarray(
        dr.traveltimes(line_model(x, 0 * x, [5 + np.sin(x / 20)], [500, 1800]), survey)
    )
    return with_times(survey, np.abs(np.random.default_rng(0).normal(times, 2e-4)))


def test_a_later_run_traces_nothing_and_another_solver_still_can(folder):
    survey = noisy_line()[1]
    problem = dr.Problem(survey, dr.starting_model(survey))
    first = dr.invert(problem)
    program.forget()
    with compiled() as names:
        again = dr.invert(problem)
    assert names == []
    np.testing.assert_array_equal(again.times, first.times)
    # Its step is traced through functions that were not stored with the linearization.
    other = dr.invert(again.problem, dr.CGLS())
    assert other.objective == pytest.approx(first.objective, rel=0.02)


@pytest.mark.parametrize("model", ["grid", "layered"])
def test_a_line_of_another_size_compiles_nothing(tmp_path, model):
    lines = other_line(4, 17, 60.0), other_line(19, 101, 230.0)
    dr.interpret(lines[0], model, max_iterations=2).write(tmp_path / "first")
    with compiled() as names:
        dr.interpret(lines[1], model, max_iterations=2).write(tmp_path / "second")
    assert names == []


def test_a_task_waits_for_a_program_that_is_compiled_and_not_for_a_stored_one(folder):
    model, survey = noisy_line()
    survey = survey.select(np.arange(5))
    for stored in (False, True):
        program.forget()
        begun = threading.Event()
        with program.while_compiling(begun.set):
            dr.traveltimes(model, survey)
        assert begun.wait(0.05 if stored else 60) != stored


def test_a_question_about_a_model_is_one_program_for_any_number(folder):
    model, survey = noisy_line()
    with compiled() as names:
        shallow = model.vertical_time(survey.ground, 49)
    assert sum(name.startswith("jit(") for name in names) == 1
    with compiled() as names:
        deeper = model.vertical_time(survey.ground, elevation=47.0)
        deepest = model.vertical_time(survey.ground, elevation=45)
    assert sum(name.startswith("jit(") for name in names) == 1
    np.testing.assert_allclose(np.unique([shallow, deeper, deepest]), [2e-3, 6e-3, 1e-2], rtol=1e-5)


def test_damaged_programs_are_made_again(folder):
    model, survey = noisy_line()
    expected = np.asarray(dr.traveltimes(model, survey))
    files = list(folder.iterdir())
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:-100])
    for traces in (True, False):
        program.forget()
        with compiled() as names:
            np.testing.assert_array_equal(dr.traveltimes(model, survey), expected)
        assert bool(names) == traces


def test_a_program_that_jax_s_own_cache_has_is_stored_whole(folder):
    model, survey = noisy_line()
    expected = np.asarray(dr.traveltimes(model, survey))
    for file in folder.iterdir():  # as after an upgrade that left this program as it was
        file.unlink()
    for _ in range(2):
        program.forget()
        np.testing.assert_array_equal(dr.traveltimes(model, survey), expected)


def test_a_user_s_code_is_never_stored(folder):
    class Slower(dr.Model):
        slowness: jax.Array

        def traveltimes(self, survey):
            return self.slowness * survey.times

    survey = with_times(line_survey([0], [5, 9]), np.array([0.01, 0.02]))
    found = dr.traveltimes(Slower(np.asarray(2.0)), survey), quick_jit(0)(np.negative)(1)
    np.testing.assert_allclose(found[0], 2 * survey.times, rtol=1e-6)
    assert not folder.exists()


def test_each_precision_and_each_plain_value_has_its_own_program(folder):
    scaled = quick_jit(0)(lambda array, factor: array * factor)
    kinds = [scaled(np.arange(2), factor).dtype.kind for factor in (1, 1.0)]
    with jax.enable_x64(True):
        wide = scaled(np.arange(2), 1.0)
    assert kinds == ["i", "f"] and wide.dtype == np.float64


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("jax_disable_most_optimizations", False),
        ("jax_default_matmul_precision", "highest"),
        ("jax_default_prng_impl", "rbg"),
    ],
)
def test_a_setting_of_jax_that_changes_a_program_changes_its_key(name, value):
    usual, before = keys.settings(), jax.config.values[name]
    jax.config.update(name, value)
    try:
        assert keys.settings() != usual
    finally:
        jax.config.update(name, before)
