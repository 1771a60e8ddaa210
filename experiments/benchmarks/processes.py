"""Timing a fresh Python process, with a compilation cache of its own."""

import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    gigabytes: float  # peak resident memory
    output: str


def run_python(*arguments: str, cache: str) -> Cost:
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache, "MPLBACKEND": "agg"}
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments], env=environment, stdout=out, stderr=log
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        log.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(arguments)} failed:\n{log.read()}")
        return Cost(seconds, usage.ru_maxrss * 1024 / 1e9, out.read())  # Linux counts in KiB
