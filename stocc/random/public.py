"""The functions of `stocc.random`: traced inside a model, and NumPy's outside."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from stocc.errors import DomainError, Source
from stocc.methods import as_method
from stocc.random import counts, resampling, scipy_stats, selection  # noqa: F401
from stocc.random.drawing import METHOD, SAMPLERS
from stocc.random.spellings import draw_by_name
from stocc.trace.state.callbacks import call
from stocc.trace.state.recording import ACTIVE, recording
from stocc.trace.state.registry import handles
from stocc.trace.state.structures import SHARED_GENERATORS


def _one_of(p: Any, logits: Any) -> None:
    if (p is None) == (logits is None):
        raise TypeError("give one of `p` and `logits`")


def _bernoulli(
    generator: np.random.Generator, p: Any = None, *, logits: Any = None, size: Any = None
) -> Any:
    """0 or 1, where 1 has the probability `p`, or `expit(logits)`."""
    _one_of(p, logits)
    return generator.binomial(
        1, np.exp(-np.logaddexp(0, -np.asarray(logits))) if p is None else p, size
    )


def _categorical(
    generator: np.random.Generator, p: Any = None, *, logits: Any = None, size: Any = None
) -> Any:
    """An index along the last axis, with the probabilities `p`, or `softmax(logits)`."""
    _one_of(p, logits)
    weights = np.exp(logits - np.max(logits, -1, keepdims=True)) if p is None else np.asarray(p)
    sums = np.cumsum(weights, -1, float)
    slack = np.sqrt(np.finfo(np.result_type(weights, np.float32)).eps)
    if not (weights >= 0).all() or (p is not None and not (abs(sums[..., -1] - 1) <= slack).all()):
        raise DomainError(f"{weights} are no probabilities", source=Source.of_caller())
    needles = generator.random(sums.shape[:-1] if size is None else size) * sums[..., -1]
    index = (sums[..., :-1] <= needles[..., None]).sum(-1)
    return int(index) if size is None and not index.shape else index


_TRACED: dict[str, Any] = {
    **SAMPLERS,
    "bernoulli": counts.bernoulli,
    "categorical": selection.categorical,
}
_TRACED["resample"] = resampling.resample
_PLAIN: dict[str, Any] = {"bernoulli": _bernoulli, "categorical": _categorical}
_PLAIN["resample"] = resampling.resample_plainly


_FACTORISATIONS = ("svd", "eigh", "cholesky")
"""What `method=` means to NumPy's `multivariate_normal`. All give one law."""


def _public(name: str) -> Callable[..., Any]:
    plain = _PLAIN.get(name) or getattr(np.random.Generator, name)

    def traced(*args: Any, method: Any = "auto", **kwargs: Any) -> Any:
        token = METHOD.set(
            None if method in ("auto", *_FACTORISATIONS) else as_method(method, recording().source)
        )
        try:
            return draw_by_name(_TRACED, SHARED_GENERATORS[0], name, *args, **kwargs)
        finally:
            METHOD.reset(token)

    def function(*args: Any, method: Any = "auto", **kwargs: Any) -> Any:
        if ACTIVE.get() is not None:
            return call(function, *args, method=method, **kwargs)
        return plain(np.random.Generator(SHARED_GENERATORS[0]._bit_generator), *args, **kwargs)

    function.__name__ = function.__qualname__ = name
    function.__module__ = "stocc.random"
    function.__doc__ = plain.__doc__ if name in _PLAIN else f"See `numpy.random.Generator.{name}`."
    function.__signature__ = inspect.signature(_TRACED[name])  # type: ignore[attr-defined]
    handles(function, always=True)(traced)
    return function


FUNCTIONS = {name: _public(name) for name in _TRACED}
