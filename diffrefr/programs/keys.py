"""The key under which a compiled program is stored, made from all that it depends on."""

import hashlib
import io
import os
import pickle
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np
import psutil
from jax.sharding import Mesh

# The version of each is part of every key. Nothing would notice a change in anyone else's code.
_KNOWN_CODE = frozenset(
    {"diffrefr", "equinox", "jax", "jaxlib", "numpy", "builtins", "copyreg", "functools"}
)
_JAX_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_default_device",
    "jax_disable_most_optimizations",
)
# Equinox marks an absent field by this object, and compares it by identity.
_ABSENT = getattr(sys.modules.get("equinox._module._flatten"), "MISSING", object())


def dumps(value: Any, name_of: Callable[[Any], Any]) -> bytes:
    """A pickle that is the same for equal values. ``name_of`` stands in for what it knows.

    Raises:
        pickle.PicklingError: The value holds code from outside this package and its libraries.
    """

    class Writer(pickle.Pickler):
        def persistent_id(self, part: Any) -> Any:
            if isinstance(part, type | FunctionType) and not is_known(part):
                raise pickle.PicklingError(f"{part} may change without notice")
            if isinstance(part, Mesh):
                return [part.device_ids.tolist(), part.axis_names]
            return "absent" if part is _ABSENT else name_of(part)

    buffer = io.BytesIO()
    writer = Writer(buffer)
    writer.fast = True  # or the bytes would depend on which equal values are one object
    writer.dump(value)
    return buffer.getvalue()


def loads(content: bytes, named: Callable[[Any], Any]) -> Any:
    class Reader(pickle.Unpickler):
        def persistent_load(self, name: Any) -> Any:
            if isinstance(name, list):
                return Mesh(np.vectorize(device_numbered, [object])(name[0]), name[1])
            return _ABSENT if name == "absent" else named(name)

    return Reader(io.BytesIO(content)).load()


def device_numbered(number: int) -> Any:
    return next(device for device in jax.devices() if device.id == number)


def is_known(code: Any) -> bool:
    return str(code.__module__).partition(".")[0] in _KNOWN_CODE


def settings() -> tuple[Any, ...]:
    """The JAX settings that change how a function is traced or compiled."""
    values = jax.config.values
    return tuple(values[name] for name in _JAX_SETTINGS)


def key_of(function: Any, form: bytes) -> str:
    """The key for a function of this package, given the :func:`dumps` of its specialization."""
    place = f"{function.__module__} {function.__qualname__} {function.__code__.co_firstlineno}"
    return hashlib.sha256(_environment() + place.encode() + form).hexdigest()[:40]


@cache
def _environment() -> bytes:
    """The code of the package, the versions of its libraries, and the machine."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    device = jax.devices()[0]
    versions = [module.__version__ for module in (jax, jaxlib, eqx, np)]
    memory = (device.memory_stats() or {}).get("bytes_limit") or psutil.virtual_memory().total
    machine = device.device_kind, device.client.platform_version, _processor(), memory
    digest.update(repr((sys.version, versions, machine, os.environ.get("XLA_FLAGS"))).encode())
    return digest.digest()


def _processor() -> str:
    """The processor's instruction set, or the machine's name if that is not known."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.node()
