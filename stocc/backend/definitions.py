"""Spelling out composite ops, until only machine instructions and outside calls are left."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from stocc.ir.build import Builder, apply
from stocc.ir.graph import Graph, Region, Value
from stocc.ir.ops import OPS
from stocc.ir.types import FLOAT, FLOAT32, Type
from stocc.passes.rewrite import Rewriter


def expand_definitions(graph: Graph, elementwise: bool) -> Graph:
    """Those of the elementwise ops, or those of the others, which come before arrays are loops."""
    return Rewriter()(graph, _Expander(elementwise))


class _Expander(Builder):
    def __init__(self, elementwise: bool) -> None:
        super().__init__()
        self.elementwise = elementwise

    def emit(
        self,
        op: str,
        inputs: Sequence[Value],
        attrs: dict[str, Any],
        types: Sequence[Type],
        regions: Sequence[Region] = (),
    ) -> tuple[Value, ...]:
        facts = OPS[op]
        if facts.elementwise != self.elementwise:
            return super().emit(op, inputs, attrs, types, regions)
        if facts.outside and types[0].dtype == FLOAT32:
            return (apply(op, *(x.astype(FLOAT) for x in inputs)).astype(FLOAT32),)
        if facts.definition:
            return (facts.definition(*inputs),)
        return super().emit(op, inputs, attrs, types, regions)
