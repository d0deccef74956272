"""The large results of a single sample lie side by side, so that joining them copies nothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocc.ir.types import Type

_LARGE = 1 << 13


def side_by_side(types: Sequence[Type]) -> list[NDArray[Any]]:
    """An array for each, with a first axis of length one."""
    large = {x.dtype for x in types if x.size >= _LARGE}
    rest = {own: np.empty(sum(x.size for x in types if x.dtype == own), own) for own in large}
    found = []
    for type in types:
        if (block := rest.get(type.dtype)) is None:
            found.append(np.empty((1, *type.shape), type.dtype))
        else:
            found.append(block[: type.size].reshape(1, *type.shape))
            rest[type.dtype] = block[type.size :]
    return found


def joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Along the last axis. It is a view where the parts follow each other in one block."""
    block, total = parts[0].base, sum([x.size for x in parts])
    is_one_row = total >= _LARGE and total == sum([x.shape[-1] for x in parts])
    if not is_one_row or not isinstance(block, np.ndarray) or block.ndim != 1:
        return np.concatenate(parts, -1)
    place = first = parts[0].ctypes.data
    for x in parts:
        if x.base is not block or x.ctypes.data != place or not x.flags.c_contiguous:
            return np.concatenate(parts, -1)
        place += x.nbytes
    start = (first - block.ctypes.data) // block.itemsize
    return block[start : start + total].reshape(*parts[0].shape[:-1], total)
