"""``diffrefr batch``."""

import json
import re
import shutil
import subprocess
import sys
import threading
import time
import tomllib

import numpy as np
import pandas as pd
import pytest

import diffrefr as dr
from diffrefr.io.settings import Settings
from tests.cli.running import contents, diffrefr
from tests.paths import STORED


def test_a_batch_of_files_equals_single_runs_and_survives_a_bad_one(job, tmp_path, capsys):
    picks, single, table = job
    (tmp_path / "=bad.csv").write_text("a,b\n1,2\n")
    table[:-7].to_csv(tmp_path / "fewer.csv", index=False)
    files = tmp_path / "fewer.csv", tmp_path / "=bad.csv", picks
    assert diffrefr("batch", *files, "--out", tmp_path / "out") == 1
    assert "Member 1 failed: =bad.csv" in capsys.readouterr().err
    rows = pd.read_csv(tmp_path / "out/batch.csv")
    assert list(rows.status) == ["converged", "failed", "converged"] and rows.message[1][0] == "'"
    assert contents(tmp_path / "out/members/0002") == contents(single)

    assert diffrefr("batch", files[1], "--out", tmp_path / "none") == 1
    assert list(pd.read_csv(tmp_path / "none/batch.csv").status) == ["failed"]
    table[7:].to_csv(files[1], index=False)
    assert diffrefr("batch", *files, "--out", tmp_path / "out") == 0
    table[14:].to_csv(files[1], index=False)
    assert diffrefr("batch", *files, "--out", tmp_path / "out") == 1
    assert "differs in picks" in capsys.readouterr().err


def test_members_with_millions_of_picks_are_solved_one_at_a_time(job, tmp_path, monkeypatch):
    threads = []

    def solve(problem, progress):
        threads.append(threading.current_thread())
        return dr.invert(problem)

    monkeypatch.setattr("diffrefr.pipeline.exact_limits._MAX_WORK", 0)
    monkeypatch.setattr("diffrefr.inversion.thinning.MANY", 10)
    monkeypatch.setattr("diffrefr.pipeline.fitting.invert_thinned", solve)
    monkeypatch.setattr("diffrefr.appraisal.sampling.is_thinned", lambda problem: False)
    assert diffrefr("batch", job[0], "--weights", "1,10", "--out", tmp_path) == 0
    assert threads == [threading.current_thread()] * 2  # the file as it is, and the other member


def test_weights_draws_and_starts(job, tmp_path):
    choices = "--weights", "1:100:2", "--noise-draws", 2, "--starts", 2
    assert diffrefr("batch", job[0], "--out", tmp_path / "a", *choices) == 0
    rows = pd.read_csv(tmp_path / "a/batch.csv")
    objective = rows.objective.to_numpy().reshape(2, 2, 2)  # weight, draw, start
    assert (objective[1] > objective[0]).all() and (objective[:, 0] != objective[:, 1]).all()
    np.testing.assert_allclose(objective[..., 0], objective[..., 1], rtol=0.02)
    folders = [tmp_path / f"a/members/000{n}" for n in (0, 1)]
    added = pd.read_csv(folders[0] / "residuals.csv").observed_ms - job[2].time_ms
    assert added.std() == pytest.approx(0.3, rel=0.2)
    assert (
        len(
            {
                re.search(r"\nvelocities = \[[^]]*", (f / "config.toml").read_text())[0]
                for f in folders
            }
        )
        == 2
    )

    (tmp_path / "k.toml").write_text("picks.reject_sigma = 2")
    choices = "--weights", 100, "--starts", 2, "--config", tmp_path / "k.toml"
    assert diffrefr("batch", job[0], "--out", tmp_path / "b", *choices) == 0
    assert (pd.read_csv(tmp_path / "b/batch.csv").rejected > 5).all()
    member = tmp_path / "b/members/0001"
    assert (
        diffrefr("invert", job[0], "--out", tmp_path / "c", "--config", member / "config.toml") == 0
    )
    assert contents(member).items() <= contents(tmp_path / "c").items()


@pytest.mark.long
def test_a_killed_batch_repeats_and_loses_nothing(job, tmp_path, capsys):
    out = tmp_path / "out"
    words = ["batch", str(job[0]), "--out", str(out), "--weights", "0.1:10:16"]
    with subprocess.Popen([sys.executable, "-m", "diffrefr", *words]) as process:
        while process.poll() is None and len(list(out.glob("members/*/summary.json"))) < 3:
            time.sleep(0.01)
        process.kill()
    done = {path: path.stat().st_mtime_ns for path in out.glob("members/*/summary.json")}
    assert 3 <= len(done) < 16
    assert diffrefr(*words) == 0
    assert {path: path.stat().st_mtime_ns for path in done} == done
    assert diffrefr(*words[:3], tmp_path / "whole", *words[4:]) == 0
    assert (out / "batch.csv").read_bytes() == (tmp_path / "whole/batch.csv").read_bytes()
    assert diffrefr(*words, "--solver", "sirt") == 1
    assert "differs in solver" in capsys.readouterr().err


def test_batch_version_1(tmp_path):
    """Never regenerate the sample. Its first member is finished, and its second is not."""
    out = shutil.copytree(STORED / "batch-v1", tmp_path / "out")
    assert diffrefr("batch", out / "picks.csv", "--out", out, "--weights", "1,10") == 0
    assert contents(out / "members/0000") == contents(STORED / "batch-v1/members/0000")
    assert list(pd.read_csv(out / "batch.csv").status) == ["converged", "converged"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("--weights 1,20", "weights"),
        ("--weights 1,10 --solver lsqr", "solver"),
        ("--weights 1,10 --datum 3", "datum_m"),
        ("--weights 1,10 --seed 1", "seed"),
        ("--weights 1,10 PICKS", "number of pick files"),
    ],
)
def test_a_version_1_folder_of_another_batch_is_refused(tmp_path, capsys, change, cause):
    out = shutil.copytree(STORED / "batch-v1", tmp_path / "out")
    words = [out / "picks.csv" if word == "PICKS" else word for word in change.split()]
    assert diffrefr("batch", out / "picks.csv", "--out", out, *words) == 1
    assert f"differs in {cause}" in capsys.readouterr().err


def test_a_version_1_folder_survives_a_new_default_and_warns_of_other_derived_values(
    tmp_path, monkeypatch, capsys
):
    out = shutil.copytree(STORED / "batch-v1", tmp_path / "out")
    words = "batch", out / "picks.csv", "--out", out, "--weights", "1,10"
    defaults = tuple("huber" if d == "cauchy" else d for d in Settings.__init__.__defaults__)
    monkeypatch.setattr(Settings.__init__, "__defaults__", defaults)
    summary = out / "members/0000/summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"datum_m": -5.0}))
    assert diffrefr(*words) == 0
    assert "datum_m" in capsys.readouterr().out
    assert 'loss = "huber"' in (out / "members/0001/config.toml").read_text()
    monkeypatch.undo()
    assert diffrefr(*words) == 0  # now from one batch.json, and one checkpoint
    assert (out / "batch.json").read_bytes() == (STORED / "batch-v1/batch.json").read_bytes()


def test_a_batch_repeats_for_a_shared_delay_as_invert_does(job, tmp_path, monkeypatch):
    def delay(values, errors, beyond=0.0):
        """The first fit finds 1.02 ms, and one that starts with a delay finds 1.52 ms."""
        return (1.52 if np.median(values["receiver_terms"]) > 5e-4 else 1.02) - beyond

    monkeypatch.setattr("diffrefr.pipeline.fitting.shared_delay", delay)
    for command in ("invert", "batch"):
        assert diffrefr(command, job[0], "--out", tmp_path / command) == 0
    files = contents(tmp_path / "batch/members/0000")
    assert files == contents(tmp_path / "invert")
    assert tomllib.loads(files["config.toml"].decode())["model"]["shared_delay_ms"] == 1.5
    assert pd.read_csv(tmp_path / "invert/statics.csv").time_term_ms.iloc[-1] > 0.75
