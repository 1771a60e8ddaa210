"""``jit`` over any pytree, with its programs kept in a :class:`Store`.

JAX's own cache is looked up by the traced program, and tracing takes as long as a small inversion.
This one is looked up by the function and the shapes of its arguments.
"""

import copyreg
import math
import operator
import pickle
import secrets
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakSet

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.tree_util import Partial, PyTreeDef

from diffrefr import cores
from diffrefr.programs import keys
from diffrefr.programs.store import Store

_ARRAYS = jax.Array, np.ndarray, np.generic
_UNSTORABLE = pickle.PickleError, AttributeError, KeyError, TypeError, ValueError, RuntimeError
# This setting for one thread is not public. Without it, JAX would keep copies that nothing reads.
_least_seconds_to_keep: Any = getattr(
    sys.modules["jax._src.config"], "persistent_cache_min_compile_time_secs", nullcontext
)
_programs: WeakSet["Program"] = WeakSet()
_folder: Path | None = None
_ahead: dict[str, Future[Any]] = {}
_used: dict[str, None] = {}  # in the order of their first use
_meanwhile: list[Callable[[], Any]] = []


def keep_in(folder: Path | None) -> None:
    """Set the folder that stores programs. With None, JAX's own cache is used, if it has one."""
    global _folder
    _folder = folder


def load_ahead(name: str) -> Callable[[], None]:
    """Begin to load the programs that were last used under a name, in a thread of their own.

    Returns a function that notes those that have been used since, for the next time.
    """
    if (store := _store()) is None:
        return lambda: None
    pool, key = ThreadPoolExecutor(1), keys.key_of(load_ahead, name.encode())
    for program in (store.read(key) or b"").decode().split():
        _ahead[program] = pool.submit(_read, store, program)
    pool.shutdown(wait=False)
    return lambda: store.write(key, " ".join(_used).encode())


@contextmanager
def while_compiling(task: Callable[[], Any]) -> Iterator[None]:
    """If a program has to be optimized in this context, start a task in another thread just then.

    XLA leaves Python and most cores idle for seconds, in which the task can compile other programs.
    Nothing waits for it, and an error in it is ignored.
    """
    _meanwhile.append(task)
    try:
        yield
    finally:
        with suppress(ValueError):
            _meanwhile.remove(task)


def forget() -> None:
    """Free the memory of all that is compiled."""
    for program in _programs:
        program.variants.clear()
    jax.clear_caches()


class _Slot(NamedTuple):
    """The place of an array in a :class:`_Form`."""

    shape: tuple[int, ...]
    dtype: str
    weak: bool
    place: str  # its devices, unless it has the default one


class _Form(NamedTuple):
    """A pytree without its arrays. Any other leaf comes with its type, since 1 == 1.0 == True."""

    structure: PyTreeDef
    leaves: tuple[Hashable, ...]

    def filled(self, arrays: Any) -> Any:
        given = iter(arrays)
        leaves = [next(given) if isinstance(a, _Slot) else a[0] for a in self.leaves]  # type: ignore[index]
        return jax.tree.unflatten(self.structure, leaves)


def _split(tree: Any) -> tuple[list[Any], _Form]:
    leaves, structure = jax.tree.flatten(tree)
    names = _dtype_names(jax.config.jax_enable_x64)  # type: ignore[attr-defined]
    spread = jax.device_count() > 1
    slots = tuple(
        _Slot(a.shape, names(a.dtype), getattr(a, "weak_type", False), _place(a) if spread else "")
        if isinstance(a, _ARRAYS)
        else (a, type(a).__name__)
        for a in leaves
    )
    return [a for a in leaves if isinstance(a, _ARRAYS)], _Form(structure, slots)


def _place(array: Any) -> str:
    committed = not isinstance(array, jax.core.Tracer) and getattr(array, "committed", False)
    return _described(array.sharding) if committed else ""


@cache
def _described(sharding: Any) -> str:
    numbers = sorted(device.id for device in sharding.device_set)
    return "" if numbers == [0] else f"{sharding} {numbers}"


@cache
def _dtype_names(float64: bool) -> Callable[[Any], str]:
    return cache(lambda dtype: str(jax.dtypes.canonicalize_dtype(dtype, True)))


class Program:
    """A function, compiled for each shape of its arrays and each value of its other leaves."""

    def __init__(self, function: Callable[..., Any], options: Callable[[], dict[str, Any]]) -> None:
        self.function, self.options = function, options
        self.variants: dict[Hashable, _Variant] = {}
        _programs.add(self)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        arrays, form = _split((args, kwargs))
        key = form, keys.settings()
        variant = self.variants.get(key) or self.variants.setdefault(key, _Variant(self, form))
        return variant(arrays)


class _Variant:
    """A program for one form of its arguments."""

    def __init__(self, program: Program, form: _Form) -> None:
        self._function, self._form = program.function, form
        self._options, self._lock = program.options(), threading.Lock()
        self._run: Callable[..., Any] | None = None
        self._result: _Form | None = None
        self._given: dict[Hashable, _Closure] = {}
        self._closures: list[Callable[..., Any]] | None = None
        self._shapes: list[jax.ShapeDtypeStruct] = []
        self._float64 = jax.config.read("jax_enable_x64")
        self.key: str | None = None

    def __call__(self, arrays: list[Any]) -> Any:
        with self._lock:  # one thread compiles, and the others wait for it
            if self._run is None:
                self._run = self._made(arrays)
        found = self._run(*arrays)
        assert self._result is not None
        return self._result.filled(found)

    def closure(self, index: int) -> Callable[..., Any]:
        if self._closures is None:  # it came from the store
            with jax.enable_x64(self._float64):
                jax.eval_shape(self._flat(), *self._shapes)
        assert self._closures is not None
        return self._closures[index]

    def _flat(self) -> Callable[..., list[Any]]:
        """The function, from arrays to arrays. Tracing it notes the form of its result."""

        def flat(*arrays: Any) -> list[Any]:
            args, kwargs = self._form.filled(arrays)
            closures: list[Callable[..., Any]] = []

            def named(part: Any) -> Any:
                if not isinstance(part, Partial) or isinstance(part.func, _Closure):
                    return part
                closures.append(part.func)
                return Partial(_Closure(self, len(closures) - 1), *part.args, **part.keywords)

            found = self._function(*args, **kwargs)
            found = jax.tree.map(named, found, is_leaf=lambda part: isinstance(part, Partial))
            found, self._result = _split(found)
            self._closures = closures
            return found

        flat.__name__ = getattr(self._function, "__name__", flat.__name__)
        return flat

    def _made(self, arrays: list[Any]) -> Callable[..., Any]:
        flat, store = self._flat(), _store()
        self.key = None if store is None else self._key()
        if store is None or self.key is None:
            return jax.jit(flat, compiler_options=self._options)
        self._shapes = [
            jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type)
            for a in map(jax.typeof, arrays)
        ]
        _used[self.key] = None
        ahead = _ahead.pop(self.key, None)
        with suppress(Exception):  # it is absent, or whatever is wrong with it, it is made again
            begun = ahead is not None and not ahead.cancel()
            result, loaded = ahead.result() if begun else _read(store, self.key)  # type: ignore[union-attr]
            self._result = keys.loads(result, self._named)
            return loaded
        compiled = _compiled_afresh(flat, arrays, self._options)
        with suppress(*_UNSTORABLE):
            result = keys.dumps(self._result, self._name_of)
            if keys.loads(result, self._named) == self._result:
                devices = [device.id for device in compiled.runtime_executable().local_devices()]
                executable = serialize_executable.serialize(compiled)
                store.write(self.key, pickle.dumps((result, devices, executable)))
        return compiled

    def _key(self) -> str | None:
        """The program's key, or None if it depends on outside code whose changes would go
        unnoticed."""
        if not keys.is_known(self._function) or getattr(self._function, "__closure__", True):
            return None
        try:
            form = keys.dumps((self._form, keys.settings(), self._options), self._name_of)
        except _UNSTORABLE:
            return None
        return keys.key_of(self._function, form)

    def _name_of(self, part: Any) -> Hashable:
        if not isinstance(part, _Closure):
            return None
        if part.maker.key is None:
            raise pickle.PicklingError("a function from a program that is not stored")
        self._given[part.maker.key, part.index] = part
        return part.maker.key, part.index

    def _named(self, name: tuple[str, int]) -> "_Closure":
        return _Closure(self, name[1]) if name[0] == self.key else self._given[name]


class _Closure:
    """A function in a program's result, as from ``jax.linearize``. It cannot be stored, and is only
    needed to trace another program. So its maker is traced again if that happens."""

    def __init__(self, maker: _Variant, index: int) -> None:
        self.maker, self.index = maker, index

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.maker.closure(self.index)(*args, **kwargs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Closure) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.maker, self.index))


def _compiled_afresh(flat: Callable[..., Any], arrays: list[Any], options: dict[str, Any]) -> Any:
    """Compile without JAX's own cache. A CPU program from that cache loses its code when it is
    stored again, and fails only when it is run."""
    flat.__name__ += f"_{secrets.token_hex(8)}"  # under which that cache has nothing
    with _least_seconds_to_keep(math.inf):
        lowered = jax.jit(flat, compiler_options=options).lower(*arrays)
        if options.get("xla_backend_optimization_level") != 0:
            with suppress(IndexError):
                cores.in_background(operator.call, _meanwhile.pop())
        return lowered.compile()


def _open_layout() -> Any:
    """From JAX 0.12, what an array's type has in place of a layout."""
    return getattr(jax.typeof(np.float32(0)), "layout", None)


# JAX compares it by identity, so the results of a stored program must not have a copy of it.
if _open_layout() is not None:
    copyreg.pickle(type(_open_layout()), lambda _: (_open_layout, ()))


def _read(store: Store, key: str) -> tuple[bytes, Callable[..., Any]]:
    """The form of a program's result, and the program."""
    if (content := store.read(key)) is None:
        raise FileNotFoundError(key)
    result, numbers, (code, given, found) = pickle.loads(content)
    devices = [keys.device_numbered(number) for number in numbers]
    return result, serialize_executable.deserialize_and_load(code, given, found, None, devices)


def _store() -> Store | None:
    """The store, or None with several processes or while debugging, where it is not safe to use."""
    config = jax.config.values
    folder = _folder or config["jax_compilation_cache_dir"]
    debugging = config["jax_disable_jit"] or config["jax_debug_nans"]
    if not folder or "://" in str(folder) or debugging or jax.process_count() > 1:
        return None
    return Store(Path(folder) / "programs")
