"""The functions that hand a group of samples over: as they are, or added to their block's sums."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stocc.backend.assembly import VOID, Function, Word, element_of, i64, number
from stocc.backend.instructions import cast
from stocc.ir.types import BOOL, FLOAT, DType, Type


class Group(NamedTuple):
    """The samples that have just run side by side."""

    samples: Word
    keep: Word
    first: Word
    block: Word
    fresh: Word
    """Whether they are the first of their block."""


_PARAMS = ("size", "spacing", "stride", *Group._fields)


def in_memory(dtype: DType) -> DType:
    return np.dtype(np.uint8) if dtype == BOOL else dtype


def deliver(
    code: Function, type: Type, lanes: int, source: Word, target: Word, group: Group
) -> None:
    """With `lanes`, each sample has its own elements in `source`, side by side with the others'.

    The sums take the samples one by one, so their order is the same for any number of lanes.
    """
    dtype = in_memory(type.dtype)
    symbol = f"deliver.{dtype}"
    if symbol not in code.module:
        code.module[symbol] = _define(symbol, dtype, code.module)
    layout = map(i64, (type.size, lanes or 1, int(lanes > 0)))
    code.call(VOID, symbol, source, target, *layout, *group)


def _define(symbol: str, dtype: DType, module: dict[str, str]) -> str:
    params = [Word("i64", f"%{name}") for name in _PARAMS]
    size, spacing, stride, count, keep, first, block, fresh = params
    listed = ", ".join(map(str, params))
    code = Function(
        f"internal void @{symbol}(ptr noalias %from, ptr noalias %to, {listed}) noinline #0", module
    )
    source, target, item = Word("ptr", "%from"), Word("ptr", "%to"), Word(element_of(dtype), "")
    zero = number(0, FLOAT)

    def offset(row: Word, width: Word, column: Word) -> Word:
        return code.binary("add", code.binary("mul", row, width), column)

    def read(element: Word, sample: Word) -> Word:
        place = offset(element, spacing, code.binary("mul", sample, stride))
        return code.load(item, code.address(source, item.element, place))

    with code.when(code.binary("icmp ne", keep, i64(0))):
        with code.counting(i64(0), count) as sample, code.counting(i64(0), size) as element:
            place = offset(code.binary("add", first, sample), size, element)
            code.store(read(element, sample), code.address(target, item.element, place))
        code.do("ret void")
        code.start(code.label())
    with code.counting(i64(0), size) as element:
        rows = [offset(block, i64(3), i64(row)) for row in range(3)]
        origin_at, *sums_at = (
            code.address(target, "double", offset(x, size, element)) for x in rows
        )
        with code.when(code.binary("icmp ne", fresh, i64(0))):
            head = cast(code, read(element, i64(0)), dtype, FLOAT)
            finite = code.binary(
                "fcmp olt", code.call(head, "llvm.fabs.f64", head), number(math.inf, FLOAT)
            )
            for word, address in zip(
                (code.select(finite, head, zero), zero, zero), (origin_at, *sums_at), strict=True
            ):
                code.store(word, address)
        origin, sums = code.load(zero, origin_at), code.variables([zero, zero])
        sums.set([code.load(zero, address) for address in sums_at])
        with code.counting(i64(0), count) as sample:
            distance = code.binary("fsub", cast(code, read(element, sample), dtype, FLOAT), origin)
            terms = distance, code.binary("fmul", distance, distance)
            sums.set([code.binary("fadd", *pair) for pair in zip(sums.get(), terms, strict=True)])
        for word, address in zip(sums.get(), sums_at, strict=True):
            code.store(word, address)
    code.do("ret void")
    return code.text()
