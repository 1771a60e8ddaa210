"""What the studies share: where the data are, running the command, and keeping score."""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Self

from matplotlib.figure import Figure

DATA = Path(os.environ.get("DIFFREFR_DATA", Path(__file__).parents[2] / "shared" / "data"))
PRAIRIE = DATA / "synthetic" / "prairie3d"

# pyGIMLi 1.6.1's RMS error on unseen picks in ms, at the best of lam = 3, 20 and 100.
LINES = {
    "koenigsee/koenigsee.sgt": 0.662,
    "schilthorn/rst.data": 0.807,
    "dry-creek/TL2.txt": 1.087,
    "refrapy-2/field_example_02.sgt": 1.362,
    "reframodel/picks.sgt": 1.893,
}


def require_data() -> None:
    if not DATA.is_dir():
        sys.exit(f"{DATA} does not exist; set DIFFREFR_DATA to the data folder")


def invert(picks: Path, out: Path, *options: str, job: str = "invert") -> dict[str, Any]:
    """Run ``diffrefr invert`` or another job as a user would, and return its summary."""
    command = [sys.executable, "-m", "diffrefr", job, str(picks), "--out", str(out), *options]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{picks.name} failed:\n{done.stderr}")
    return json.loads((out / "summary.json").read_text())


class Study(NamedTuple):
    quick: bool
    figures: Path

    @classmethod
    def from_command(cls, description: str | None, arguments: Sequence[str] | None) -> Self:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="a small case that needs no data")
        parser.add_argument("--figures", type=Path, default=Path("figures"), metavar="DIR")
        return cls(**vars(parser.parse_args(arguments)))

    def save(self, figure: Figure, name: str) -> None:
        self.figures.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.figures / f"{name}.png", dpi=80)
        print(f"Drew {self.figures / name}.png")


class Score:
    """Prints each figure beside its target, and remembers the misses."""

    def __init__(self) -> None:
        self.misses = 0

    def check(
        self, name: str, value: float, low: float | None = None, high: float | None = None
    ) -> None:
        met = (low is None or value >= low) and (high is None or value <= high)
        limits = [
            f"at {word} {limit:g}"
            for word, limit in (("least", low), ("most", high))
            if limit is not None
        ]
        print(f"{'ok  ' if met else 'MISS'} {name}: {value:.4g} ({', '.join(limits)})", flush=True)
        self.misses += not met

    def finish(self) -> NoReturn:
        print(f"{self.misses} missed")
        sys.exit(1 if self.misses else 0)
