"""An expectation as a node of PyTorch's autograd graph."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from stocc.errors import Source, TraceError
from stocc.interop.application import Application, Mean, Pullback
from stocc.interop.expectation import Expectation, no_second_derivative
from stocc.storage import Stored


class TorchFunction(Stored):
    def __init__(self, expectation: Expectation) -> None:
        self._expectation = expectation

    def __repr__(self) -> str:
        return f"<stocc.interop.to_torch of {self._expectation.model.__name__}>"

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return _uncompiled(self._call)(args, kwargs)

    def _call(self, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        application = Application(self._expectation, args, kwargs, torch.is_tensor)
        tensors = application.arrays
        values = [*map(_as_array, tensors)]
        moving = [torch.is_grad_enabled() and x.requires_grad for x in tensors]
        mean = Mean(application, values)
        pullback = Pullback(application, values, moving) if any(moving) else None
        return mean.result(_Forward.apply(mean, pullback, *tensors))


def _uncompiled(function: Any) -> Any:
    """torch.compile would go on to trace stocc itself."""
    return torch.compiler.disable(function) if torch.compiler.is_compiling() else function


def _as_array(tensor: Any) -> Any:
    narrow = tensor.is_floating_point() and tensor.element_size() < 4  # NumPy has no bfloat16.
    try:
        return (tensor.float() if narrow else tensor).numpy(force=True)
    except (RuntimeError, TypeError) as error:
        advice = "Pass dense tensors, and use torch.autograd rather than torch.func or torch.vmap."
        raise TraceError(f"a tensor cannot be read: {error}", advice, Source.of_caller()) from None


def _as_tensor(array: Any, dtype: Any, device: Any) -> Any:
    return torch.from_numpy(np.array(array)).to(dtype=dtype, device=device)


class _Forward(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, mean: Mean, pullback: Pullback | None, *tensors: Any) -> Any:
        context.pullback, context.tensors = pullback, tensors
        floats = [x.dtype for x in tensors if x.is_floating_point()]
        dtype = functools.reduce(torch.promote_types, floats or [torch.get_default_dtype()])
        device = tensors[0].device if tensors else None
        return tuple(_as_tensor(x, dtype, device) for x in mean(mean.seed))

    @staticmethod
    def backward(context: Any, *cotangents: Any) -> Any:
        pullback = context.pullback
        moving = [x for x, moves in zip(context.tensors, pullback.moving, strict=True) if moves]
        found = iter(_uncompiled(_Backward.apply)(pullback, *moving, *cotangents))
        return None, None, *(next(found) if moves else None for moves in pullback.moving)


class _Backward(torch.autograd.Function):  # type: ignore[misc]
    """A node of its own, or a second derivative through it would silently be zero."""

    @staticmethod
    def forward(context: Any, pullback: Pullback, *tensors: Any) -> Any:
        cotangents = [*map(_as_array, tensors[sum(pullback.moving) :])]
        pairs = zip(pullback(cotangents, pullback.seed), tensors, strict=False)
        return tuple(_as_tensor(x, like.dtype, like.device) for x, like in pairs)

    @staticmethod
    def backward(context: Any, *cotangents: Any) -> Any:
        raise no_second_derivative()
