"""The ops of the backend's own dialect, in which a value of array type is a place in memory.

samples {body}              body(sample) -> buffers, once for each sample
buffer                      scratch memory
load(buffer, position)
fetch(array, position)      a load from an argument or a constant, which nothing writes to
store(buffer, position, x)
gemm(buffer, a, b, i, j)    piece j of product i of two stacks of matrices, by BLAS

A `loop` with `lanes` has independent steps that run side by side. Its state is a partial result in
each lane, which the op that `lanes` names combines at the end. One with `team` is the same for
threads.
"""

from stocc.ir.build import builder
from stocc.ir.graph import Region, Value
from stocc.ir.registry import define
from stocc.ir.types import Type

define("samples", effect=True)
define("buffer")
define("fetch", lambda array, position: Type(array.dtype))
define("load", lambda array, position: Type(array.dtype), ordered=True)
define("store", effect=True)
define("gemm", effect=True)

ALIGNMENT, _PAGE = 64, 4096


def new_buffer(type: Type) -> Value:
    return builder().emit("buffer", [], {}, [Type(type.dtype, (type.size,))])[0]


def store(buffer: Value, position: Value, number: Value) -> None:
    builder().emit("store", [buffer, position, number], {}, [])


def lay_out(program: Region, sizes: dict[Value, int]) -> tuple[dict[Value, int], int]:
    """An offset for each buffer, and the bytes that all take. Those never live at once overlap."""
    offsets: dict[Value, int] = {}

    def place(region: Region, taken: list[tuple[int, int]]) -> int:
        users = [node for node in region.nodes if node.op != "buffer"]
        own = {node.result for node in region.nodes if node.op == "buffer"}
        first: dict[Value, int] = {}
        last: dict[Value, int] = dict.fromkeys(own.intersection(region.results), len(users))
        for step, node in enumerate(users if own else ()):
            for buffer in (value for value in node.reads() if value in own):
                first.setdefault(buffer, step)
                last[buffer] = max(step, last.get(buffer, 0))
        for buffer in (x for x in region.results if x in own):
            first.setdefault(buffer, len(users))
        waiting, live, top = list(first)[::-1], dict[Value, tuple[int, int]](), 0
        for step in range(len(users) + 1):
            live = {buffer: span for buffer, span in live.items() if last[buffer] >= step}
            while waiting and first[waiting[-1]] == step:
                buffer = waiting.pop()
                live[buffer] = _first_gap([*taken, *live.values()], sizes[buffer])
                offsets[buffer], top = live[buffer][0], max(top, live[buffer][1])
            for inner in users[step].regions if step < len(users) else ():
                top = max(top, place(inner, [*taken, *live.values()]))
        return top

    return offsets, place(program, [])


def _first_gap(taken: list[tuple[int, int]], size: int) -> tuple[int, int]:
    size, start = -(-max(size, 1) // ALIGNMENT) * ALIGNMENT, 0
    if size % _PAGE == 0:  # Or like places of all such arrays would compete for one cache set.
        size += 5 * ALIGNMENT + _PAGE * (size >= 16 * _PAGE)
    for begin, end in sorted(taken):
        if begin - start >= size:
            break
        start = max(start, end)
    return start, start + size
