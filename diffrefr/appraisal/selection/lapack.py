"""SciPy's LAPACK routines on a triangle of a matrix, called so that other threads can run.

SciPy's own wrappers hold Python's global lock, so two fits could not factorize at the same time.
Each function here overwrites the upper triangle of its argument, and neither reads nor changes the
rest.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import cython_lapack

from diffrefr.survey import Floats

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def cholesky(matrix: Floats) -> Floats:
    """U, with Uᵀ·U the matrix."""
    return _call("dpotrf", matrix)


def inverse_from_cholesky(factor: Floats) -> Floats:
    """The inverse of Uᵀ·U."""
    return _call("dpotri", factor)


def triangular_inverse(factor: Floats) -> Floats:
    return _call("dtrtri", factor, b"N")


def _call(name: str, matrix: Floats, *options: bytes) -> Floats:
    square = matrix.ndim == 2 and len(matrix) == matrix.shape[1]
    if not (square and matrix.dtype == np.float64 and matrix.flags.carray):
        raise TypeError("LAPACK needs a square, writable matrix of float64, stored by rows")
    # SciPy is built with integers of 32 or 64 bits. These serve both, as low bytes come first.
    size, stride, failure = (ctypes.c_int64(n) for n in (len(matrix), max(len(matrix), 1), 0))
    arguments = ctypes.byref(size), matrix.ctypes.data, ctypes.byref(stride), ctypes.byref(failure)
    _routine(name, 5 + len(options))(b"L", *options, *arguments)  # LAPACK sees the transpose
    if failure.value:
        raise np.linalg.LinAlgError(f"{name} failed at pivot {failure.value}")
    return matrix


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    capsule = cython_lapack.__pyx_capi__[name]
    address = _address_of(capsule, _name_of(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
