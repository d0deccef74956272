"""The functions that hand a group of samples over: as they are, or added to their block's sums."""

import math
from typing import NamedTuple

import numpy as np

from stocc.backend.llvm.assembly import VOID, Function, Operand, element_of, i64, number
from stocc.backend.llvm.instructions import cast
from stocc.ir.types import BOOL, FLOAT, DType, Type


class Group(NamedTuple):
    """The samples that have just run side by side."""

    samples: Operand
    keep: Operand
    first: Operand
    block: Operand
    fresh: Operand
    """Whether they are the first of their block."""


_PARAMS = ("size", "spacing", "stride", *Group._fields)
_SOURCE, _TARGET = Operand("ptr", "%from"), Operand("ptr", "%to")
_WIDTH = 8


def in_memory(dtype: DType) -> DType:
    return np.dtype(np.uint8) if dtype == BOOL else dtype


def reduce_group(
    code: Function, type: Type, lanes: int, source: Operand, target: Operand, group: Group
) -> None:
    """With `lanes`, each sample has its own elements in `source`, side by side with the others'.

    The sums take the samples one by one, so their order is the same for any number of lanes.
    """
    dtype = in_memory(type.dtype)
    width = _WIDTH if not lanes and type.size >= _WIDTH else 0
    symbol = f"deliver.{dtype}.{width}"
    if symbol not in code.module:
        code.module[symbol] = _Reducer(symbol, dtype, code.module).define(width)
    layout = map(i64, (type.size, lanes or 1, int(lanes > 0)))
    code.call(VOID, symbol, source, target, *layout, *group)


class _Reducer:
    def __init__(self, symbol: str, dtype: DType, module: dict[str, str]) -> None:
        params = [Operand("i64", f"%{name}") for name in _PARAMS]
        listed = ", ".join(["ptr noalias %from", "ptr noalias %to", *map(str, params)])
        self.code = Function(f"internal void @{symbol}({listed}) noinline #0", module)
        self.dtype, (self.size, self.spacing, self.stride) = dtype, params[:3]
        self.group = Group(*params[3:])

    def define(self, width: int) -> str:
        """With a `width`, that many neighbouring elements are handled at once."""
        code, size = self.code, self.size
        whole = code.binary("and", size, i64(-width)) if width else i64(0)
        keeps = code.binary("icmp ne", self.group.keep, i64(0))
        for wanted, handle in ((keeps, self.keep), (code.negated(keeps), self.add)):
            with code.when(wanted):
                for first, end, lanes in [
                    *[(i64(0), whole, width)] * bool(width),
                    (whole, size, 0),
                ]:
                    with code.counting(first, end, lanes or 1) as element:
                        handle(element, lanes)
        code.do("ret void")
        return code.text()

    def offset(self, row: Operand, width: Operand, column: Operand) -> Operand:
        return self.code.binary("add", self.code.binary("mul", row, width), column)

    def read(self, element: Operand, sample: Operand, lanes: int) -> Operand:
        code, item = self.code, Operand(element_of(self.dtype), "", lanes)
        place = self.offset(element, self.spacing, code.binary("mul", sample, self.stride))
        return code.load(item, code.address(_SOURCE, item.element, place))

    def keep(self, element: Operand, lanes: int) -> None:
        code = self.code
        with code.counting(i64(0), self.group.samples) as sample:
            place = self.offset(code.binary("add", self.group.first, sample), self.size, element)
            item = self.read(element, sample, lanes)
            code.store(item, code.address(_TARGET, item.element, place))

    def add(self, element: Operand, lanes: int) -> None:
        code, zero = self.code, self.code.spread(number(0, FLOAT), lanes)
        rows = [self.offset(self.group.block, i64(3), i64(row)) for row in range(3)]
        addresses = [
            code.address(_TARGET, "double", self.offset(x, self.size, element)) for x in rows
        ]

        def real(sample: Operand) -> Operand:
            return cast(code, self.read(element, sample, lanes), self.dtype, FLOAT)

        with code.when(code.binary("icmp ne", self.group.fresh, i64(0))):
            head = real(i64(0))
            size = code.call(head, f"llvm.fabs.{head.suffix}", head)
            origin = code.select(code.binary("fcmp olt", size, number(math.inf, FLOAT)), head, zero)
            for word, address in zip((origin, zero, zero), addresses, strict=True):
                code.store(word, address)
        origin, *before = (code.load(zero, address) for address in addresses)
        sums = code.variables(before)
        sums.set(before)
        with code.counting(i64(0), self.group.samples) as sample:
            distance = code.binary("fsub", real(sample), origin)
            terms = distance, code.binary("fmul", distance, distance)
            sums.set([code.binary("fadd", *pair) for pair in zip(sums.get(), terms, strict=True)])
        for word, address in zip(sums.get(), addresses[1:], strict=True):
            code.store(word, address)
