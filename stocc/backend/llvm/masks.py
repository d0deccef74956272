"""Vectors of bools for processors without mask registers.

There a comparison fills each lane with ones or zeros. LLVM packs those into bytes wherever a vector
of bools meets logic or another block, and unpacks them for each use. So each such vector has a copy
here that is as wide as what was compared, behind a fence that keeps LLVM from narrowing it again.
"""

from __future__ import annotations

from collections.abc import Sequence

from stocc.backend.llvm.assembly import Function, Operand, Variables, i64

_INTEGERS = {"double": "i64", "i64": "i64", "float": "i32", "i32": "i32"}
_FLOATS = {"i64": "double", "i32": "float"}


def _is_mask(word: Operand) -> bool:
    return word.element == "i1" and word.lanes > 0


def _is_zero(word: Operand) -> bool:
    return word.name in ("0", "0x0000000000000000")


class WideMasks(Function):
    converts_vectors = False

    def __init__(self, header: str, module: dict[str, str] | None = None) -> None:
        super().__init__(header, module)
        self._twins: dict[str, Operand] = {}
        self._counts: dict[str, int] = {}
        """Of the lanes that are set, for each `leading` mask."""

    def leading(self, count: Operand, lanes: int) -> Operand:
        mask = super().leading(count, lanes)
        self._counts[mask.name] = int(count.name)
        return mask

    def _fenced(self, wide: Operand) -> Operand:
        real = super().convert("bitcast", wide, _FLOATS[wide.element])
        real = self.call(real, f"llvm.arithmetic.fence.{real.suffix}", real)
        return super().convert("bitcast", real, wide.element)

    def widened(self, mask: Operand, element: str) -> Operand:
        twin = self._twins.get(mask.name)
        if twin is not None and twin.element == element:
            return twin
        wide = super().convert("sext", mask, element)
        return self._fenced(wide) if mask.name.startswith("%") else wide

    def narrowed(self, wide: Operand) -> Operand:
        mask = super().binary("icmp slt", wide, wide.literal(0))
        self._twins[mask.name] = wide
        return mask

    def _width(self, *masks: Operand) -> str | None:
        """That of the wide copies, if they agree."""
        widths = {self._twins[x.name].element for x in masks if x.name in self._twins}
        return widths.pop() if len(widths) == 1 else None

    def binary(self, instruction: str, a: Operand, b: Operand) -> Operand:
        width = self._width(a, b) if instruction in ("and", "or", "xor") else None
        a, b = self.alike(a, b)
        if width:
            return self.narrowed(
                super().binary(instruction, *(self.widened(x, width) for x in (a, b)))
            )
        result = super().binary(instruction, a, b)
        is_known = not {a.name[0], b.name[0]} & {"%"}
        if _is_mask(result) and a.element in _INTEGERS and not is_known:
            return self.narrowed(self.widened(result, _INTEGERS[a.element]))
        return result

    def select(self, test: Operand, a: Operand, b: Operand) -> Operand:
        if a.element == "i1" and (width := self._width(test, a, b)):
            a, b = self.alike(test, a, b)[1:]
            return self.narrowed(super().select(test, *(self.widened(x, width) for x in (a, b))))
        if (
            (width := self._width(test))
            and width == _INTEGERS.get(a.element)
            and _is_zero(a) != _is_zero(b)
        ):
            kept, mask = (b, self.negated(test)) if _is_zero(a) else (a, test)
            bits = self.convert("bitcast", self.spread(kept, test.lanes), width)
            return self.convert(
                "bitcast", self.binary("and", self.widened(mask, width), bits), a.element
            )
        return super().select(test, a, b)

    def convert(self, instruction: str, word: Operand, element: str) -> Operand:
        if instruction == "zext" and self._width(word) == element:
            return self.binary("sub", word.of(element), self._twins[word.name])
        if instruction == "uitofp" and self._width(word):
            return self.select(word, word.of(element).literal("1.0"), word.of(element))
        return super().convert(instruction, word, element)

    def any(self, mask: Operand) -> Operand:
        if (wide := self._twins.get(mask.name)) is None:
            return super().any(mask)
        while wide.lanes * int(wide.element[1:]) > 256:
            half = wide.lanes // 2
            first, second = (self._stretch(wide, start, half) for start in (0, half))
            wide = self.binary("or", first, second)
        return super().any(self.narrowed(wide))

    def _stretch(self, wide: Operand, start: int, lanes: int) -> Operand:
        wanted = range(start, start + lanes)
        picks = ", ".join(f"i32 {min(lane, wide.lanes - 1)}" for lane in wanted)
        shuffle = f"shufflevector {wide}, {wide.type} poison, <{lanes} x i32> <{picks}>"
        return self.make(wide._replace(lanes=lanes), shuffle)

    def gather(self, mask: Operand, like: Operand, base: Operand, positions: Operand) -> Operand:
        """LLVM would branch on each lane's mask."""
        positions, found = self.select(mask, positions, i64(0)), like._replace(name="poison")
        for lane in map(i64, range(like.lanes)):
            address = self.address(base, like.element, self.lane(positions, lane))
            one = self.load(like._replace(lanes=0), address)
            found = self.make(like, f"insertelement {found}, {one}, {lane}")
        return found

    def load_where(
        self, mask: Operand, other: Operand, base: Operand, position: Operand
    ) -> Operand:
        if position.lanes or not (count := self._counts.get(mask.name)):
            return super().load_where(mask, other, base, position)
        found = self.load(other._replace(lanes=count), self.address(base, other.element, position))
        return self.select(mask, self._stretch(found, 0, other.lanes), other)

    def store_where(self, mask: Operand, word: Operand, base: Operand, position: Operand) -> None:
        """A masked store is slow on such processors, and most masks are full."""
        if position.lanes:
            return super().store_where(mask, word, base, position)
        if count := self._counts.get(mask.name):
            address = self.address(base, word.element, position)
            return self.store(self._stretch(word, 0, count), address)
        partial = self.any(self.negated(mask))
        with self.when(partial):
            super().store_where(mask, word, base, position)
        with self.when(self.negated(partial)):
            self.store(word, self.address(base, word.element, position))

    def passed(self, mask: Operand) -> Operand:
        return self.widened(mask, "i64") if mask.lanes else mask

    def received(self, mask: Operand) -> Operand:
        return self.narrowed(mask) if mask.lanes else mask

    def variables(self, words: Sequence[Operand]) -> Variables:
        return _WideVariables(self, words)


class _WideVariables(Variables):
    code: WideMasks

    def __init__(self, code: WideMasks, types: Sequence[Operand]) -> None:
        super().__init__(code, [x.of("i64") if _is_mask(x) else x for x in types])
        self.types = types

    def set(self, words: Sequence[Operand], mask: Operand | None = None) -> None:
        wide = [
            self.code.widened(self.code.spread(word, like.lanes), "i64") if _is_mask(like) else word
            for like, word in zip(self.types, words, strict=True)
        ]
        super().set(wide, mask)

    def get(self) -> list[Operand]:
        pairs = zip(self.types, super().get(), strict=True)
        return [self.code.narrowed(word) if _is_mask(like) else word for like, word in pairs]
