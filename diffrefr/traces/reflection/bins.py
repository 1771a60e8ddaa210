"""Sorting traces into common midpoints."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from diffrefr.errors import InputError
from diffrefr.qc.layout import receiver_lines
from diffrefr.survey import Floats, Indices, Survey, line_frame


@dataclass(frozen=True, eq=False)
class Bins:
    """The bins that hold a midpoint, in order along the line, or line by line.

    Attributes:
        index: The bin of each trace.
        fold: The number of live traces in each bin.
        xy: The centre of each bin, m.
        cells: Each bin's number along the receiver lines and across them, from 1.
        size: The size of a bin in those two directions, m.
    """

    index: Indices
    fold: Indices
    xy: Floats
    cells: Indices
    size: tuple[float, float]

    def __len__(self) -> int:
        return len(self.xy)

    def beside(self) -> Indices:
        """Rows of the bins before and after each, along the lines and across them. -1 unless it
        has both, since one alone would make a dip look like a shift."""
        stride = self.cells[:, 0].max() + 2
        keys = self.cells @ [1, stride]  # which rise, as the bins are in order
        steps = np.array([1, stride])[: 1 + (np.ptp(self.cells[:, 1]) > 0)]
        wanted = keys + np.multiply.outer(steps, [[-1], [1]])
        found = np.searchsorted(keys, wanted).clip(max=len(self) - 1)
        pairs = np.where(keys[found] == wanted, found, -1)
        return np.where((pairs >= 0).all(axis=1, keepdims=True), pairs, -1).reshape(-1, len(self))


def midpoint_bins(survey: Survey, live: np.ndarray, size: float | None = None) -> Bins:
    """Sort traces into midpoint bins, which are centred where the midpoints cluster.

    A bin is half a receiver spacing long. In 3D, its width is half the shot spacing across the
    lines. A given ``size`` makes the bins square. A trace that is not ``live`` must have the
    stations of one that is, and does not count toward the fold.
    """
    if size is not None and not 0 < size < np.inf:
        raise InputError(f"the bin size must be positive, not {size:g}")
    line = survey.dimensions == 2
    lines = receiver_lines(survey.receivers, line)
    origin, axis = line_frame(survey.ground.xy)
    length = width = size or lines.spacing / 2
    if not line:
        beside = lines.shifted(1)
        steps = (survey.receivers.xy[beside] - survey.receivers.xy)[beside >= 0]
        angle = np.angle(np.sum((steps @ [1, 1j]) ** 2)) / 2  # of the lines, whichever way they run
        axis = np.array([np.cos(angle), np.sin(angle)])
    frame = np.array([axis, [-axis[1], axis[0]]])
    if not line and size is None and len(shots := (survey.sources.xy - origin) @ frame.T) > 4:
        across = np.abs(shots[KDTree(shots).query(shots, 5)[1], 1] - shots[:, 1:])
        step = np.where(across > length, across, np.inf).min(axis=1)
        width = (
            max(length, float(np.median(step[np.isfinite(step)])) / 2)
            if np.isfinite(step).any()
            else length
        )

    middle = (
        survey.sources.xy[survey.source_index] + survey.receivers.xy[survey.receiver_index]
    ) / 2
    place = (middle - origin) @ frame.T / [length, width] * [1, not line]
    phase = np.angle(np.exp(2j * np.pi * place[live]).sum(axis=0)) / (2 * np.pi)
    cells, index = np.unique(
        np.round(place - phase).astype(int)[:, ::-1], axis=0, return_inverse=True
    )
    cells, index = cells[:, ::-1], index.ravel()
    xy = origin + ((cells + phase) * [length, width]) @ frame
    fold = np.bincount(index[live])
    if line:  # which may be crooked
        xy = np.column_stack([np.bincount(index[live], v) / fold for v in middle[live].T])
    return Bins(index, fold, xy, cells - cells.min(axis=0) + 1, (length, width))
