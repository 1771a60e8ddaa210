"""Install the package as docs/start/install.md says, outside the checkout, and run the tutorials.

The commands are read from that page, with this repository in place of its URL. Everything is
cloned, so only committed work is tried. It needs git and a package index, and --clone needs make.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from experiments.common import Score
from tests.docs.blocks import blocks, commands

ROOT = Path(__file__).resolve().parents[1]
TUTORIALS = ("depth-to-rock", "statics-3d", "research-study")
_PLACEHOLDER = "https://example.org/diffrefr.git"
# The pip of Python 3.11 refuses a requirement whose URL has no host. Git ignores this one.
_URL = ROOT.as_uri().replace("file://", "file://localhost", 1)
# How each route's commands begin on the page, and whether the tutorials are run after them.
_ROUTES = {
    "a wheel": (("pip wheel", 'pip install "dist/'), True),
    "a git URL": (('pip install "diffrefr[all] @ git+',), True),
    "a clone": (('pip install ".[all]"',), False),
}
_PRODUCTS = {"demo": "demo-result/report.html", "docs": "docs/_build/index.html"}
_IS_INSTALLED = (
    "import pathlib, sys, diffrefr; print(diffrefr.__file__); "
    "sys.exit(not pathlib.Path(diffrefr.__file__).resolve().is_relative_to(sys.argv[1]))"
)
# These would let the checkout, or the environment that runs this script, stand in for the new one.
_INHERITED = ("PYTHONPATH", "PYTHONHOME", "VIRTUAL_ENV", "VENV", "MAKEFLAGS")


def documented(beginning: str) -> str:
    """The one installation command on the page that begins with these words."""
    marked = [b for b in blocks(ROOT / "docs/start/install.md") if b.kind == "installs"]
    found = [line for block in marked for line in commands(block) if line.startswith(beginning)]
    if len(found) != 1:
        sys.exit(f"install.md has {len(found)} commands that begin with `{beginning}`, not one")
    return found[0].replace(_PLACEHOLDER, _URL)


class Shell:
    """Runs commands for one interpreter, with one compile cache, and scores their exit codes."""

    def __init__(self, python: Path, folder: Path, score: Score) -> None:
        self.python, self.folder, self.score = python, folder, score
        self.environment = {k: v for k, v in os.environ.items() if k not in _INHERITED}
        self.environment |= {
            "JAX_COMPILATION_CACHE_DIR": str(folder / "cache"),
            "MPLBACKEND": "agg",
        }

    def run(self, name: str, steps: Sequence[str], where: Path) -> bool:
        """Stop at the first step that fails, and show the end of its output."""
        where.mkdir(parents=True, exist_ok=True)
        began = time.monotonic()
        done = subprocess.run(
            ["bash", "-c", " && ".join(steps)],
            cwd=where,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        seconds = time.monotonic() - began
        self.score.check(f"{name} ({seconds:.0f} s), exit code", abs(done.returncode), high=0)
        if done.returncode:
            print(*done.stdout.splitlines()[-40:], sep="\n", flush=True)
        return not done.returncode


def try_pip(shell: Shell) -> None:
    """Install by each route in turn into one environment, and remove diffrefr between them."""
    folder, clone = shell.folder, shell.folder / "diffrefr"
    create = documented("python3 -m venv").replace("python3", shlex.quote(str(shell.python)), 1)
    if not shell.run("clone, and a new environment", [_clone(), create], folder):
        return

    def activated(*steps: str) -> list[str]:
        return [f"pushd {shlex.quote(str(folder))}", documented("source"), "popd", *steps]

    imported = shlex.join(["python", "-c", _IS_INSTALLED, str(folder / ".venv")])
    for route, (beginnings, with_tutorials) in _ROUTES.items():
        work = folder / f"from {route}".replace(" ", "-")
        install = activated("pip uninstall --yes diffrefr", *map(documented, beginnings))
        ready = shell.run(f"install from {route}", install, clone) and shell.run(
            "  imported from the environment", activated(imported, "diffrefr --help"), work
        )
        for name in TUTORIALS if ready and with_tutorials else ():
            paths = clone / "tests/docs/blocks.py", clone / f"docs/tutorials/{name}.md"
            page = shlex.join(["python", *map(str, paths)])
            shell.run(f"  tutorial {name}", activated(page), work / name)


def try_make(shell: Shell, target: str) -> None:
    """Run one goal of the Makefile alone, in a fresh clone where it makes its own environment."""
    folder = shell.folder / f"make-{target}"
    make = f"{documented(f'make {target}')} PYTHON={shlex.quote(str(shell.python))}"
    steps = [_clone(), documented("cd "), make]
    if target in _PRODUCTS:
        steps.append(f"test -s {_PRODUCTS[target]}")
    shell.run(f"make {target} in a fresh clone", steps, folder)
    shutil.rmtree(folder)  # each environment takes about a gigabyte


def _clone() -> str:
    """The checkout's folder may have any name, so the clone is given the page's."""
    return f"{documented('git clone')} diffrefr"


def _interpreter(name: str) -> Path | None:
    """None unless it runs: pyenv puts names on the path for versions that are not active."""
    path = shutil.which(name)
    if path is None or subprocess.run([path, "--version"], capture_output=True).returncode:
        return None
    return Path(path).absolute()


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="*", help="default: python3.11 and python3.13, if found")
    parser.add_argument("--clone", action="store_true", help="try make demo and make docs instead")
    parser.add_argument("--test", action="store_true", help="as --clone, and make test too")
    options, score = parser.parse_args(arguments), Score()
    found = {name: _interpreter(name) for name in options.pythons or ("python3.11", "python3.13")}
    if absent := [name for name, python in found.items() if python is None]:
        if options.pythons or len(absent) == len(found):
            parser.error(f"cannot run {' or '.join(absent)}; give the path of an interpreter")
        print(f"Skipped {absent[0]}, which was not found")
    for python in filter(None, found.values()):
        print(python, flush=True)
        with tempfile.TemporaryDirectory(prefix="diffrefr-installation-") as folder:
            shell = Shell(python, Path(folder).resolve(), score)
            if options.clone or options.test:
                for target in ["demo", "docs", *["test"] * options.test]:
                    try_make(shell, target)
            else:
                try_pip(shell)
    score.finish()


if __name__ == "__main__":
    main()
