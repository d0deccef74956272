"""Keeping BLAS to one thread while kernels run.

Its own threads would fight those that share the samples, and their number could change its sums.
"""

import contextlib
import ctypes
import functools
import threading
from collections.abc import Iterator
from typing import Any

_CONTROLS = [
    ("scipy_openblas_get_num_threads", "scipy_openblas_set_num_threads"),
    ("openblas_get_num_threads", "openblas_set_num_threads"),
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads"),
]
_lock = threading.Lock()
_saved: list[int] = []
"""For each run under way, the count to go back to."""


@functools.cache
def _controls() -> tuple[Any, Any]:
    from scipy.linalg import cython_blas

    library = ctypes.CDLL(cython_blas.__file__)
    for getter, setter in _CONTROLS:
        if hasattr(library, getter):
            return getattr(library, getter), getattr(library, setter)
    return lambda: 1, lambda count: None


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    get_count, set_count = _controls()
    with _lock:
        _saved.append(_saved[0] if _saved else get_count())
        set_count(1)
    try:
        yield
    finally:
        with _lock:
            count = _saved.pop()
            set_count(1 if _saved else count)
