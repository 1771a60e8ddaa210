"""Ray coverage, resolution and uncertainty of an inverted model."""
