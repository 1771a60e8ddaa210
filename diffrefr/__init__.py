"""Differentiable inversion of seismic refraction picks: near-surface models and statics.

Names load on first use, so that importing the package does not import JAX. They are listed once,
in ``__init__.pyi``, which type checkers and editors read too.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
