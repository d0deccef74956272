"""The expectation of a model as a function that PyTorch, JAX or SciPy can differentiate.

Each takes the run options of a call, and `method=` as `stocc.grad` does.
"""

from collections.abc import Callable
from typing import Any

from stocc.extras import optional
from stocc.interop.expectation import Expectation
from stocc.interop.for_scipy import Objective

__all__ = ["to_jax", "to_scipy", "to_torch"]


def to_torch(f: Any, **run: Any) -> Callable[..., Any]:
    """A function of tensors for autograd. Each call has fresh draws, unless `seed` is an int."""
    optional("torch", "torch", "to_torch")
    from stocc.interop.for_torch import TorchFunction

    return TorchFunction(Expectation(f, **run))


def to_jax(f: Any, **run: Any) -> Callable[..., Any]:
    """A function for `jit`, `grad` and `vmap`, with fresh draws unless `seed` is an int."""
    optional("jax", "jax", "to_jax")
    from stocc.interop.for_jax import JaxFunction

    return JaxFunction(Expectation(f, **run))


def to_scipy(f: Any, **run: Any) -> Callable[..., Any]:
    """`(x, *args) -> (value, gradient)`, for `jac=True`. All its calls have the same draws."""
    return Objective(Expectation(f, **run))
