"""The type of a value: a NumPy dtype and a fixed shape."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from stocc.storage import Stored

DType: TypeAlias = np.dtype[Any]
Shape: TypeAlias = tuple[int, ...]

BOOL: DType = np.dtype(np.bool_)
INT: DType = np.dtype(np.int64)
BITS: DType = np.dtype(np.uint64)
FLOAT: DType = np.dtype(np.float64)
FLOAT32: DType = np.dtype(np.float32)


ROOM = 2**40 + 7
"""The length that marks an array as growable. No real one has it; see `ops.growable`."""


def is_supported(dtype: DType) -> bool:
    return dtype.kind in "biu" or dtype in (FLOAT, FLOAT32)


@dataclass(frozen=True)
class Type(Stored):
    dtype: DType
    shape: Shape = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def grows(self) -> bool:
        return self.shape == (ROOM,)

    def __str__(self) -> str:
        name = "bool" if self.dtype == BOOL else f"{self.dtype.kind}{8 * self.dtype.itemsize}"
        if self.grows:
            return f"{name}[...]"
        return f"{name}[{', '.join(map(str, self.shape))}]" if self.shape else name
