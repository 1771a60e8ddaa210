"""How much memory the device has on which programs run."""

import jax
import psutil


def device_bytes() -> int:
    """What JAX may use of an accelerator's memory, or all of the machine's for a CPU."""
    statistics = jax.local_devices()[0].memory_stats() or {}
    return int(statistics.get("bytes_limit") or psutil.virtual_memory().total)
