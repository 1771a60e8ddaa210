"""Figures, and the page that gathers them."""

from diffrefr.report import plot

__all__ = ["plot"]
