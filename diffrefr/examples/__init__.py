"""Synthetic refraction lines over known earths, for trying the package and testing methods.

`line` makes a line from a random seed, with no download. Its ``survey`` holds the picks, and its
``score`` method measures how far a model is from the true earth. ``KINDS`` names the nine kinds of
ground.
"""

from diffrefr.examples.grounds import KINDS as _KINDS
from diffrefr.examples.lines import Line, line

__all__ = ["KINDS", "Line", "line"]

KINDS = tuple(_KINDS)
