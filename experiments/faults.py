"""Faults of the field, put into a survey on purpose."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import diffrefr as dr


def moved(survey: dr.Survey, moves: Mapping[int, np.ndarray]) -> dr.Survey:
    """With some shots listed at a wrong place."""
    xy = survey.sources.xy
    for shot, move in moves.items():
        xy[shot] += move
    ground = dr.Points.at(xy[:, 0], xy[:, 1], survey.sources.elevation)
    return replace(survey, sources=replace(survey.sources, ground=ground))


def shifted(survey: dr.Survey, steps: np.ndarray, reach: float) -> tuple[dr.Survey, np.ndarray]:
    """With each pick listed at the receiver whose number is so many higher, and the rows that
    remain: those for which there is one within ``reach`` metres."""
    numbers = np.array(survey.receivers.ids).astype(int)
    index = np.full(2 * numbers.max() + 1, -1)
    index[numbers] = np.arange(len(numbers))
    wrong = index[numbers[survey.receiver_index] + steps]
    apart = survey.receivers.xy[wrong] - survey.receivers.xy[survey.receiver_index]
    rows = np.flatnonzero((wrong >= 0) & (np.hypot(*apart.T) < reach))
    return replace(survey, receiver_index=wrong).select(rows), rows
