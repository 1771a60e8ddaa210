"""Several devices and several processes. Each needs a fresh JAX, so each is a subprocess."""

import os
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.cli.running import diffrefr
from tests.earths import noisy_line
from tests.paths import ROOT

COMPARE = """
import jax
import numpy as np
jax.config.update("jax_enable_x64", True)
import diffrefr as dr
from tests.delays import delay_picks, delay_problem
from tests.earths import noisy_line

def same(first, second):
    np.testing.assert_allclose(first.times, second.times, rtol=1e-9)
    assert first.iterations == second.iterations > 0

devices, toy = jax.devices(), delay_problem(delay_picks()[0])
members = [toy.scaled(factor) for factor in np.logspace(-1, 3, 7)]
for member, result in zip(members, dr.invert_batch(members, devices=devices, **BATCH), strict=True):
    same(result, dr.invert(member))
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **about: "backend_compile" in event and compiled.append(about["fun_name"])
)
for problem, solver in CASES(toy):
    compiled.clear()
    shared = dr.invert(problem, solver, devices=devices)
    for program in ("_advance", "_trace"):
        assert sum(program in name for name in compiled) <= 1, compiled
    same(shared, dr.invert(problem, solver))
print(len(devices), "devices agree")
"""


def launch(arguments, environments):
    processes = [
        subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=ROOT,
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for environment in environments
    ]
    try:
        outputs = [process.communicate(timeout=300) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * len(processes), outputs
    return [out for out, _ in outputs]


def as_slurm_would():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    shared = {
        "JAX_COORDINATOR_ADDRESS": address,
        "JAX_COORDINATOR_BIND_ADDRESS": address,
        "SLURM_JOB_ID": "1",
        "SLURM_STEP_NODELIST": "localhost",
        "SLURM_NTASKS": "2",
    }
    return [shared | {"SLURM_PROCID": rank, "SLURM_LOCALID": rank} for rank in "01"]


@pytest.mark.long
def test_members_and_picks_over_three_devices():
    setup = """
BATCH = {"chunk_size": 2}
def CASES(toy):
    survey = noisy_line()[1]
    layered = dr.Problem(survey, dr.starting_model(survey))
    return [(layered, None), (toy, dr.SIRT()), (toy, dr.Kaczmarz())]
"""
    assert launch(["-c", setup + COMPARE], [{"JAX_NUM_CPU_DEVICES": "3"}]) == ["3 devices agree\n"]


def test_a_large_grid_shares_its_wavefields_among_the_cores_and_its_programs_are_stored():
    script = """
from dataclasses import replace
import jax
import numpy as np
import diffrefr as dr
from diffrefr.inversion import evaluation, sharding
from diffrefr.inversion.padding import ready_to_fit
from diffrefr.programs import program
from tests.earths import line_survey, with_times
from tests.programs.test_program import compiled

survey = line_survey(np.linspace(1, 99, 5), np.linspace(0, 100, 49))
survey, depths = with_times(survey, survey.offsets / 900), np.linspace(0, 40, 33)
line = dr.MapGrid.at([0, 0], [100])
model = dr.GridModel(line, np.zeros(101), depths, 800 + 40 * depths, reciprocal=True)
assert sharding.mesh_for(replace(model, reciprocal=False), survey) is None  # too few shots
problem = dr.Problem(survey, model, regularizer=dr.Damping(weight=0.0), pick_error=1e-3)
problem = ready_to_fit(problem)
assert problem.mesh.size == 2  # of the three
here = evaluation.linearize(problem, evaluation.origin(problem))
assert here.jacobian.parts.influence.shape[:2] == (2, 32)

offset = survey.offsets
np.testing.assert_allclose(here.times[: len(survey)], np.arcsinh(offset / 40) / 20, rtol=0.02)
# Times fall in proportion as all velocities rise, and the transpose agrees.
weights = np.random.default_rng(0).uniform(size=len(here.times)).astype(np.float32)
products = jax.jit(lambda j: (j.matvec(model.values()), j.rmatvec(weights)["velocity"]))
forward, reverse = jax.device_get(products(here.jacobian))
np.testing.assert_allclose(forward, -np.asarray(here.times), rtol=2e-3)
np.testing.assert_allclose(np.sum(reverse * (800 + 40 * depths)), weights @ forward, rtol=1e-4)

program.forget()
with compiled() as names:
    again = evaluation.linearize(problem, evaluation.origin(problem))
assert names == [] and again.objective == here.objective, names
"""
    launch(["-c", script], [{"JAX_NUM_CPU_DEVICES": "3"}])


@pytest.mark.long
def test_members_and_picks_over_two_processes(tmp_path):
    setup = f"""
import jax
from tests.paths import ROOT
jax.config.update("jax_enable_compilation_cache", False)  # as docs/guides/batches.md says to
jax.distributed.initialize()
BATCH = {{"folder": {str(tmp_path)!r}}}
def CASES(toy):
    unsettled = delay_problem(toy.survey, regularizer=dr.Smoothness(), pick_error=None)
    return [(toy, None), (unsettled, None)]
"""
    outputs = launch(["-c", setup + COMPARE], as_slurm_would())
    assert all(out.endswith("2 devices agree\n") for out in outputs)
    assert len(list(tmp_path.glob("member-*.npz"))) == 7


@pytest.mark.long
def test_the_batch_command_over_two_processes(tmp_path):
    _, survey = noisy_line()
    ends = survey.sources.xy[survey.source_index, 0], survey.receivers.xy[survey.receiver_index, 0]
    pd.DataFrame({"sx": ends[0], "rx": ends[1], "time_s": survey.times}).to_csv(tmp_path / "p.csv")
    command = ["batch", tmp_path / "p.csv", "--weights", "1,10,100", "--out"]
    assert diffrefr(*command, tmp_path / "alone", "--solver", "gauss-newton") == 0
    outputs = launch(
        ["-m", "diffrefr", *command, tmp_path / "shared", "--distributed"], as_slurm_would()
    )
    assert ["3 converged" in out for out in outputs] == [True, False]
    alone, shared = (pd.read_csv(tmp_path / name / "batch.csv") for name in ("alone", "shared"))
    np.testing.assert_allclose(shared.objective, alone.objective, rtol=1e-4)
