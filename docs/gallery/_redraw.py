"""Redraw the gallery's figures in place: `make gallery`, or `python _redraw.py NAME...` for some.

All scripts run in one process, so that they share compiled programs.
"""

import os
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy.spatial import KDTree

GALLERY = Path(__file__).resolve().parent
CASES = sorted(script.stem for script in GALLERY.glob("[!_]*.py"))
DATA = Path(os.environ.get("DIFFREFR_DATA", GALLERY.parents[2] / "shared" / "data")).resolve()
MOST_BYTES = 120_000
FIELD_PICKS = {
    "dry_creek": DATA / "field/dry-creek/TL2.txt",
    "refrapy": DATA / "field/refrapy-1/field_example_01.sgt",
}


def redraw(name: str) -> None:
    picks = FIELD_PICKS.get(name)
    if picks and not picks.is_file():
        print(f"Skipped {name}: {picks} is absent; set DIFFREFR_DATA to the data folder")
        return
    sys.argv = [f"{name}.py", str(picks)] if picks else [f"{name}.py"]
    runpy.run_path(f"{name}.py", run_name="__main__")
    plt.close("all")
    if Path(f"{name}.png").stat().st_size >= MOST_BYTES:
        shrink(f"{name}.png")
    print(f"Drew {GALLERY / name}.png", flush=True)


def shrink(path: str) -> None:
    """Store a figure with a palette of 256 colours, which keeps the repository small.

    The commonest colours are kept exactly. Pillow's own palettes cut a gradient into false layers.
    """
    with Image.open(path) as file:
        image = file.convert("RGB")
    common = [colour for _, colour in sorted(image.getcolors(2**24), reverse=True)[:160]]
    others = image.quantize(96, Image.Quantize.MAXCOVERAGE).getpalette()
    palette = np.vstack([common, np.reshape(others, (-1, 3))]).astype(np.uint8)
    small = Image.fromarray(KDTree(palette).query(np.asarray(image))[1].astype(np.uint8))
    small.putpalette(palette.tobytes())
    small.save(path, optimize=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"no case is called {', '.join(sorted(unknown))}; choose from {', '.join(CASES)}")
    plt.switch_backend("agg")
    os.chdir(GALLERY)
    for case in sys.argv[1:] or CASES:
        redraw(case)
