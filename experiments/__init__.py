"""Runnable studies. Each prints its figures, and exits with 1 if one misses its target."""
