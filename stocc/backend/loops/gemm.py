"""Which products of matrices go to BLAS, and in how many pieces."""

from stocc.backend.abi import PARTS
from stocc.backend.loops.elements import ELEMENT_LANES
from stocc.ir.graph import Node

_LEAST_WORK = 1024
_MOST_ROWS = 2**31 - 1


def dimensions(product: Node) -> tuple[int, int, int]:
    """The rows, the columns, and the length of the sums."""
    rows, columns = product.result.shape[-2:]
    return rows, columns, product.inputs[0].shape[-1]


def suits_blas(product: Node) -> bool:
    rows, columns, length = dimensions(product)
    large = rows * columns * length >= _LEAST_WORK and max(rows, columns, length) <= _MOST_ROWS
    return large and product.result.dtype.kind == "f"


def is_thin(product: Node) -> bool:
    """Whether many rows meet a matrix so small that BLAS would spend its time on copying."""
    _, columns, length = dimensions(product)
    return suits_blas(product) and 4 <= columns <= ELEMENT_LANES and length <= ELEMENT_LANES


def pieces(product: Node) -> int:
    """Into how many the result is cut, for threads. Each costs a copy of one operand."""
    rows, columns, length = dimensions(product)
    work = rows * columns * length
    return max(min(2 * (work >= 1 << 20) + (work >> 27), max(rows, columns) // 32, PARTS), 1)


def is_transposition(view: Node) -> bool:
    """Whether this view swaps the last two axes, which BLAS can do itself."""
    shape = view.result.shape
    order = [*range(len(shape) - 2), len(shape) - 1, len(shape) - 2]
    if len(shape) < 2 or view.inputs[0].shape != tuple(shape[axis] for axis in order):
        return False
    return bool(view.attrs["axes"] == tuple((axis, 0, 1) for axis in order))
