"""Joining the other processes of a cluster launch."""

import os
import re
from collections.abc import Mapping
from typing import Any

from diffrefr.errors import InputError

_VISIBLE = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")


def join_processes() -> list[Any]:
    """Connect to the other processes of the job, and return the devices of all processes."""
    import jax

    # With JAX 0.12.1, CPU processes that share a compilation cache can hang in an exchange.
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        jax.distributed.initialize(local_device_ids=own_devices(os.environ))
    except ValueError as error:
        raise InputError(
            f"--distributed needs a launch by Slurm, Open MPI or another that JAX knows: {error}"
        ) from None
    return list(jax.devices())


def own_devices(environment: Mapping[str, str]) -> list[int] | None:
    """Return this process's share of the visible GPUs, or None to let JAX choose.

    By default JAX gives each process one GPU, by its rank on the node. A single process would
    then leave the other GPUs idle, and a process that sees only its own GPU would ask for one
    that is not there.
    """
    listed = next(filter(None, map(environment.get, _VISIBLE)), None)
    place = _place_on_node(environment)
    if listed is None or place is None or "JAX_LOCAL_DEVICE_IDS" in environment:
        return None
    visible, (rank, processes) = len(listed.split(",")), place
    if visible < processes or "SLURM_GPUS_PER_TASK" in environment:
        return list(range(visible))
    return list(range(rank * visible // processes, (rank + 1) * visible // processes))


def _place_on_node(environment: Mapping[str, str]) -> tuple[int, int] | None:
    """Return this process's rank on its node, and the number of processes on that node."""
    try:
        if "OMPI_COMM_WORLD_LOCAL_RANK" in environment:
            rank, size = (environment[f"OMPI_COMM_WORLD_LOCAL_{n}"] for n in ("RANK", "SIZE"))
            return int(rank), int(size)
        # Slurm writes "2(x3),1" for three nodes with two tasks, and one node with one.
        runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", environment["SLURM_STEP_TASKS_PER_NODE"])
        tasks = [int(count) for count, nodes in runs for _ in range(int(nodes or 1))]
        return int(environment["SLURM_LOCALID"]), tasks[int(environment["SLURM_NODEID"])]
    except (LookupError, ValueError):
        return None
