"""Train both picking networks from nothing: `python -m experiments.picker_training --out DIR`.

No field record is used. To put the result to use, copy the two files to diffrefr/traces/picking,
and check them with `python -m experiments.picking`.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from diffrefr.traces.picking.network import ONSET, SEARCH
from experiments.picker_training.batches import Pieces, pieces
from experiments.picker_training.training import train

_SETS, _GATHERS = 33, 1000  # sets of gathers, each from its own seed. The first is not trained on
_STEPS = {SEARCH: 10_000, ONSET: 12_000}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--share", type=float, default=1.0, help="of the gathers and the steps")
    given = parser.parse_args(arguments)
    given.out.mkdir(parents=True, exist_ok=True)
    held_out, *sets = (pieces(seed, round(given.share * _GATHERS)) for seed in range(_SETS))
    for design, steps in _STEPS.items():
        store = Pieces(*map(np.concatenate, zip(*(s.pop(design) for s in sets), strict=True)))
        weights = train(design, store, held_out[design], round(given.share * steps), seed=0)
        halves = {name: values.astype(np.float16) for name, values in weights.items()}
        np.savez_compressed(given.out / f"{design.name}.npz", **halves)


if __name__ == "__main__":
    main()
