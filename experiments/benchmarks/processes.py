"""Timing a fresh Python process, with a compilation cache of its own."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from timeit import timeit
from typing import NamedTuple

RELEASE = "c3745c9"


class Cost(NamedTuple):
    seconds: float
    gigabytes: float  # peak resident memory
    output: str


# A process inherits the peak memory of the one that starts it, so a small one stands between.
_LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{usage.ru_maxrss}", end="")
sys.exit(os.waitstatus_to_exitcode(status))
"""


def run_python(*arguments: str, cache: str) -> Cost:
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache, "MPLBACKEND": "agg"}
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *arguments]
    start = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    elapsed = time.perf_counter() - start
    if done.returncode:
        sys.exit(f"{' '.join(arguments)} failed:\n{done.stderr}")
    output, _, peak = done.stdout.rpartition("\n")
    return Cost(elapsed, int(peak) * 1024 / 1e9, output)  # Linux counts in KiB


def release_and_current(scratch: str) -> tuple[str, str]:
    """The folders from which to import the released package, unpacked here, and the current one."""
    root = Path(__file__).parents[2]
    archive = subprocess.check_output(["git", "archive", RELEASE, "diffrefr"], cwd=root)
    subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
    return scratch, str(root)


def seconds(
    *jobs: Callable[[], object], rounds: int, before: Callable[[], object] = lambda: None
) -> list[float]:
    """The median time of each. They take turns, so that a busy spell slows them alike."""
    times = [[timeit(job, before, number=1) for job in jobs] for _ in range(rounds)]
    return [median(column) for column in zip(*times, strict=True)]
