"""Writing LLVM's text: typed operands, instructions and blocks.

Nothing of the user's goes into the text, not even a name.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from stocc.ir.types import BOOL, FLOAT, FLOAT32, DType


class Operand(NamedTuple):
    """An operand: one number, or with `lanes` a vector of them."""

    element: str
    name: str
    lanes: int = 0

    @property
    def type(self) -> str:
        return f"<{self.lanes} x {self.element}>" if self.lanes else self.element

    @property
    def suffix(self) -> str:
        """The type, as the name of an intrinsic has it."""
        scalar = {"double": "f64", "float": "f32", "ptr": "p0"}.get(self.element, self.element)
        return f"v{self.lanes}{scalar}" if self.lanes else scalar

    def of(self, element: str) -> Operand:
        """The type with these lanes and that element."""
        return Operand(element, "zeroinitializer", self.lanes)

    def literal(self, text: object) -> Operand:
        name = f"splat ({self.element} {text})" if self.lanes else str(text)
        return Operand(self.element, name, self.lanes)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"


@functools.cache
def element_of(dtype: DType) -> str:
    return {BOOL: "i1", FLOAT: "double", FLOAT32: "float"}.get(dtype, f"i{8 * dtype.itemsize}")


def number(value: Any, dtype: DType) -> Operand:
    if dtype.kind == "f":
        text = f"0x{struct.unpack('Q', struct.pack('d', float(value)))[0]:016X}"
    else:
        text = str(int(value.astype(f"i{dtype.itemsize}") if dtype.kind == "u" else value))
    return Operand(element_of(dtype), text)


def i64(value: int) -> Operand:
    return Operand("i64", str(value))


POINTER, VOID = Operand("ptr", "null"), Operand("void", "")


class Function:
    """One function, and the declarations that it needs."""

    converts_vectors = True
    """Whether the processor can turn a vector of 64-bit integers into floats."""

    def __init__(self, header: str, module: dict[str, str] | None = None) -> None:
        self.module: dict[str, str] = {} if module is None else module
        self.header = header
        self.lines: list[str] = []
        self.entry: list[str] = []
        self.block = "entry"
        self.on_leaving: Callable[[], object] = lambda: None
        self._numbers = itertools.count()

    def text(self) -> str:
        return "\n".join([f"define {self.header} {{", "entry:", *self.entry, *self.lines, "}"])

    def do(self, instruction: str) -> None:
        self.lines.append(f"  {instruction}")

    def make(self, like: Operand, instruction: str) -> Operand:
        name = f"%v{next(self._numbers)}"
        self.lines.append(f"  {name} = {instruction}")
        return Operand(like.element, name, like.lanes)

    def variable(self, like: Operand) -> Operand:
        """A slot on the stack, which LLVM turns into a register."""
        slot = Operand("ptr", f"%v{next(self._numbers)}")
        self.entry.append(f"  {slot.name} = alloca {like.type}")
        return slot

    def call(self, like: Operand, name: str, *arguments: Operand) -> Operand:
        types = ", ".join(argument.type for argument in arguments)
        self.module.setdefault(name, f"declare {like.type} @{name}({types}) nounwind")
        instruction = f"call {like.type} @{name}({', '.join(map(str, arguments))})"
        if like is VOID:
            self.do(instruction)
            return VOID
        return self.make(like, instruction)

    # Numbers and vectors

    def spread(self, word: Operand, lanes: int) -> Operand:
        """The same number in every lane."""
        if word.lanes or not lanes:
            return word
        vector = Operand(word.element, word.name, lanes)
        if not word.name.startswith("%"):
            return vector.literal(word.name)
        first = self.make(vector, f"insertelement {vector.type} poison, {word}, i32 0")
        return self.make(vector, f"shufflevector {first}, {vector.type} poison, {vector.of('i32')}")

    def alike(self, *words: Operand) -> list[Operand]:
        lanes = max([word.lanes for word in words])
        return [self.spread(word, lanes) for word in words]

    def binary(self, instruction: str, a: Operand, b: Operand) -> Operand:
        a, b = self.alike(a, b)
        return self.make(a.of("i1") if "cmp" in instruction else a, f"{instruction} {a}, {b.name}")

    def select(self, test: Operand, a: Operand, b: Operand) -> Operand:
        *_, a, b = self.alike(test, a, b) if test.lanes else self.alike(a, b)
        return self.make(a, f"select {test}, {a}, {b}")

    def convert(self, instruction: str, word: Operand, element: str) -> Operand:
        return self.make(word.of(element), f"{instruction} {word} to {word.of(element).type}")

    def negated(self, flag: Operand) -> Operand:
        return self.binary("xor", flag, flag.literal("true"))

    def lane(self, word: Operand, index: Operand) -> Operand:
        return (
            self.make(word._replace(lanes=0), f"extractelement {word}, {index}")
            if word.lanes
            else word
        )

    def lane_numbers(self, lanes: int) -> Operand:
        return Operand("i64", f"<{', '.join(f'i64 {n}' for n in range(lanes))}>", lanes)

    def leading(self, count: Operand, lanes: int) -> Operand:
        """The mask of so many lanes from the first on, for a constant `count`."""
        return self.binary("icmp slt", self.lane_numbers(lanes), count)

    def bits(self, mask: Operand) -> Operand:
        return self.make(Operand(f"i{mask.lanes}", ""), f"bitcast {mask} to i{mask.lanes}")

    def any(self, mask: Operand) -> Operand:
        return (
            self.binary("icmp ne", bits := self.bits(mask), bits.literal(0)) if mask.lanes else mask
        )

    def passed(self, mask: Operand) -> Operand:
        """A mask in the form in which another function takes it."""
        return mask

    def received(self, mask: Operand) -> Operand:
        return mask

    # Memory

    def address(self, base: Operand, element: str, offset: Operand) -> Operand:
        return self.make(offset.of("ptr"), f"getelementptr {element}, {base}, {offset}")

    def load(self, like: Operand, address: Operand, alignment: int = 1) -> Operand:
        return self.make(like, f"load {like.type}, {address}, align {alignment}")

    def store(self, word: Operand, address: Operand, alignment: int = 1) -> None:
        self.do(f"store {word}, {address}, align {alignment}")

    def load_where(
        self, mask: Operand, other: Operand, base: Operand, position: Operand
    ) -> Operand:
        """From each lane's position, or from one on. Lanes that are masked off touch no memory."""
        address = self.address(base, other.element, position)
        name = (
            f"llvm.masked.{'gather' if address.lanes else 'load'}.{other.suffix}.{address.suffix}"
        )
        return self.call(other, name, address, Operand("i32", "1"), mask, other)

    def gather(self, mask: Operand, like: Operand, base: Operand, positions: Operand) -> Operand:
        """Lanes that are masked off may get the array's first element."""
        return self.load_where(mask, like, base, positions)

    def store_where(self, mask: Operand, word: Operand, base: Operand, position: Operand) -> None:
        address = self.address(base, word.element, position)
        name = (
            f"llvm.masked.{'scatter' if address.lanes else 'store'}.{word.suffix}.{address.suffix}"
        )
        self.call(VOID, name, word, address, Operand("i32", "1"), mask)

    # Control flow

    def label(self) -> str:
        return f"b{next(self._numbers)}"

    def start(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    def branch(self, test: Operand, if_true: str, if_false: str, rare: bool = False) -> None:
        self.do(f"br {test}, label %{if_true}, label %{if_false}" + ", !prof !0" * rare)

    @contextlib.contextmanager
    def when(self, test: Operand, rare: bool = False) -> Iterator[None]:
        inside, after = self.label(), self.label()
        self.branch(test, inside, after, rare)
        self.start(inside)
        yield
        self.do(f"br label %{after}")
        self.start(after)

    def leave(self, status: Operand) -> None:
        self.on_leaving()
        self.do(f"ret {status}")
        self.start(self.label())

    @contextlib.contextmanager
    def counting(self, first: Operand, end: Operand, step: int = 1) -> Iterator[Operand]:
        """`for index in range(first, end, step)`."""
        slot, head = self.variable(first), self.label()
        self.store(first, slot)
        self.do(f"br label %{head}")
        self.start(head)
        index, inside, after = self.load(first, slot), self.label(), self.label()
        self.branch(self.binary("icmp slt", index, end), inside, after)
        self.start(inside)
        yield index
        self.store(self.binary("add", index, i64(step)), slot)
        self.do(f"br label %{head}")
        self.start(after)

    def variables(self, words: Sequence[Operand]) -> Variables:
        return Variables(self, words)


class Variables:
    """Slots for values that flow out of a branch, or round a loop."""

    def __init__(self, code: Function, types: Sequence[Operand]) -> None:
        self.code = code
        self.slots = [(like, code.variable(like)) for like in types]

    def set(self, words: Sequence[Operand], mask: Operand | None = None) -> None:
        for (like, slot), word in zip(self.slots, words, strict=True):
            word = self.code.spread(word, like.lanes)
            self.code.store(
                word if mask is None else self.code.select(mask, word, self.code.load(like, slot)),
                slot,
            )

    def get(self) -> list[Operand]:
        return [self.code.load(like, slot) for like, slot in self.slots]
