"""Draws for use inside a model: the samplers of NumPy's `Generator`, and three more.

Those are `bernoulli`, `categorical` and `resample`. Outside a trace all draw with NumPy, from the
state that `np.random.seed` sets.
"""

from collections.abc import Callable
from typing import Any

from stocc.random.public import FUNCTIONS as _FUNCTIONS

__all__ = sorted(_FUNCTIONS)


def __getattr__(name: str) -> Callable[..., Any]:
    if name not in _FUNCTIONS:
        raise AttributeError(f"module 'stocc.random' has no attribute {name!r}")
    return _FUNCTIONS[name]


def __dir__() -> list[str]:
    return __all__
