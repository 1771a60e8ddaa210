"""A U-Net trained on four fifths of the shots of fontaines-salees, and tried on the others."""

import time
from dataclasses import replace

import numpy as np

import diffrefr as dr
from experiments import fontaines
from experiments.common import Score, require_data
from experiments.picking import agreement


def main() -> None:
    require_data()
    score, (records, theirs) = Score(), fontaines.read()
    unseen = records.survey.source_index % 5 == 2
    taught = replace(records.survey, times=theirs).select(~unseen & np.isfinite(theirs))
    began = time.perf_counter()
    network = dr.train_picker(records, taught)
    print(f"Trained on {len(taught)} picks in {time.perf_counter() - began:.0f} s")
    figures, medians = {}, {}
    for method in ("aic", "auto", "unet"):
        found = dr.pick_first_breaks(records, method, network=network if method == "unet" else None)
        figures[method] = agreement(
            method, found.times[unseen], found.errors[unseen], theirs[unseen]
        )
        apart = np.abs(found.times - theirs)[unseen]
        medians[method] = 1e3 * np.median(np.nan_to_num(apart, nan=np.inf))
        print(
            f"  mean difference {1e3 * np.nanmean(apart):.2f} ms; the median is "
            f"{np.nanmedian(apart / found.errors[unseen]):.2f} of a pick's stated error"
        )
    score.check("within 2 ms, %", figures["unet"].within_2, low=figures["aic"].within_2)
    score.check("median difference, ms", medians["unet"], high=medians["aic"])
    score.finish()


if __name__ == "__main__":
    main()
