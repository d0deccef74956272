"""The memory of growable buffers. It grows when full, and lasts until the kernel returns."""

from collections.abc import Sequence

from stocc.backend.llvm.assembly import POINTER, VOID, Function, Operand, i64
from stocc.backend.llvm.instructions import OUTSIDE
from stocc.ir.graph import Value

_DATA, _EXTENT, _CAPACITY = _FIELDS = range(3)
_LEAST_ITEMS = 256
_CHECKED, _LARGE = 1 << 21, 1 << 25
"""In bytes: growth that is checked against the limits on memory, and a buffer that no longer
doubles but grows by an eighth, so that it can come close to them."""
_HEADER, _FLAG = Operand("ptr", "%header"), Operand("i1", "true")


def _field(code: Function, header: Operand, field: int) -> Operand:
    return code.address(header, "i64", i64(field))


class Headers:
    """Three words on the stack for each buffer."""

    def __init__(self, code: Function, buffers: Sequence[Value]) -> None:
        self.code = code
        self.of: dict[Value, Operand] = {}
        if buffers:
            whole = Operand(f"[{len(_FIELDS) * len(buffers)} x i64]", "zeroinitializer")
            code.store(whole, table := code.variable(whole), 8)
            self.of = {x: _field(code, table, len(_FIELDS) * n) for n, x in enumerate(buffers)}
            code.module |= {"grow": _grow(code.module), "release": _release(code.module)}
            code.module["extend"] = _extend(code.module)
            code.on_leaving = lambda: code.call(VOID, "release", table, i64(len(buffers)))

    def data(self, header: Operand) -> Operand:
        return self.code.load(POINTER, _field(self.code, header, _DATA), 8)

    def extent(self, header: Operand) -> Operand:
        return self.code.load(i64(0), _field(self.code, header, _EXTENT), 8)

    def resize(self, header: Operand, extent: Operand, itemsize: int) -> Operand:
        code, done = self.code, self.code.variables([_FLAG])
        done.set([_FLAG])
        capacity = code.load(i64(0), _field(code, header, _CAPACITY), 8)
        with code.when(code.binary("icmp sgt", extent, capacity), rare=True):
            done.set([code.call(_FLAG, "grow", header, extent, i64(itemsize))])
        code.store(extent, _field(code, header, _EXTENT), 8)
        return done.get()[0]

    def extend(self, header: Operand, place: Operand, itemsize: int) -> Operand:
        """To hold a place that lies past its extent, with zeros up to there."""
        code, done = self.code, self.code.variables([_FLAG])
        done.set([_FLAG])
        capacity = code.load(i64(0), _field(code, header, _CAPACITY), 8)
        skips = code.binary("icmp sgt", place, self.extent(header))
        is_full = code.binary("icmp sge", place, capacity)
        with code.when(code.binary("or", skips, is_full), rare=True):
            done.set([code.call(_FLAG, "extend", header, place, i64(itemsize))])
        code.store(code.binary("add", place, i64(1)), _field(code, header, _EXTENT), 8)
        return done.get()[0]

    def swap(self, first: Operand, second: Operand) -> None:
        for field in _FIELDS:
            a, b = (_field(self.code, x, field) for x in (first, second))
            old = [self.code.load(POINTER if field == _DATA else i64(0), x, 8) for x in (a, b)]
            self.code.store(old[1], a, 8)
            self.code.store(old[0], b, 8)


def _grow(module: dict[str, str]) -> str:
    wanted, itemsize = Operand("i64", "%wanted"), Operand("i64", "%itemsize")
    code = Function(f"internal i1 @grow({_HEADER}, {wanted}, {itemsize}) noinline #0", module)
    is_large = code.binary("icmp sgt", code.binary("mul", wanted, itemsize), i64(_LARGE))
    spare = code.select(is_large, code.binary("sdiv", wanted, i64(8)), wanted)
    capacity = code.binary("add", code.binary("add", wanted, spare), i64(_LEAST_ITEMS))
    before = code.load(i64(0), _field(code, _HEADER, _CAPACITY), 8)
    start, end = (code.binary("mul", x, itemsize) for x in (before, capacity))
    old = code.load(POINTER, _field(code, _HEADER, _DATA), 8)
    new = code.call(POINTER, f"{OUTSIDE}realloc", old, end)
    done = code.variables([_FLAG])
    done.set([allocated := code.binary("icmp ne", new, POINTER)])
    with code.when(allocated):
        code.store(new, _field(code, _HEADER, _DATA), 8)
        code.store(capacity, _field(code, _HEADER, _CAPACITY), 8)
        added = code.binary("sub", end, start)
        with code.when(code.binary("icmp sgt", added, i64(_CHECKED))):
            answer = code.call(i64(0), f"{OUTSIDE}commit", code.address(new, "i8", start), added)
            done.set([code.binary("icmp ne", answer, i64(0))])
    code.do(f"ret {done.get()[0]}")
    return code.text()


def _extend(module: dict[str, str]) -> str:
    place, itemsize = Operand("i64", "%place"), Operand("i64", "%itemsize")
    code = Function(f"internal i1 @extend({_HEADER}, {place}, {itemsize}) noinline #0", module)
    done = code.variables([_FLAG])
    done.set([_FLAG])
    capacity, end = (code.load(i64(0), _field(code, _HEADER, x), 8) for x in (_CAPACITY, _EXTENT))
    with code.when(code.binary("icmp sge", place, capacity)):
        done.set([code.call(_FLAG, "grow", _HEADER, code.binary("add", place, i64(1)), itemsize)])
    with code.when(done.get()[0]):
        data = code.load(POINTER, _field(code, _HEADER, _DATA), 8)
        first, last = (code.binary("mul", x, itemsize) for x in (end, place))
        gap = code.address(data, "i8", first), Operand("i32", "0"), code.binary("sub", last, first)
        code.call(POINTER, f"{OUTSIDE}memset", *gap)
    code.do(f"ret {done.get()[0]}")
    return code.text()


def _release(module: dict[str, str]) -> str:
    count = Operand("i64", "%count")
    code = Function(f"internal void @release({_HEADER}, {count}) noinline #0", module)
    with code.counting(i64(0), count) as n:
        header = code.address(_HEADER, f"[{len(_FIELDS)} x i64]", n)
        code.call(VOID, f"{OUTSIDE}free", code.load(POINTER, _field(code, header, _DATA), 8))
    code.do("ret void")
    return code.text()
