"""Draw figures in a second process, which imports Matplotlib while the first one inverts.

The second process receives one list of drawings, shares them among the cores, and exits. If it
fails in any way, the first process draws them itself.
"""

import io
import multiprocessing
import os
import pickle
import pkgutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from diffrefr import cores
from diffrefr.errors import attempt, reason

_waiting: list[subprocess.Popen[bytes]] = []
_drawings: list["Drawing"] = []  # in the second process, for its forks


class Drawing(NamedTuple):
    """A function that draws on the axes ``ax``, with its other arguments.

    Attributes:
        function: The function, or its name in ``report.figures``, such as ``"plot:section"``.
            With a name, this process need not import Matplotlib.
        arguments: An argument that could not be computed is replaced by its exception.
    """

    function: str | Callable[..., Any]
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]
    wide: bool


@contextmanager
def ready() -> Iterator[None]:
    """Have a second process stand by for the next call of :func:`draw_all`."""
    if cores.count() > 1:
        command = [sys.executable, "-P", "-c", f"import {__name__} as p; p.serve()"]
        extra = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        with suppress(OSError):
            _waiting.append(
                subprocess.Popen(
                    command, env=os.environ | extra, stderr=subprocess.DEVNULL, **pipes
                )
            )
    try:
        yield
    finally:
        while _waiting:
            with _waiting.pop() as process:
                process.kill()


def draw_all(drawings: Sequence[Drawing]) -> list[bytes | str]:
    """Return each drawing as PNG bytes, or as a string that says why it failed."""
    if _waiting:
        with _waiting.pop() as process, suppress(Exception):
            return pickle.loads(process.communicate(pickle.dumps(drawings))[0])
    return [drawn(drawing) for drawing in drawings]


def drawn(drawing: Drawing) -> bytes | str:
    png = attempt(_png, drawing)
    return reason(png) if isinstance(png, Exception) else png


def serve() -> None:
    """Run the second process: read drawings from stdin, and write the images to stdout."""
    answer, sys.stdout = sys.stdout.buffer, sys.stderr
    pkgutil.resolve_name("diffrefr.report.figures.interpreted")
    pkgutil.resolve_name("diffrefr.report.figures.plot")
    drawn(Drawing(lambda ax: None, (), {}, False))  # which loads the fonts
    _drawings.extend(pickle.load(sys.stdin.buffer))
    numbers = range(len(_drawings))
    if sys.platform == "linux":  # elsewhere, forking is unsafe or absent
        with multiprocessing.get_context("fork").Pool(min(cores.count(), len(numbers))) as pool:
            found = pool.map(_numbered, numbers, chunksize=1)
    else:
        found = [_numbered(number) for number in numbers]
    pickle.dump(found, answer)
    answer.flush()
    os._exit(0)  # the first process waits, and nothing here needs closing


def _numbered(number: int) -> bytes | str:
    return drawn(_drawings[number])


def _png(drawing: Drawing) -> bytes:
    from matplotlib.figure import Figure

    if failed := [given for given in drawing.arguments if isinstance(given, Exception)]:
        raise failed[0]
    draw, wide = drawing.function, drawing.wide
    function = (
        pkgutil.resolve_name(f"diffrefr.report.figures.{draw}") if isinstance(draw, str) else draw
    )
    figure = Figure(figsize=(11, 4.2) if wide else (5.5, 4.7))
    # Fixed margins: a layout engine draws every figure twice.
    margins = {"left": 0.07, "right": 1.05} if wide else {"left": 0.19, "right": 0.92}
    ax = figure.subplots(gridspec_kw=margins | {"bottom": 0.21 if wide else 0.24, "top": 0.95})
    function(*drawing.arguments, ax=ax, **drawing.keywords)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
