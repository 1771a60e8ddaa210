"""Known earths with their picks, made from a seed, and the score of a model against the truth.

Example:
    >>> line = dr.examples.line(3)
    >>> line.score(dr.interpret(line.survey).model)
"""

from diffrefr.examples.grounds import KINDS as _KINDS
from diffrefr.examples.lines import Line, line

__all__ = ["KINDS", "Line", "line"]

KINDS = tuple(_KINDS)
