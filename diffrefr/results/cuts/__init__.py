"""Sections and maps of a sampled model, which figures and exports share. No JAX."""
