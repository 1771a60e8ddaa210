"""What of a cleaned trace can be picked."""

import numpy as np

from diffrefr.survey import Floats

# Shares of the first arrival's amplitude.
_HISS = 0.06
_UNTOUCHED, _DISTURBED, _BURIED = 0.03, 0.2, 3.0  # of what cleaning took from around it
_LEFT = 0.1  # of what it left just before it


def pickable(raw: Floats, cleaned: Floats, phase: Floats, rng: np.random.Generator) -> Floats:
    """The raw trace where no other shot crosses its first break, and otherwise the cleaned one, or
    zeros if the first break is lost. ``phase`` is each sample's time after the expected one, in
    periods."""

    def rms(traces: Floats, start: float, stop: float) -> Floats:
        inside = (phase > start) & (phase < stop)
        return np.sqrt((inside * traces**2).sum(axis=1) / np.maximum(inside.sum(axis=1), 1))

    own = np.abs(cleaned * (np.abs(phase - 0.5) < 1)).max(axis=1)
    taken, left = rms(raw - cleaned, -1, 1), rms(cleaned, -0.65, -0.25)
    lost = (taken > _BURIED * own) | ((taken > _DISTURBED * own) & (left > _LEFT * own))
    # Cleaning leaves silence, after which any crumb would look like an onset.
    noisy = cleaned + rng.normal(0, _HISS * own[:, None], cleaned.shape)
    return np.where((taken < _UNTOUCHED * own)[:, None], raw, noisy) * ~lost[:, None]
