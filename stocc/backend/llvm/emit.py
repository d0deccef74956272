"""From loops over numbers to LLVM, with explicit vector lanes.

Where lanes disagree on a branch, each side runs under a mask, and only if some lane takes it. So a
value that is the same in all lanes can stay a plain number, and a branch on one a plain branch.
"""

from __future__ import annotations

import contextlib
import copy
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import NDArray

from stocc.backend.abi import CANCELLED, FINISHED, PARTS, Control, Job
from stocc.backend.llvm import blas
from stocc.backend.llvm.assembly import POINTER, Function, Operand, element_of, i64, number
from stocc.backend.llvm.headers import Headers
from stocc.backend.llvm.instructions import cast, instruction
from stocc.backend.llvm.masks import WideMasks
from stocc.backend.llvm.parallel_loops import FRAME, PART, TEAM, share
from stocc.backend.llvm.reduction import Group, in_memory, reduce_group
from stocc.backend.llvm.uniformity import varying_values
from stocc.backend.loops.dialect import lay_out
from stocc.backend.loops.elements import ELEMENT_LANES
from stocc.backend.optimize.decompositions import ROUTINES, routine, seldom_run
from stocc.ir.graph import Graph, Node, Region, Value, constant
from stocc.ir.ops.arrays import neutral
from stocc.ir.ops.growable import touches_growable
from stocc.ir.registry import OPS

_JOB, _CONTROL, _SCRATCH, _REPORT = (
    Operand("ptr", f"%{x}") for x in ("job", "control", "scratch", "report")
)
_ALWAYS = contextlib.nullcontext()
_ALL = Operand("i1", "true")
# Only with a frame pointer does LLVM align the vectors that it spills.
_FOOTER = """attributes #0 = { nounwind "frame-pointer"="all"
  "min-legal-vector-width"="512" "prefer-vector-width"="512" }
!0 = !{!"branch_weights", i32 1, i32 100000}"""


@dataclasses.dataclass(frozen=True)
class Module:
    text: str
    constants: list[NDArray[Any]]
    scratch: int
    """Bytes for each thread."""
    faults: list[Node]
    """The checks and limited loops, numbered from one."""
    notes: list[Node]
    """Their flags are the first words of the report; a fault's values follow."""


def emit(graph: Graph, lanes: int, is_avx512: bool) -> Module:
    """`lanes` is the number of samples that run side by side, if samples do."""
    return _Emitter(graph, lanes, is_avx512).module()


class _Emitter:
    def __init__(self, graph: Graph, lanes: int, is_avx512: bool) -> None:
        self.graph, self.sample_lanes = graph, lanes
        self.shared = {node for node in graph.walk() if _can_be_shared(node)}
        """The loops that threads share. There are none within one that they do."""
        scratch = "ptr %scratch" if self.shared else "ptr noalias %scratch"
        params = f"ptr noalias %job, ptr %control, {scratch}, ptr noalias %report, {TEAM}"
        writer = Function if is_avx512 else WideMasks
        self.code = self.kernel = writer(f"i32 @kernel({params}) #0")
        self.varying = varying_values(graph)
        self.fast_math = {
            x for node in graph.walk() if node.attrs.get("fast_math") for x in node.walk()
        }
        self.seldom = seldom_run(graph, bool(graph.nodes[-1].attrs.get("brief")))
        self.words: dict[Value, Operand] = {}
        self.in_a_row: dict[Value, Operand] = {}
        """For an integer that rises by one from lane to lane, its value in the first."""
        self.in_two_rows: dict[Value, list[Operand]] = {}
        """For a choice between two such integers: the test, and their values in the first lane."""
        self.mask = _ALL
        self.diverged = False
        """Whether lanes that are masked off have memory of their own to keep."""
        self.faults: list[Node] = []
        self.notes = [node for node in graph.walk() if node.op == "note"]
        reads = (x for node in graph.nodes for x in node.reads())
        self.constants = list(dict.fromkeys(x for x in reads if x.shape and x.constant is not None))
        buffers = [node.result for node in graph.walk() if node.op == "buffer"]
        self.headers = Headers(self.code, [x for x in buffers if x.type.grows])
        sizes = {
            x: x.size * x.dtype.itemsize * (lanes if x in self.varying else 1) for x in buffers
        } | dict.fromkeys(self.headers.of, 0)
        self.offsets, self.scratch = lay_out(graph, sizes)
        self.steps = self.code.variables([i64(0), i64(0)._replace(lanes=lanes)])
        """The steps of limited loops: those that any lane took, and each lane's own."""

    def module(self) -> Module:
        code = self.code
        for position, value in enumerate([*self.graph.params, *self.constants], len(Job)):
            self.words[value] = self.job(position, POINTER if value.shape else self.like(value))
        self.new_run()
        self.run(self.graph)
        code.on_leaving()
        code.do(f"ret i32 {FINISHED}")
        text = "\n\n".join([code.text(), *code.module.values(), _FOOTER])
        data = [x.constant for x in self.constants if x.constant is not None]
        return Module(text, data, self.scratch, self.faults, self.notes)

    def job(self, position: int, like: Operand | None = None) -> Operand:
        return self.code.load(like or i64(0), self.code.address(_JOB, "i64", i64(int(position))), 8)

    def like(self, value: Value) -> Operand:
        lanes = self.mask.lanes if value in self.varying else 0
        return Operand(element_of(value.dtype), "zeroinitializer", lanes)

    def word(self, value: Value) -> Operand:
        if value not in self.words and value.constant is not None:
            return number(value.constant, value.dtype)
        return self.words[value]

    def bind(self, values: Sequence[Value], words: Sequence[Operand]) -> None:
        self.words.update(zip(values, words, strict=True))

    def run(self, region: Region, *arguments: Operand) -> list[Operand]:
        self.bind(region.params[: len(arguments)], arguments)
        for node in region.nodes:
            inputs = [self.word(value) for value in node.inputs]
            if OPS[node.op].elementwise:
                self.elementwise(node, inputs)
            else:
                self.bind(node.results, getattr(self, f"_{node.op}")(node, *inputs) or ())
        return [self.word(value) for value in region.results]

    def elementwise(self, node: Node, inputs: list[Operand]) -> None:
        if node.op in ROUTINES:
            self.words[node.result] = self.routine(node, *inputs)
            return
        dtypes = node.inputs[-1].dtype, node.result.dtype
        fast_math = node in self.fast_math
        self.words[node.result] = instruction(self.code, node.op, inputs, *dtypes, fast_math)
        firsts = [self.in_a_row.get(x, word) for x, word in zip(node.inputs, inputs, strict=True)]
        rising = [x in self.in_a_row for x in node.inputs]
        shifted = (node.op == "add" and sum(rising) == 1) or (
            node.op == "subtract" and rising == [True, False]
        )
        if shifted and not any(first.lanes for first in firsts):
            self.in_a_row[node.result] = instruction(self.code, node.op, firsts, *dtypes)
        if node.op == "select" and rising == [False, True, True]:
            self.in_two_rows[node.result] = firsts
        for x, shift in zip(node.inputs, inputs[::-1], strict=True) if node.op == "add" else ():
            if x in self.in_two_rows and not shift.lanes:
                test, *starts = self.in_two_rows[x]
                moved = (self.code.binary("add", start, shift) for start in starts)
                self.in_two_rows[node.result] = [test, *moved]

    def routine(self, node: Node, operand: Operand) -> Operand:
        """It is told which lanes count, so that the others take it down no rare path."""
        code, inlined = self.code, node not in self.seldom
        symbol, how = (
            f"{node.op}.{operand.suffix}.{inlined:d}",
            "alwaysinline" if inlined else "noinline",
        )
        mask = code.passed(code.spread(self.mask if operand.lanes else _ALL, operand.lanes))
        if symbol not in code.module:
            params = operand._replace(name="%x"), mask._replace(name="%mask")
            header = f"internal {operand.type} @{symbol}({params[0]}, {params[1]}) {how} #0"
            graph, inner = routine(node.op, node.result.type, inlined), copy.copy(self)
            inner.code, inner.words = type(code)(header, code.module), {}
            inner.varying = {x for part in graph.walk() for x in part.results if operand.lanes}
            inner.seldom = seldom_run(graph, not inlined)
            inner.mask = inner.code.received(params[1])
            inner.code.do(f"ret {inner.run(graph, params[0])[0]}")
            code.module[symbol] = inner.code.text()
        return code.call(operand, symbol, operand, mask)

    @contextlib.contextmanager
    def masked(self, mask: Operand, diverged: bool = True) -> Iterator[None]:
        outer = self.mask, self.diverged
        self.mask, self.diverged = mask, diverged
        yield
        self.mask, self.diverged = outer

    def within_mask(self, flag: Operand) -> Operand:
        return self.code.binary("and", self.mask, flag) if flag.lanes else flag

    # Memory

    def _buffer(self, node: Node) -> list[Operand]:
        if node.result.type.grows:
            return [self.headers.of[node.result]]
        return [self.code.address(_SCRATCH, "i8", i64(self.offsets.get(node.result, 0)))]

    def _filled(self, node: Node, header: Operand) -> list[Operand]:
        return [self.headers.extent(header)]

    def _extend(self, node: Node, header: Operand, place: Operand) -> list[Operand]:
        return [self.headers.extend(header, place, node.inputs[0].dtype.itemsize)]

    def _resize(self, node: Node, header: Operand, extent: Operand) -> list[Operand]:
        return [self.headers.resize(header, extent, node.inputs[0].dtype.itemsize)]

    def _swap(self, node: Node, first: Operand, second: Operand) -> None:
        self.headers.swap(first, second)

    def place(
        self, node: Node, base: Operand, position: Operand
    ) -> tuple[Operand, Operand, Operand, bool]:
        """The type in memory, the base, the position, and whether masked lanes may reach it."""
        array, code, lanes = node.inputs[0], self.code, self.mask.lanes
        element = element_of(in_memory(array.dtype))
        scattered = bool(position.lanes)
        base = self.headers.data(base) if array.type.grows else base
        if array in self.varying:  # Each lane has its own, side by side with the others'.
            position = code.binary("mul", position, i64(lanes))
            if scattered:
                position = code.binary("add", position, code.lane_numbers(lanes))
        else:
            position = self.in_a_row.get(node.inputs[1], position)
        like = Operand(
            element, "zeroinitializer", lanes if scattered or array in self.varying else 0
        )
        return like, base, position, not scattered

    def _load(self, node: Node, base: Operand, position: Operand) -> list[Operand]:
        code, array = self.code, node.inputs[0]
        like, base, position, safe = self.place(node, base, position)
        if safe:
            found = code.load(like, code.address(base, like.element, position))
        elif node.inputs[1] in self.in_two_rows and array not in self.varying:
            (test, *starts), found = self.in_two_rows[node.inputs[1]], like
            for start, taken in zip(starts, (test, code.negated(test)), strict=True):
                found = code.load_where(code.binary("and", self.mask, taken), found, base, start)
        elif position.lanes and array.size and not array.type.grows:
            found = code.gather(self.mask, like, base, position)
        else:
            found = code.load_where(self.mask, like, base, position)
        return [cast(code, found, in_memory(node.result.dtype), node.result.dtype)]

    _fetch = _load

    def _store(self, node: Node, base: Operand, position: Operand, word: Operand) -> None:
        code, dtype = self.code, node.inputs[0].dtype
        like, base, position, safe = self.place(node, base, position)
        word = code.spread(cast(code, word, dtype, in_memory(dtype)), like.lanes)
        if not safe:
            return code.store_where(self.mask, word, base, position)
        address = code.address(base, like.element, position)
        if like.lanes and self.diverged:
            word = code.select(self.mask, word, code.load(like, address))
        code.store(word, address)

    def _gemm(self, node: Node, *operands: Operand) -> None:
        blas.multiply(self.code, node, *operands)

    # Effects

    def fail(
        self, node: Node, failing: Operand, values: Sequence[tuple[Value, Operand]] = ()
    ) -> None:
        code = self.code
        self.faults.append(node)
        with code.when(code.any(failing), rare=True):
            lane = i64(0)
            if failing.lanes:
                bits = code.bits(failing)
                lane = code.call(bits, f"llvm.cttz.{bits.element}", bits, Operand("i1", "false"))
            elif self.mask.lanes and any(word.lanes for _, word in values):
                bits = code.bits(self.mask)
                lane = code.call(bits, f"llvm.cttz.{bits.element}", bits, Operand("i1", "false"))
            for position, (value, word) in enumerate(values, len(self.notes)):
                shown = cast(code, code.lane(word, lane), value.dtype, in_memory(value.dtype))
                code.store(shown, code.address(_REPORT, "i64", i64(position)))
            code.leave(Operand("i32", str(len(self.faults))))

    def _check(self, node: Node, ok: Operand, *values: Operand) -> None:
        self.fail(
            node,
            self.within_mask(self.code.negated(ok)),
            list(zip(node.inputs[1:], values, strict=True)),
        )

    def _note(self, node: Node, happened: Operand) -> None:
        with self.code.when(self.code.any(self.within_mask(happened)), rare=True):
            self.code.store(i64(1), self.code.address(_REPORT, "i64", i64(self.notes.index(node))))

    def new_run(self, *_: Node) -> None:
        self.steps.set([i64(0), i64(0)])

    _new_run = new_run

    def count_step(self, node: Node) -> None:
        code, (total, own) = self.code, self.steps.get()
        stepping = self.mask if self.mask.lanes == own.lanes else _ALL
        total = code.binary("add", total, i64(1))
        own = code.binary("add", own, code.convert("zext", stepping, "i64"))
        self.steps.set([total, own])
        limit = self.job(Job.MAX_STEPS)
        with code.when(code.binary("icmp sgt", total, limit), rare=True):
            self.fail(node, code.binary("icmp sgt", own, limit))

    def poll(self) -> None:
        code = self.code
        address = code.address(_CONTROL, "i64", i64(Control.CANCEL.value))
        flag = code.make(i64(0), f"load atomic i64, {address} monotonic, align 8")
        with code.when(code.binary("icmp ne", flag, i64(0)), rare=True):
            code.leave(Operand("i32", str(CANCELLED)))

    # Control flow

    def _if(self, node: Node, test: Operand) -> list[Operand]:
        code, types = self.code, [self.like(x) for x in node.results]
        results = code.variables(types)
        results.set(types)
        for side, taken in zip(node.regions[::-1], (code.negated(test), test), strict=True):
            first = side is node.regions[1]  # It may write to every lane; the other overwrites.
            mask = self.within_mask(taken)
            guard = code.when(code.any(mask), rare=not first and bool(node.attrs.get("rare")))
            with guard if side.nodes else _ALWAYS, self.masked(mask) if test.lanes else _ALWAYS:
                results.set(self.run(side), None if first else taken)
        return results.get()

    def _loop(self, node: Node, count: Operand, *initial: Operand) -> list[Operand]:
        if node.attrs.get("lanes"):
            return self.along_lanes(node, count, initial)
        if node in self.shared and self.code is self.kernel and not self.mask.lanes:
            return self.in_parts(node, count, initial)
        code, (body,) = self.code, node.regions
        diverges = bool(count.lanes) or body.results[0] in self.varying
        first = code.binary("icmp slt", i64(0), count)
        first = code.binary("and", self.mask, first) if diverges else first
        state, progress = (
            code.variables([self.like(x) for x in node.results]),
            code.variables([i64(0), first]),
        )
        state.set(initial)
        progress.set([i64(0), first])
        head, after = code.label(), code.label()
        steps = self.steps.get() if node.attrs.get("dry") else None
        code.branch(code.any(first), head, after)
        code.start(head)
        index, active = progress.get()
        with self.masked(active) if diverges else _ALWAYS:
            if _may_be_long(node) and self.code is self.kernel:
                self.poll()
            if node.attrs.get("limited"):
                self.count_step(node)
            again, *updated = self.run(body, index, *state.get())
        state.set(updated, active if diverges else None)
        index = code.binary("add", index, i64(1))
        active = code.binary(
            "and", code.binary("and", active, again), code.binary("icmp slt", index, count)
        )
        progress.set([index, active])
        code.branch(code.any(active), head, after)
        code.start(after)
        if steps:  # They are counted again in the real run.
            self.steps.set(steps)
        return state.get()

    @contextlib.contextmanager
    def groups(
        self, index: Value, first: Operand, end: Operand, lanes: int, narrow: bool = False
    ) -> Iterator[Operand]:
        """Count from `first` to `end` with `index` in lanes. Yields the first lane's."""
        code = self.code
        # One group needs no loop, and LLVM then knows its mask.
        is_one = first == i64(0) and end.name.isdigit() and int(end.name) <= lanes
        with contextlib.nullcontext(first) if is_one else code.counting(first, end, lanes) as start:
            self.in_a_row[index] = start
            numbers = code.lane_numbers(lanes)
            self.words[index] = numbers if is_one else code.binary("add", start, numbers)
            compared = [self.words[index], end]
            if narrow and not is_one:  # Its mask is as wide as the numbers that it will select.
                left = code.call(end, "llvm.smin.i64", code.binary("sub", end, start), i64(lanes))
                compared = [code.convert("trunc", x, "i32") for x in (numbers, left)]
            mask = code.leading(end, lanes) if is_one else code.binary("icmp slt", *compared)
            with self.masked(mask, diverged=False):
                yield start

    def along_lanes(self, node: Node, count: Operand, initial: Sequence[Operand]) -> list[Operand]:
        code, op, (body,) = self.code, node.attrs["lanes"], node.regions
        starts = [self.word(constant(neutral(op, x.dtype), x.dtype)) for x in node.results]
        state = code.variables([start._replace(lanes=ELEMENT_LANES) for start in starts])
        state.set(starts)
        moved = (x.inputs[0] for x in body.walk() if x.op in ("load", "fetch", "store"))
        narrow = all(x.dtype.itemsize < 8 for x in moved)
        with self.groups(body.params[0], i64(0), count, ELEMENT_LANES, narrow):
            if node.attrs.get("whole") or (node.inputs[0].number or 1) % ELEMENT_LANES == 0:
                self.mask = code.spread(_ALL, ELEMENT_LANES)
            self.bind(body.params[1:], state.get())
            state.set(self.run(body)[1:], self.mask)
        return [
            self.combined(
                op, [total, *(code.lane(partial, i64(n)) for n in range(ELEMENT_LANES))], result
            )
            for total, partial, result in zip(initial, state.get(), node.results, strict=True)
        ]

    def in_parts(self, node: Node, count: Operand, initial: Sequence[Operand]) -> list[Operand]:
        """The body goes into a function, with a frame for what it reads and for its sums."""
        code, op, (body,), outer = self.code, node.attrs["team"], node.regions, dict(self.words)
        read = [x for x in dict.fromkeys(node.reads()) if x in outer]
        frame = code.variable(Operand(f"[{len(read) + PARTS * len(initial)} x i64]", ""))
        for slot, x in enumerate(read):
            code.store(outer[x], code.address(frame, "i64", i64(slot)))

        def sums(code: Function, frame: Operand, part: Operand) -> list[Operand]:
            first = code.address(frame, f"[{len(initial)} x i64]", part)
            return [code.address(first, "i64", i64(len(read) + n)) for n in range(len(initial))]

        name = f"part.{len(code.module)}.{code.label()}"
        self.code = own = type(code)(f"internal void @{name}({FRAME}, {PART}) #0", code.module)
        for slot, x in enumerate(read):
            self.words[x] = own.load(outer[x], own.address(FRAME, "i64", i64(slot)))
        state = own.variables(initial)
        state.set([self.word(constant(neutral(op, x.dtype), x.dtype)) for x in node.results])
        first, end = (
            own.binary("sdiv", own.binary("mul", n, count), i64(PARTS))
            for n in (PART, own.binary("add", PART, i64(1)))
        )
        with own.counting(first, end) as index:
            state.set(self.run(body, index, *state.get())[1:])
        for word, address in zip(state.get(), sums(own, FRAME, PART), strict=True):
            own.store(word, address)
        own.do("ret void")
        self.code, self.words, code.module[name] = code, outer, own.text()

        share(code, name, frame)
        parts = zip(*(sums(code, frame, i64(part)) for part in range(PARTS)), strict=True)
        return [
            self.combined(op, [total, *(code.load(total, x) for x in addresses)], result)
            for total, addresses, result in zip(initial, parts, node.results, strict=True)
        ]

    def combined(self, op: str, words: list[Operand], result: Value) -> Operand:
        if len(words) == 1:
            return words[0]
        halves = words[: len(words) // 2], words[len(words) // 2 :]
        a, b = (self.combined(op, half, result) for half in halves)
        extreme = {"minimum": "min", "maximum": "max"}.get(op)
        joint = instruction(self.code, extreme or op, [a, b], result.dtype, result.dtype)
        if extreme and result.dtype.kind == "f":
            return self.code.select(self.code.binary("fcmp uno", b, b), b, joint)
        return joint

    def _samples(self, node: Node) -> None:
        code, (body,) = self.code, node.regions
        samples, size, keep = map(self.job, (Job.SAMPLES, Job.BLOCK, Job.KEEP))
        with code.counting(i64(0), samples):  # There are no more blocks than samples.
            address = code.address(_CONTROL, "i64", i64(Control.NEXT_BLOCK.value))
            block = code.make(i64(0), f"atomicrmw add {address}, i64 1 monotonic")
            first = code.binary("mul", block, size)
            with code.when(code.binary("icmp sge", first, samples)):
                code.leave(Operand("i32", str(FINISHED)))
            end = code.call(first, "llvm.smin.i64", code.binary("add", first, size), samples)
            lanes = self.sample_lanes if node.attrs["across"] else 0
            counting = self.groups(body.params[0], first, end, lanes) if lanes else None
            with counting or code.counting(first, end) as start:
                self.words.setdefault(body.params[0], start)
                self.poll()
                self.new_run()
                sources, left = self.run(body), code.binary("sub", end, start)
                count = code.call(first, "llvm.smin.i64", left, i64(lanes or 1))
                fresh = code.convert("zext", code.binary("icmp eq", start, first), "i64")
                self.hand_over(body.results, sources, Group(count, keep, start, block, fresh))

    def hand_over(self, results: Sequence[Value], sources: Sequence[Operand], group: Group) -> None:
        first = len(Job) + len(self.graph.params) + len(self.constants)
        for position, (result, source) in enumerate(zip(results, sources, strict=True), first):
            lanes = self.sample_lanes if result in self.varying else 0
            reduce_group(self.code, result.type, lanes, source, self.job(position, POINTER), group)


def _can_be_shared(node: Node) -> bool:
    """Not if a step has memory of its own, or anything to report."""
    return "team" in node.attrs and not any(
        x.op in ("buffer", "check", "note") or x.attrs.get("limited") or touches_growable(x)
        for x in node.walk()
    )


def _may_be_long(node: Node) -> bool:
    count = node.inputs[0].number
    nested = any(inner.op == "loop" for inner in node.regions[0].walk())
    return count is None or count > 4096 or nested
