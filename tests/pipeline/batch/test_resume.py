"""Resuming ``invert_batch`` across releases. Never regenerate the stored samples."""

import json
import shutil
import warnings

import numpy as np
import pytest

import diffrefr as dr
from diffrefr.pipeline.batch import checkpoint
from diffrefr.pipeline.batch.inputs import Inputs, inputs_of
from tests.earths import with_times
from tests.paths import STORED
from tests.stored_problems import (
    default_problem,
    derived_problem,
    given_problem,
    given_solver,
    given_terms,
    stored_survey,
)

pytestmark = pytest.mark.usefixtures("float64")
MEMBER = "member-000000.npz"


def resumed(sample, folder, problem, solver=None):
    """The result, which must be the stored one."""
    shutil.copy(STORED / sample, folder / MEMBER)
    (result,) = dr.invert_batch([problem], solver, folder=folder)
    assert (folder / MEMBER).read_bytes() == (STORED / sample).read_bytes()
    assert result.status == "converged" and result.problem.is_calibrated
    velocity = result.model.velocity_at(dr.Points.at(64, 0, [-9, -11]))
    np.testing.assert_allclose(velocity, [500, 2000], rtol=0.01)
    np.testing.assert_allclose(result.times, problem.survey.times, atol=1e-4)
    return result


def test_version_1_members_of_given_problems_resume_without_a_warning(tmp_path):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Members in")
        resumed("member-v1.npz", tmp_path, default_problem())
        resumed("member-given-v1.npz", tmp_path, given_problem(), given_solver())


@pytest.mark.filterwarnings("ignore:Members in")  # the chosen weights may vary with the machine
def test_a_version_1_member_resumes_whatever_weights_this_release_chooses(tmp_path):
    resumed("member-derived-v1.npz", tmp_path, derived_problem())
    with pytest.warns(UserWarning, match=r"Smoothness\(thickness\)\].weight.*results are kept"):
        resumed("member-derived-v1.npz", tmp_path, derived_problem(factor=13))


def test_another_start_on_the_same_nodes_keeps_the_stored_model(tmp_path):
    with pytest.warns(UserWarning, match="differ in start"):
        result = resumed("member-v1.npz", tmp_path, default_problem(thickness=7))
    again = result.problem.model(result.unknowns).earth.thickness
    np.testing.assert_allclose(again, result.model.earth.thickness, rtol=1e-12)


def test_a_member_on_other_nodes_is_run_again_and_its_file_is_kept(tmp_path):
    shutil.copy(STORED / "member-v1.npz", tmp_path / MEMBER)
    with pytest.warns(UserWarning, match="run again"):
        (result,) = dr.invert_batch([default_problem(spacing=32)], folder=tmp_path)
    np.testing.assert_allclose(result.model.earth.thickness[0, 1:-1], np.full(4, 10), rtol=0.02)
    kept = tmp_path / "member-000000.before-1.npz"
    assert kept.read_bytes() == (STORED / "member-v1.npz").read_bytes()


def as_version_2(folder, code):
    """The stored sample, as this release writes it, with another digest of the code if given."""
    stored = checkpoint.read(STORED / "member-given-v1.npz")
    inputs = inputs_of(given_problem(), given_solver())
    checkpoint.write(folder / MEMBER, inputs, stored.solution)
    with np.load(folder / MEMBER) as archive:
        arrays = dict(archive) | ({"code": code} if code else {})
    np.savez(folder / MEMBER, **arrays)
    return json.loads(arrays["inputs"].item())


@pytest.mark.parametrize("writer", ["version 1", "another release", "this release"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda: {"survey": with_times(stored_survey(), stored_survey().times + 1e-6)}, "picks"),
        (lambda: {"loss": dr.Huber()}, "loss.threshold"),
        (lambda: {"loss": dr.Cauchy(2.0)}, "loss"),
        (lambda: {"data_weights": None}, "data_weights"),
        (lambda: {"pick_error": 3e-4}, "pick_error"),
        (lambda: {"pick_error": None}, "pick_error"),
        (lambda: {"bounds": None}, "bounds"),
        (lambda: {"bounds": {"thickness": (2, 30)}}, "bounds"),
        (lambda: {"fixed": ["velocity"]}, "model_weights"),
        (lambda: {"log_data": True}, "log_data"),
        (lambda: {"coarse_to_fine": 2}, "coarse_to_fine"),
        (lambda: {"regularizer": given_terms(weight=3.0)}, "Sparse.*weight"),
        (lambda: {"regularizer": given_terms(p=0.8)}, r"Sparse.*\.p"),
        (lambda: {"regularizer": given_terms(depth=9.0)}, "Boreholes.*depths"),
        (lambda: {"regularizer": given_terms(own=5.0)}, "Regularizer.*weight"),
        (lambda: {"regularizer": given_terms().terms[0]}, "Boreholes"),
        (lambda: {"regularizer": given_terms() + dr.Damping(weight=1.0)}, "Damping"),
        (lambda: {"solver": dr.LevenbergMarquardt(max_iterations=60)}, "solver.damping"),
        (lambda: {"solver": dr.GaussNewton(max_iterations=60)}, "solver"),
    ],
)
def test_a_change_to_anything_that_was_given_is_refused(tmp_path, writer, change, cause):
    if writer == "version 1":
        shutil.copy(STORED / "member-given-v1.npz", tmp_path / MEMBER)
    else:
        as_version_2(tmp_path, "other" if writer == "another release" else None)
    changes = change()
    solver = changes.pop("solver", given_solver())
    with pytest.raises(dr.InputError, match=f"run with another .*{cause}"):
        list(dr.invert_batch([given_problem(**changes)], solver, folder=tmp_path))


def test_a_checkpoint_holds_no_private_name_and_no_default(tmp_path):
    inputs = as_version_2(tmp_path, None)
    assert {n for n in inputs if n.startswith("solver")} == {
        "solver",
        "solver.damping",
        "solver.max_iterations",
    }
    classes = {text for text in inputs.values() if text[0].isupper()} - {"None", "False"}
    assert classes <= set(dr.__all__)


def test_a_setting_that_a_later_release_adds_counts_only_once_it_is_set():
    stored, texts = {"solver": "SIRT"}, {"solver": "SIRT", "solver.new": "1.0"}
    assert Inputs(texts, frozenset(["solver.new"])).differences(stored) == []
    assert Inputs(texts, frozenset()).differences(stored) == ["solver.new"]
