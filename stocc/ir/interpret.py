"""The meaning of a graph, one sample at a time in NumPy.

This is the reference that tests hold the passes and the backend to; no call of a model runs it.
Draws must have been replaced by their samplers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.ops import growable
from stocc.ir.ops.structure import too_many_steps
from stocc.ir.registry import OPS
from stocc.settings import config


def interpret(graph: Graph, arguments: Sequence[Any]) -> list[Any]:
    pairs = zip(arguments, graph.params, strict=True)
    with np.errstate(all="ignore"):
        return _Interpreter().run(graph, [np.asarray(x, param.dtype)[()] for x, param in pairs])


class _Interpreter:
    def __init__(self) -> None:
        self.values: dict[Value, Any] = {}
        self.steps = 0

    def read(self, value: Value) -> Any:
        return self.values[value] if value.constant is None else value.constant[()]

    def run(self, region: Region, arguments: Sequence[Any] = ()) -> list[Any]:
        self.values.update(zip(region.params, arguments, strict=True))
        for node in region.nodes:
            results = self.evaluate(node, [self.read(value) for value in node.inputs])
            self.values.update(zip(node.results, results, strict=True))
        return [self.read(value) for value in region.results]

    def evaluate(self, node: Node, inputs: list[Any]) -> Sequence[Any]:
        match node.op:
            case "if":
                return self.run(node.regions[0 if inputs[0] else 1])
            case "loop":
                return self.loop(node, inputs[0], inputs[1:])
            case "tabulate":
                result = node.result
                items = [self.run(node.regions[0], [i])[0] for i in np.arange(result.size)]
                return [np.array(items, result.dtype).reshape(result.shape)]
            case "check" if not inputs[0]:
                raise node.attrs["complaint"].error(inputs[1:], node.source)
            case "new_run":
                self.steps = 0
                return []
            case "check" | "note":
                return []
        if growable.touches_growable(node):
            return [np.asarray(growable.evaluate(node, inputs), node.result.dtype)[()]]
        evaluate = OPS[node.op].evaluate
        if evaluate is None:
            raise TypeError(f"{node.op} has no meaning until a pass has replaced it")
        return [np.asarray(evaluate(*inputs, **node.attrs), node.result.dtype)[()]]

    def loop(self, node: Node, count: int, state: list[Any]) -> list[Any]:
        for index in range(count):
            self.steps += bool(node.attrs.get("limited"))
            if self.steps > config.max_steps:
                raise too_many_steps(config.max_steps, node.source)
            again, *state = self.run(node.regions[0], [np.int64(index), *state])
            if not again:
                break
        return state
