"""Which tests have their programs optimized.

That doubles the time to compile, and cuts the time to run to a third. Most programs here run for a
moment, so they go without. Results differ in their last digits, so tests that compare files with
those of the ``job`` fixture must be optimized, as it is.
"""

import os
from contextlib import contextmanager

import jax

from tests.paths import ROOT

_FLAG = "jax_disable_most_optimizations"
_LONG = (
    "appraisal/selection/test_choices",
    "cli/test_commands",
    "cli/test_models",
    "cli/test_studies",
    "pipeline/batch/test_files",
    "pipeline/batch/test_problems",
    "pipeline/test_exact",
    "pipeline/test_failures",
    "pipeline/test_interpret",
    "test_docs",
    "test_experiments",
)


def runs_long(path):
    return path.relative_to(ROOT / "tests").as_posix().startswith(_LONG)


@contextmanager
def optimizing(wanted):
    """In this process, and in those that it starts."""
    before = jax.config.values[_FLAG]
    _disable(not wanted)
    try:
        yield
    finally:
        _disable(before)


def _disable(value):
    jax.config.update(_FLAG, value)
    os.environ[_FLAG.upper()] = str(int(value))
