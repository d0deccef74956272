"""Large products of matrices, which go to the BLAS that SciPy brings."""

from __future__ import annotations

from stocc.backend.assembly import VOID, Function, Word, element_of, number
from stocc.backend.instructions import OUTSIDE
from stocc.ir.graph import Node
from stocc.ir.types import FLOAT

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


def is_transposition(view: Node) -> bool:
    """Whether this view swaps the last two axes, which BLAS can do itself."""
    shape = view.result.shape
    order = [*range(len(shape) - 2), len(shape) - 1, len(shape) - 2]
    if len(shape) < 2 or view.inputs[0].shape != tuple(shape[axis] for axis in order):
        return False
    return bool(view.attrs["axes"] == tuple((axis, 0, 1) for axis in order))


def multiply(code: Function, node: Node, target: Word, a: Word, b: Word, index: Word) -> None:
    """BLAS reads matrices by columns, and so is asked for (a b)ᵀ = bᵀ aᵀ."""
    (rows, columns, length), dtype = node.attrs["dimensions"], node.inputs[0].dtype

    def by_address(word: Word) -> Word:
        code.store(word, slot := code.variable(word))
        return slot

    def whole(value: int, element: str = "i32") -> Word:
        return by_address(Word(element, str(value)))

    def matrix(base: Word, size: int) -> Word:
        return code.address(base, element_of(dtype), code.binary("mul", index, index.literal(size)))

    flip_a, flip_b = node.attrs["transposed"]
    code.call(
        VOID,
        f"{OUTSIDE}blas.{'d' if dtype == FLOAT else 's'}gemm",
        *(whole(ord("NT"[flip]), "i8") for flip in (flip_b, flip_a)),
        *map(whole, (columns, rows, length)),
        by_address(number(1, dtype)),
        *(matrix(b, length * columns), whole(length if flip_b else columns)),
        *(matrix(a, rows * length), whole(rows if flip_a else length)),
        by_address(number(0, dtype)),
        *(matrix(target, rows * columns), whole(columns)),
    )
