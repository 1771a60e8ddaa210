"""What the commands do about the machine: its GPUs, its memory, and long silences."""

import gzip
import math
import subprocess
import sys
import time

import jax
import numpy as np
import psutil
import pytest

import diffrefr as dr
from diffrefr.cli import display
from diffrefr.cli.cluster import own_devices
from diffrefr.inversion.batch import member_bytes
from diffrefr.models.grid import picks, recording
from diffrefr.models.grid.eikonal import Medium
from tests.cli.running import diffrefr
from tests.earths import line_survey, with_times

SLURM = {"CUDA_VISIBLE_DEVICES": "4,5,6,7", "SLURM_NODEID": "2", "SLURM_LOCALID": "1"}
TASKS = "SLURM_STEP_TASKS_PER_NODE"
MPI = {"OMPI_COMM_WORLD_LOCAL_RANK": "0", "OMPI_COMM_WORLD_LOCAL_SIZE": "1"}


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        (SLURM | {TASKS: "4(x3)"}, [1]),
        (SLURM | {TASKS: "4(x2),2"}, [2, 3]),
        (SLURM | {TASKS: "1(x3)", "SLURM_LOCALID": "0"}, [0, 1, 2, 3]),
        (SLURM | {TASKS: "4(x3)", "CUDA_VISIBLE_DEVICES": "5"}, [0]),
        (SLURM | {TASKS: "2(x3)", "SLURM_GPUS_PER_TASK": "4"}, [0, 1, 2, 3]),
        (MPI | {"ROCR_VISIBLE_DEVICES": "0,1"}, [0, 1]),
        (SLURM | {TASKS: "4(x3)", "JAX_LOCAL_DEVICE_IDS": "3"}, None),
        (MPI, None),
        (SLURM, None),
    ],
)
def test_each_process_takes_its_share_of_the_gpus(environment, expected):
    assert own_devices(environment) == expected


def test_a_member_s_estimate_covers_xla_s_and_the_device_decides_what_is_stored(monkeypatch):
    survey = line_survey(np.linspace(0.3, 999, 64), np.linspace(0, 1000, 100))
    survey = with_times(survey, survey.offsets / 2000 + 0.01)
    depths = np.linspace(0, 100, 24)
    model = dr.GridModel(dr.MapGrid.at([0, 0], [1000]), np.zeros(400), depths, 1000 + 9 * depths)
    problem = dr.Problem(survey, model, regularizer=dr.Smoothness(weight=1.0), pick_error=1e-3)
    gradient = jax.jit(lambda u: problem.linearize(u).gradient()).lower(np.zeros(problem.size))
    needed = gradient.compile().memory_analysis().temp_size_in_bytes
    assert needed < member_bytes(problem) < 10 * needed

    mesh = model.mesh()
    layout = jax.eval_shape(lambda: picks.lay_out(mesh, *model.ends(survey)))
    for limit, fits in ((10**7, False), (10**9, True)):
        statistics = {"bytes_limit": limit}
        monkeypatch.setattr(type(jax.devices()[0]), "memory_stats", lambda _, s=statistics: s)
        assert recording.fits_in_memory(Medium, mesh, layout) == fits


@pytest.mark.parametrize("name", ["picks.csv", "picks.csv.gz"])
def test_a_file_too_large_for_the_machine_is_refused_unread(name, tmp_path, monkeypatch, capsys):
    rows = b"not a row of any pick file, at all......\n" * 300_000
    (tmp_path / name).write_bytes(gzip.compress(rows, 0) if name.endswith("gz") else rows)
    small = psutil.virtual_memory()._replace(total=10**8)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: small)
    assert diffrefr("invert", tmp_path / name, "--out", tmp_path / "out") == 1
    assert "about 0.3 million picks" in capsys.readouterr().err


def test_a_log_names_a_stage_only_if_it_lasts(monkeypatch, capsys):
    monkeypatch.setattr(display, "_SILENCE", 0.05)
    printed, deadline = "", time.monotonic() + 60
    with display.progress() as report:
        report("Checking the picks", 0, math.nan)
        while "Checking" not in printed and time.monotonic() < deadline:
            printed += capsys.readouterr().err
    assert "Checking the picks (" in printed
    monkeypatch.setattr(display, "_SILENCE", 1e3)
    with display.progress() as report:
        report("Drawing the report", 0, math.nan)
    assert "Drawing" not in capsys.readouterr().err


@pytest.mark.long
def test_the_benchmark_names_the_device_and_its_two_runs_agree(capsys):
    assert diffrefr("benchmark", "--shots", 2) == 0
    lines = capsys.readouterr().out.splitlines()
    assert jax.devices()[0].device_kind in lines[0]
    assert [line.split()[0] for line in lines[-4:]] == ["layered,"] * 2 + ["grid,"] * 2
    assert all(float(line.split()[-1]) < 0.5 for line in lines[-4:])


@pytest.mark.long
def test_the_demo_reaches_its_inversion_in_a_process_of_its_own(tmp_path):
    script = (
        "import os, diffrefr.cli, diffrefr.pipeline.run as job; "
        "job.run = lambda *given, **named: os._exit(7); diffrefr.cli.main()"
    )
    command = [sys.executable, "-c", script, "demo", "--out", str(tmp_path / "out")]
    assert subprocess.run(command, stdin=subprocess.DEVNULL).returncode == 7
