"""Setting up JAX for a command. The library itself changes no global setting."""

import atexit
import gc
import os
import warnings
from functools import cache

import platformdirs

from diffrefr import cores

_MOST_DEVICES = 8  # CPU devices; each one repeats the work on the model and the regularizer
_own_process = False


def claim_process() -> None:
    """Record that this process runs one command and then exits, so global settings are safe."""
    global _own_process
    _own_process = True


def is_own_process() -> bool:
    return _own_process


def start_jax(expected: str | None = None) -> None:
    """Configure JAX for short runs, chiefly by caching compiled programs between runs.

    ``expected`` names the type of model. The programs that the last run of that type used are
    loaded while the imports go on. Such a run also gets one JAX device per core, so that a large
    survey can be shared among the cores.
    """
    # Importing and tracing make a million long-lived objects. Scanning them for cycles, as they
    # pile up and again at exit, costs over half a second.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    import jax

    from diffrefr.programs import program

    jax.config.update("jax_traceback_in_locations_limit", 0)  # only profilers read these
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        program.keep_in(platformdirs.user_cache_path("diffrefr"))
    if expected is not None and _own_process:
        _prepare_for(expected)
    # Without a usable cache a run is slower, but gives the same result.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


@cache  # once in a process
def _prepare_for(model: str) -> None:
    import jax

    from diffrefr.programs import program

    by_flag = "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if jax.config.values["jax_num_cpu_devices"] < 0 and not by_flag:
        jax.config.update("jax_num_cpu_devices", min(cores.count(), _MOST_DEVICES))
    atexit.register(program.load_ahead(model))
