"""Large products of matrices, which go to the BLAS that SciPy brings."""

from stocc.backend.llvm.assembly import VOID, Function, Operand, element_of, i64, number
from stocc.backend.llvm.instructions import OUTSIDE
from stocc.ir.graph import Node
from stocc.ir.types import FLOAT


def multiply(
    code: Function,
    node: Node,
    target: Operand,
    a: Operand,
    b: Operand,
    index: Operand,
    piece: Operand,
) -> None:
    """BLAS reads matrices by columns, and so is asked for (a b)ᵀ = bᵀ aᵀ."""
    (rows, columns, length), dtype = node.attrs["dimensions"], node.inputs[0].dtype

    def by_address(word: Operand) -> Operand:
        code.store(word, slot := code.variable(word))
        return slot

    def whole(value: int, element: str = "i32") -> Operand:
        return by_address(Operand(element, str(value)))

    # The piece is a range of the rows or of the columns, whichever are more.
    side, by_rows = max(rows, columns), rows >= columns
    first, end = (
        code.binary("sdiv", code.binary("mul", n, i64(side)), i64(node.attrs["pieces"]))
        for n in (piece, code.binary("add", piece, i64(1)))
    )
    count = by_address(code.convert("trunc", code.binary("sub", end, first), "i32"))

    def matrix(base: Operand, size: int, stride: int) -> Operand:
        start = (code.binary("mul", x, i64(n)) for x, n in ((index, size), (first, stride)))
        return code.address(base, element_of(dtype), code.binary("add", *start))

    flip_a, flip_b = node.attrs["transposed"]
    code.call(
        VOID,
        f"{OUTSIDE}blas.{'d' if dtype == FLOAT else 's'}gemm",
        *(whole(ord("NT"[flip]), "i8") for flip in (flip_b, flip_a)),
        *((whole(columns), count) if by_rows else (count, whole(rows))),
        whole(length),
        by_address(number(1, dtype)),
        matrix(b, length * columns, (length if flip_b else 1) * (not by_rows)),
        whole(length if flip_b else columns),
        matrix(a, rows * length, (1 if flip_a else length) * by_rows),
        whole(rows if flip_a else length),
        by_address(number(0, dtype)),
        *(matrix(target, rows * columns, columns if by_rows else 1), whole(columns)),
    )
