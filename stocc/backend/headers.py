"""The memory of growable buffers. It doubles when full, and lasts until the kernel returns."""

from __future__ import annotations

from collections.abc import Sequence

from stocc.backend.assembly import POINTER, VOID, Function, Word, i64
from stocc.backend.instructions import OUTSIDE
from stocc.ir.graph import Value

_DATA, _EXTENT, _CAPACITY = _FIELDS = range(3)
_LEAST_ITEMS = 256
_HEADER, _FLAG = Word("ptr", "%header"), Word("i1", "true")


def _field(code: Function, header: Word, field: int) -> Word:
    return code.address(header, "i64", i64(field))


class Headers:
    """Three words on the stack for each buffer."""

    def __init__(self, code: Function, buffers: Sequence[Value]) -> None:
        self.code = code
        self.of: dict[Value, Word] = {}
        if buffers:
            whole = Word(f"[{len(_FIELDS) * len(buffers)} x i64]", "zeroinitializer")
            code.store(whole, table := code.variable(whole), 8)
            self.of = {x: _field(code, table, len(_FIELDS) * n) for n, x in enumerate(buffers)}
            code.module |= {"grow": _grow(code.module), "release": _release(code.module)}
            code.on_leaving = lambda: code.call(VOID, "release", table, i64(len(buffers)))

    def data(self, header: Word) -> Word:
        return self.code.load(POINTER, _field(self.code, header, _DATA), 8)

    def extent(self, header: Word) -> Word:
        return self.code.load(i64(0), _field(self.code, header, _EXTENT), 8)

    def resize(self, header: Word, extent: Word, itemsize: int) -> Word:
        code, done = self.code, self.code.variables([_FLAG])
        done.set([_FLAG])
        capacity = code.load(i64(0), _field(code, header, _CAPACITY), 8)
        with code.when(code.binary("icmp sgt", extent, capacity), rare=True):
            done.set([code.call(_FLAG, "grow", header, extent, i64(itemsize))])
        code.store(extent, _field(code, header, _EXTENT), 8)
        return done.get()[0]

    def swap(self, first: Word, second: Word) -> None:
        for field in _FIELDS:
            a, b = (_field(self.code, x, field) for x in (first, second))
            old = [self.code.load(POINTER if field == _DATA else i64(0), x, 8) for x in (a, b)]
            self.code.store(old[1], a, 8)
            self.code.store(old[0], b, 8)


def _grow(module: dict[str, str]) -> str:
    wanted, itemsize = Word("i64", "%wanted"), Word("i64", "%itemsize")
    code = Function(f"internal i1 @grow({_HEADER}, {wanted}, {itemsize}) noinline #0", module)
    capacity = code.binary("add", code.binary("add", wanted, wanted), i64(_LEAST_ITEMS))
    old = code.load(POINTER, _field(code, _HEADER, _DATA), 8)
    new = code.call(POINTER, f"{OUTSIDE}realloc", old, code.binary("mul", capacity, itemsize))
    done = code.binary("icmp ne", new, POINTER)
    with code.when(done):
        code.store(new, _field(code, _HEADER, _DATA), 8)
        code.store(capacity, _field(code, _HEADER, _CAPACITY), 8)
    code.do(f"ret {done}")
    return code.text()


def _release(module: dict[str, str]) -> str:
    count = Word("i64", "%count")
    code = Function(f"internal void @release({_HEADER}, {count}) noinline #0", module)
    with code.counting(i64(0), count) as n:
        header = code.address(_HEADER, f"[{len(_FIELDS)} x i64]", n)
        code.call(VOID, f"{OUTSIDE}free", code.load(POINTER, _field(code, header, _DATA), 8))
    code.do("ret void")
    return code.text()
