"""Values, the nodes that compute them, and the regions that hold the nodes.

A region sees every value of the regions around it. Constants belong to no region.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stocc.errors import Source
from stocc.ir.types import FLOAT, DType, Shape, Type
from stocc.memory import demand_memory
from stocc.storage import Stored, made_by, stored_kind

if TYPE_CHECKING:
    import networkx

Operand: TypeAlias = "Value | float"


def _apply(op: str, *operands: Operand, **attrs: Any) -> Value:
    from stocc.ir.build import apply  # which is made of the classes below

    return apply(op, *operands, **attrs)


def _operator(op: str, swap: bool = False) -> Callable[[Value, Operand], Value]:
    return (lambda a, b: _apply(op, b, a)) if swap else (lambda a, b: _apply(op, a, b))


@stored_kind
class Value:
    """A parameter of a region, a result of a node, or a constant.

    Arithmetic on values adds nodes to the graph being built, so rules read like their formulas.
    `==` is identity; the comparison is `build.equal`.
    """

    __slots__ = ("constant", "name", "node", "type")
    __array_ufunc__ = None

    def __init__(self, type: Type, name: str = "") -> None:
        self.type = type
        self.name = name
        self.node: Node | None = None
        self.constant: NDArray[Any] | None = None

    @property
    def dtype(self) -> DType:
        return self.type.dtype

    @property
    def shape(self) -> Shape:
        return self.type.shape

    @property
    def size(self) -> int:
        return self.type.size

    @property
    def op(self) -> str:
        """The op that computes this value; empty for parameters and constants."""
        return self.node.op if self.node else ""

    @property
    def operands(self) -> tuple[Value, ...]:
        return self.node.inputs if self.node else ()

    @property
    def number(self) -> Any:
        """The Python number that this scalar constant is; None for any other value."""
        return None if self.constant is None or self.shape else self.constant.item()

    def equals(self, number: float) -> bool:
        """Whether this is that scalar constant."""
        return bool(self.number == number)

    def astype(self, dtype: DTypeLike) -> Value:
        dtype = np.dtype(dtype)
        return self if dtype == self.dtype else _apply("cast", self, dtype=dtype)

    __add__, __radd__ = _operator("add"), _operator("add", swap=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", swap=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", swap=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", swap=True)
    __floordiv__, __mod__ = _operator("floor_divide"), _operator("remainder")
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lshift__, __rshift__ = _operator("left_shift"), _operator("right_shift")
    __lt__, __gt__ = _operator("less"), _operator("less", swap=True)
    __le__, __ge__ = _operator("less_equal"), _operator("less_equal", swap=True)

    def __neg__(self) -> Value:
        return _apply("negative", self)

    def __invert__(self) -> Value:
        return _apply("not", self)

    def __abs__(self) -> Value:
        return _apply("absolute", self)

    def __bool__(self) -> bool:
        raise TypeError("a value of the graph has no truth while the graph is built")

    def __reduce__(self) -> tuple[Any, ...]:
        """Without its node, or pickling would recurse along the whole program."""
        if self.constant is None:
            return made_by(Value, self.type, self.name)
        return made_by(constant, self.constant)

    def __repr__(self) -> str:
        return f"<{self.name or self.op or self.constant}: {self.type}>"


@stored_kind
def constant(data: Any, dtype: DTypeLike | None = None) -> Value:
    """A constant. Equal scalars are one object, so identity compares them."""
    if type(data) in (int, bool) or (type(data) is float and (dtype is None or dtype is FLOAT)):
        array = np.array(data, dtype)
    else:
        if isinstance(data, np.ndarray):  # A program is traced twice, and each trace has a copy.
            demand_memory(2 * data.nbytes, "this constant array", "Use a smaller array.")
        with np.errstate(all="ignore"):
            array = np.array(data, dtype, order="C")
    return _constant(array) if array.shape else _scalar(array.dtype, array.tobytes())


@functools.lru_cache(maxsize=1 << 16)
def _scalar(dtype: DType, data: bytes) -> Value:
    return _constant(np.frombuffer(data, dtype).reshape(()))


def _constant(array: NDArray[Any]) -> Value:
    array.flags.writeable = False
    value = Value(Type(array.dtype, array.shape))
    value.constant = array
    return value


@dataclass(eq=False, repr=False)
class Node(Stored):
    op: str
    inputs: tuple[Value, ...]
    attrs: dict[str, Any]
    regions: tuple[Region, ...]
    results: tuple[Value, ...]
    source: Source | None

    @property
    def result(self) -> Value:
        (only,) = self.results
        return only

    def walk(self) -> Iterator[Node]:
        """This node and all that its regions hold."""
        return iter(_add_nodes([self], []))

    def reads(self) -> Iterator[Value]:
        """Every use of a value by this node or inside it."""
        for node in self.walk():
            yield from node.inputs
            for region in node.regions:
                yield from region.results


@dataclass(eq=False, repr=False)
class Region(Stored):
    params: tuple[Value, ...] = ()
    nodes: list[Node] = field(default_factory=list)
    results: tuple[Value, ...] = ()

    def walk(self) -> Iterator[Node]:
        return iter(_add_nodes(self.nodes, []))


def _add_nodes(nodes: list[Node], found: list[Node]) -> list[Node]:
    for node in nodes:
        found.append(node)
        for region in node.regions:
            _add_nodes(region.nodes, found)
    return found


@dataclass(eq=False, repr=False)
class Graph(Region):
    """A whole program. Its first parameter is the key of one sample's stream of draws."""

    name: str = "program"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for node in self.walk():
            for result in node.results:
                result.node = node

    def __repr__(self) -> str:
        from stocc.ir.printer import render

        return render(self)

    def to_networkx(self) -> networkx.DiGraph:
        """The flow of values, with `op`, `stochastic` and `line` on each node."""
        from stocc.ir.export import to_networkx

        return to_networkx(self)

    def to_dot(self) -> str:
        """The flow of values in Graphviz's language."""
        from stocc.ir.export import to_dot

        return to_dot(self)

    def _repr_svg_(self) -> str | None:
        from stocc.ir.export import to_svg

        return to_svg(self)
