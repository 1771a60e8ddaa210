"""Process waveforms in NumPy: picking, shifting and stacking."""
