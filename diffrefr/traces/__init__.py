"""Waveforms, in NumPy: picking, shifting and stacking."""
