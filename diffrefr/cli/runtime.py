"""Setting up JAX for a command. The library itself changes no global setting."""

import atexit
import gc
import os
import warnings

import platformdirs

from diffrefr import cores

_MOST_DEVICES = 8  # of a CPU. Each repeats the work on the model and the regularizer
_own_process = False


def claim_process() -> None:
    """Note that the process exists for this one command."""
    global _own_process
    _own_process = True


def is_own_process() -> bool:
    return _own_process


def start_jax(expected: str | None = None) -> None:
    """Set up for short runs: above all, keep compiled programs from one to the next.

    Those that the last run under the ``expected`` name used are loaded while the imports go on.
    Such a run also gets a JAX device for each core, among which a large survey is shared.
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
        by_flag = "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
        if jax.config.values["jax_num_cpu_devices"] < 0 and not by_flag:
            jax.config.update("jax_num_cpu_devices", min(cores.count(), _MOST_DEVICES))
        atexit.register(program.load_ahead(expected))
    # Without a usable cache a run is slower, but no less right.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
