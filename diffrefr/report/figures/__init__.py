"""Matplotlib figures. Those in ``plot`` are public."""

import lazy_loader

# The figures of a model need JAX, and the pages of qc and classical do not.
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["plot"])
