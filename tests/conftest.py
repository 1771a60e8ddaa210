import gc
import os
import time

import jax
import matplotlib
import pytest
from hypothesis import settings

from tests.paths import SHARED

pytest_plugins = ["tests.fixtures"]
gc.set_threshold(1_000_000)  # tracing makes millions of objects
# Most programs here take longer to compile than to run.
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
jax.config.update("jax_disable_most_optimizations", True)
_FLAGS = [
    "--xla_cpu_parallel_codegen_split_count=1",  # each worker has one core
    "--xla_backend_optimization_level=1",  # for the tests that are `optimized`
    "--xla_llvm_disable_expensive_passes=true",
]
if jax.__version_info__[:2] == (0, 10):  # later versions have dropped the quicker code generator
    _FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ["XLA_FLAGS"] = " ".join([os.environ.get("XLA_FLAGS", ""), *_FLAGS])
jax.config.update("jax_traceback_in_locations_limit", 0)
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # in the workers, whose idle threads would spin
matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest files first, so that the workers finish together."""
    longest = "test_experiments", "test_transformations", "test_models", "test_docs", "test_solvers"
    items.sort(key=lambda item: item.path.stem not in longest)


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """Commands and workers share one cache, and leave the user's alone."""
    base = tmp_path_factory.getbasetemp()
    folder = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "jax")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    jax.config.update("jax_compilation_cache_dir", folder)


@pytest.fixture(autouse=True)
def room_to_compile():
    """The suite compiles more programs than one process can hold."""
    from diffrefr.pipeline.batch.problems import release_programs

    began = time.perf_counter()
    yield
    if time.perf_counter() - began > 0.3:  # a quicker test compiled less than it costs to look
        release_programs()


@pytest.fixture
def optimized():
    """For a test whose programs run for longer than they take to compile."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(scope="module")
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def field_data():
    folder = SHARED / "data" / "field"
    if not folder.is_dir():
        pytest.skip("the field data in ../shared are absent")
    return folder
