"""DiCE (Foerster et al., 2018): a surrogate whose derivatives, of any order, have the right means.

Each scored draw has a likelihood ratio: 1, with the derivatives of its density. A cost c becomes

    c + (c - b) · (box - 1),

where the box is the product of the ratios of the draws that influence it, and b is its mean at this
step of the loops around it. That is a baseline for each of those draws, at every order. In a loop
whose length is random, whether a cost comes at all depends on the draws. There each step has the
baseline of its own draws instead: the mean cost still to come, times the change of the box. Each
element of a cost gets only its own row of an array of draws, if it has one.

The means come from a pilot, which is the same program with sums for results.
"""

import functools
import math
import operator
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from stocc.ir import shaping
from stocc.ir.build import Builder, apply, as_value, broadcast, builder, full, hold, minimum, where
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.registry import OPS
from stocc.ir.types import FLOAT, Type
from stocc.laws.law import DiscreteLaw
from stocc.passes.analysis.costs import Cost, Costs
from stocc.passes.analysis.influence import Influence
from stocc.passes.analysis.ranges import Ranges
from stocc.passes.analysis.rows import rows_of
from stocc.passes.rewrite import fresh
from stocc.passes.shadows import Shadows

_MOST_METERS = 16
_MOST_MEANS, _STEPS_WITHOUT_BOUND = 1 << 14, 256


class Meter(NamedTuple):
    """The running product of these draws' ratios, since the start of the run or of a step."""

    draws: frozenset[Node]
    loop: Node | None
    axes: tuple[int, ...] = ()
    """If it is of one array of draws, and has a product for each row along these axes."""

    def start(self, in_logs: bool) -> Value:
        shape = next(iter(self.draws)).result.shape
        return full(Type(FLOAT, tuple(shape[axis] for axis in self.axes)), -0.0 if in_logs else 1)


class Table(NamedTuple):
    """A cost's means. Each loop around it has an axis, of at most as many rows as it has steps."""

    cost: Cost
    loops: tuple[Node, ...]
    rows: tuple[int, ...]

    @property
    def type(self) -> Type:
        return Type(FLOAT, (math.prod(self.rows), *self.cost.value.shape))


class Surrogate:
    def __init__(
        self, graph: Graph, draws: Sequence[Node], baselines: bool, rare_jumps: object, order: int
    ) -> None:
        """A draw is left to the method `rare_jumps`, if given, whenever it has a rare outcome."""
        self.graph, self.draws, self.rare_jumps = graph, set(draws), rare_jumps
        self.in_logs = order == 2
        """Whether meters add logarithms. Those have few mixed terms, where a product has all. At
        higher orders their terms would cancel, with a loss of digits."""
        self.influence, self.ranges = Influence(graph, self.draws), Ranges(graph)
        self.rows = rows_of(graph, draws)
        found = Costs(graph, self.influence, self.rows)
        self.sums, self.costs = found.sums, found.costs
        self.meters = {value: self._meters(cost) for value, cost in self.costs.items()}
        if len(set().union(*self.meters.values())) > _MOST_METERS:
            self.meters = {value: [Meter(frozenset(draws), None)] for value in self.costs}
        self.tables = {x: self._table(cost) for x, cost in self.costs.items() if baselines}

    def _around(self, cost: Cost) -> tuple[Node, ...]:
        return (*self.influence.loops[cost.value], *filter(None, [cost.loop]))

    def _meters(self, cost: Cost) -> list[Meter]:
        """A draw counts from the step of the innermost loop whose earlier steps do not matter."""
        scopes: dict[Node | None, set[Node]] = {}
        by_rows = []
        for draw in (x for x in self.graph.walk() if any(cause.draw is x for cause in cost.causes)):
            scope = None
            for loop in self._around(cost):
                if loop not in self.influence.loops[draw] or (draw, loop) in cost.causes:
                    break
                scope = loop
            if draw in self.rows and not cost.loop and (axes := self.rows[draw].axes(cost.value)):
                by_rows.append(Meter(frozenset([draw]), scope, axes))
            else:
                scopes.setdefault(scope, set()).add(draw)
        return [*by_rows, *(Meter(frozenset(draws), loop) for loop, draws in scopes.items())]

    def steps(self, loop: Node) -> int | None:
        count = self.ranges.of(loop.inputs[0])
        return max(count.high, 1) if count.base is None and count.high < 2**31 else None

    def _table(self, cost: Cost) -> Table:
        loops, room, rows = self._around(cost), _MOST_MEANS / max(cost.value.size, 1), list[int]()
        for left, loop in zip(range(len(loops), 0, -1), loops[::-1], strict=True):
            rows.insert(
                0, max(min(self.steps(loop) or _STEPS_WITHOUT_BOUND, int(room ** (1 / left))), 1)
            )
            room /= rows[0]
        return Table(cost, loops, tuple(rows))

    def objective(self) -> Graph:
        """After its own parameters it takes, for each table, the mean cost; and for one of a loop
        with random length also the mean cost to come. With rare jumps, it takes last what counts
        as rare.
        """
        given = {
            value: [Value(table.type, "baseline") for _ in range(2 if table.cost.loop else 1)]
            for value, table in self.tables.items()
        }
        params, rarity = fresh(self.graph.params), Value(Type(FLOAT), "rarity")
        more = [*(x for own in given.values() for x in own), *[rarity] * bool(self.rare_jumps)]
        made = Graph((*params, *more), name=self.graph.name)
        with Builder().inside(made):
            boxer = _Boxer(self, given, rarity)
            pairs = zip(boxer.run(self.graph, *params), self.graph.results, strict=True)
            made.results = tuple(boxer.corrected(new, old) for new, old in pairs)
        return made

    @property
    def divides(self) -> bool:
        """Whether some result was taken apart."""
        parts = self.sums - {x for x, cost in self.costs.items() if cost.base is None}
        return not parts.isdisjoint(self.graph.results)

    def pilot(self) -> Graph:
        """It returns, for each table, the sum of the cost in each row, and how often it came."""
        made = Graph(fresh(self.graph.params), name=self.graph.name)
        with Builder().inside(made):
            (recorder := _Recorder(self)).run(self.graph, *made.params)
            made.results = tuple(recorder.carried)
        return made


class _Walker(Shadows):
    """Copies the program, and stops at each cost."""

    def __init__(
        self, plan: Surrogate, accompanied: set[Value], state: dict[Hashable, Value]
    ) -> None:
        super().__init__(accompanied)
        self.plan, self.keys, self.carried = plan, list(state), list(state.values())
        self.indices: dict[Node, Value] = {}
        self.bodies = {x.regions[0]: x for x in plan.graph.walk() if x.op == "loop"}

    def __getitem__(self, key: Hashable) -> Value:
        return self.carried[self.keys.index(key)]

    def __setitem__(self, key: Hashable, new: Value) -> None:
        self.carried = [
            new if own == key else x for own, x in zip(self.keys, self.carried, strict=True)
        ]

    def carries(self, node: Node) -> bool:
        return True  # What stays as it is will be simplified away.

    def gain(self, value: Value, base: Value | None) -> Value:
        total = self.copy_of(value).astype(FLOAT)
        return total if base is None else total - self.copy_of(base).astype(FLOAT)

    def row(self, table: Table, first_step: bool = False) -> Value:
        row = as_value(0)
        for loop, rows in zip(table.loops, table.rows, strict=True):
            own, steps = loop is table.cost.loop, self.plan.steps(loop)
            index = as_value(0) if own and first_step else self.indices[loop]
            spread = steps and steps > rows and not own
            row = row * rows + (
                index * rows // steps if steps and spread else minimum(index, rows - 1)
            )
        return row

    def begin(self, loop: Node) -> None:
        """At the start of a step."""

    def meet(self, cost: Cost, amount: Value) -> None:
        raise NotImplementedError

    def meet_step(self, cost: Cost, amount: Value, start: Sequence[Value]) -> None:
        """`start` is the carried state with which the step began."""
        raise NotImplementedError

    def _meet_among(self, values: Sequence[Value]) -> None:
        for cost in (self.plan.costs[x] for x in values if x in self.plan.costs):
            if cost.loop is None:
                self.meet(cost, self.gain(cost.value, cost.base))

    def run(self, old: Region, *arguments: Value) -> tuple[Value, ...]:
        if old not in self.bodies:
            return super().run(old, *arguments)
        loop = self.bodies[old]
        self.copies.update(zip(old.params, arguments, strict=True))
        self.indices[loop] = arguments[0]
        self.begin(loop)
        self._meet_among(old.params)
        start, results = self.carried, super().run(old, *arguments)
        for i, result in enumerate(loop.results, 1):
            if result in self.plan.costs and self.plan.costs[result].loop:
                self.meet_step(
                    self.plan.costs[result], self.gain(old.results[i], old.params[i]), start
                )
        return results

    def copied(self, node: Node) -> Sequence[Value]:
        return self.control_flow(node) if node.regions else super().node(node)

    def node(self, node: Node) -> Sequence[Value]:
        results = self.copied(node)
        self.copies.update(zip(node.results, results, strict=True))
        self._meet_among(node.results)
        return results


class _Recorder(_Walker):
    def __init__(self, plan: Surrogate) -> None:
        state: dict[Hashable, Value] = {}
        for value, table in plan.tables.items():
            state[value, "sum"], state[value, "count"] = (
                full(table.type),
                full(Type(FLOAT, table.type.shape[:1])),
            )
        super().__init__(plan, set(), state)

    def meet(self, cost: Cost, amount: Value, count: Value | float = 1.0) -> None:
        row = self.row(self.plan.tables[cost.value])
        for key, more in (((cost.value, "sum"), amount), ((cost.value, "count"), count)):
            self[key] = shaping.with_row(self[key], row, shaping.row(self[key], row) + more)

    def meet_step(self, cost: Cost, amount: Value, start: Sequence[Value]) -> None:
        assert cost.loop
        # The last row takes the costs of all later steps, and counts only the runs that reach it.
        self.meet(cost, amount, self.indices[cost.loop] < self.plan.tables[cost.value].rows[-1])


class _Boxer(_Walker):
    """A sum's shadow is its correction, which is zero but for its derivatives."""

    def __init__(self, plan: Surrogate, baselines: dict[Value, list[Value]], rarity: Value) -> None:
        state: dict[Hashable, Value] = {
            x: x.start(plan.in_logs) for own in plan.meters.values() for x in own
        }
        state |= {x: self.alone(x) for x, cost in plan.costs.items() if cost.loop}
        super().__init__(plan, plan.sums - plan.costs.keys(), state)
        self.baselines = baselines
        self.rarity = rarity

    def alone(self, value: Value) -> Value:
        return full(Type(FLOAT, value.shape), -0.0)

    def beside(self, value: Value) -> Value:
        return self.shadows[value] if value in self.plan.sums else self.alone(value)

    def corrected(self, new: Value, old: Value) -> Value:
        exact = new if new.dtype.kind == "f" else new.astype(FLOAT)
        return apply("straight", exact, exact + self.beside(old).astype(exact.dtype))

    def box(self, meters: Sequence[Meter], state: Sequence[Value] | None = None) -> Value:
        readings = [(state or self.carried)[self.keys.index(x)] for x in meters]
        if self.plan.in_logs and readings:
            return apply("magic_box", functools.reduce(operator.add, readings))
        return functools.reduce(operator.mul, readings, as_value(1.0))

    def baseline(self, cost: Cost, which: int = 0, first_step: bool = False) -> Value:
        if cost.value not in self.baselines:
            return as_value(0.0)
        row = self.row(self.plan.tables[cost.value], first_step)
        return shaping.row(self.baselines[cost.value][which], row)

    def begin(self, loop: Node) -> None:
        for meter in self.keys:
            if isinstance(meter, Meter) and meter.loop is loop:
                self[meter] = meter.start(self.plan.in_logs)

    def meet(self, cost: Cost, amount: Value) -> None:
        meters = self.plan.meters[cost.value]
        box = self.box([x for x in meters if not x.axes])
        for meter in (x for x in meters if x.axes):
            (draw,) = meter.draws
            box = box * self.plan.rows[draw].taken(self.box([meter]), cost.value, self.copy_of)
        correction = (amount - self.baseline(cost)) * (box - 1)
        self.shadows[cost.value] = (
            correction if cost.base is None else self.beside(cost.base) + correction
        )

    def _lasting(self, cost: Cost) -> list[Meter]:
        return [meter for meter in self.plan.meters[cost.value] if meter.loop is not cost.loop]

    def meet_step(self, cost: Cost, amount: Value, start: Sequence[Value]) -> None:
        before, after = self.box(self._lasting(cost), start), self.box(self._lasting(cost))
        box = self.box(self.plan.meters[cost.value])
        baselines = self.baseline(cost, 1) * (before - after) + self.baseline(cost) * (after - box)
        self[cost.value] = self[cost.value] + (amount * (box - 1) + baselines)

    def copied(self, node: Node) -> Sequence[Value]:
        if node in self.plan.draws:
            return self._scored(node)
        stepwise = [x for x in map(self.plan.costs.get, node.results) if x and x.loop]
        for cost in stepwise:
            assert cost.base is not None
            to_come = self.baseline(cost, 1, first_step=True)
            self[cost.value] = self.beside(cost.base) - to_come * (
                self.box(self._lasting(cost)) - 1
            )
        results = super().copied(node)
        self.shadows.update((cost.value, self[cost.value]) for cost in stepwise)
        if not node.regions and node.results and node.result in self.accompanied:
            self.shadows[node.result] = broadcast(self._linear(node), node.result.shape)
        return results

    def _linear(self, node: Node) -> Value:
        if node.op == "cast":
            return self.beside(node.inputs[0])
        operands = self.inputs(node)
        scales = node.op in ("multiply", "divide", "matmul")
        for i in range(len(operands)) if scales else OPS[node.op].smooth_operands(len(operands)):
            is_factor = scales and node.inputs[i] not in self.plan.sums
            operands[i] = operands[i].astype(FLOAT) if is_factor else self.beside(node.inputs[i])
        return apply(node.op, *operands, **node.attrs)

    def _scored(self, node: Node) -> Sequence[Value]:
        law, (counters, *parameters) = node.attrs["law"], self.inputs(node)
        if self.plan.rare_jumps and isinstance(law, DiscreteLaw) and "method" not in node.attrs:
            (*counts, p), rare = parameters, law.is_rare(self.rarity, *parameters)
            operands = [counters, *counts, where(rare, p, hold(p))]
            attrs = node.attrs | {"method": self.plan.rare_jumps, "seldom": True}
            (draw,) = builder().emit("draw", operands, attrs, [node.result.type])
            parameters[-1] = where(rare, 0.5, p)
        else:
            (draw,) = self.held(node)
            if isinstance(law, DiscreteLaw):
                parameters[-1] = law.within_range(parameters[-1])

        def advanced(reading: Value, axes: tuple[int, ...]) -> Value:
            if not (axes or self.plan.in_logs):
                return reading * as_value(law.likelihood_ratio(draw, *parameters))
            others = [axis for axis in range(len(draw.shape)) if axis not in axes]
            each = broadcast(law.log_density(draw, *parameters), draw.shape)
            turned = shaping.transpose(each, [*axes, *others])
            total = shaping.reduce("add", turned, len(others))
            return reading + total if self.plan.in_logs else reading * apply("magic_box", total)

        for meter in self.keys:
            if isinstance(meter, Meter) and node in meter.draws:
                self[meter] = advanced(self[meter], meter.axes)
        return [draw]
