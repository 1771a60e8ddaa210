"""Setting up JAX for a command. The library itself changes no global setting."""

import atexit
import gc
import os
import warnings
from typing import Any

import platformdirs

from diffrefr.errors import InputError


def start_jax() -> None:
    """Set up for short runs: above all, keep compiled programs from one to the next."""
    # Importing and tracing make a million long-lived objects. Scanning them for cycles, as they
    # pile up and again at exit, costs over half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    import jax

    from diffrefr.programs import program

    jax.config.update("jax_traceback_in_locations_limit", 0)  # only profilers read these
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        program.keep_in(platformdirs.user_cache_path("diffrefr"))
    # Without a usable cache a run is slower, but no less right.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def join_processes() -> list[Any]:
    """Join the other processes of a cluster launch, and return the devices of them all."""
    import jax

    # With JAX 0.12.1, CPU processes that share a compilation cache can hang in an exchange.
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        jax.distributed.initialize()
    except ValueError as error:
        raise InputError(
            f"--distributed needs a launch by Slurm, Open MPI or another that JAX knows: {error}"
        ) from None
    return list(jax.devices())
