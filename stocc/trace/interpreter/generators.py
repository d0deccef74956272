"""Generators that are suspended at each `yield`, for consumers that take one item at a time.

The place of the last `yield` is a variable of the frame, and so is the position of each `for` loop
around it. They are merged like any others, so a generator can be resumed in a branch or a loop.
"""

import ast
import functools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from stocc.ir.graph import Region
from stocc.trace.flow.branching import Truth, attempt, branch, choose, negated, spread, unwrapped
from stocc.trace.flow.exceptions import caught
from stocc.trace.flow.termination import note_gap
from stocc.trace.interpreter import iteration, iterators
from stocc.trace.interpreter.frames import Frame, present, yields
from stocc.trace.interpreter.statements import EXITS, RESULT, Statements
from stocc.trace.interpreter.truth import truth
from stocc.trace.state.callbacks import call
from stocc.trace.state.recording import Raised, raised, recording, refusal
from stocc.trace.state.values import UNUSED

_PLACE, _FOUND = "place'", "found'"
_START, _END = "start", "end"


class _Rest(ast.stmt):
    """The remaining statements of a loop's step, and then its remaining steps."""

    def __init__(self, loop: ast.For | ast.While, statements: list[ast.stmt]) -> None:
        self.loop, self.statements, self.lineno = loop, statements, loop.lineno


class Suspended(iterators.Once):
    def __init__(self, frame: Frame) -> None:
        super().__init__()
        self.frame = frame
        self.running = False
        self.continuations: dict[str, list[ast.stmt]] = {_END: []}
        body = frame.closure.definition.body
        assert isinstance(body, list)
        self.continuations |= {_START: body} | dict(_continuations(body))
        frame.set(_PLACE, _START)
        for place in self.continuations:
            frame.set(f"items {place}", UNUSED)
            frame.set(f"index {place}", UNUSED)

    def take(self) -> tuple[Any, Any]:
        if self.running:
            raise raised(ValueError("generator already executing"))
        self.running, source = True, recording().source
        try:
            spread(lambda place: self._resume(place), self.frame.names[_PLACE])
        finally:
            self.running, recording().source = False, source
        found, item = self.frame.names[_FOUND], self.frame.names[RESULT]
        self.frame.set(RESULT, UNUSED)
        return found, present(item)

    def _resume(self, place: str) -> None:
        _Resuming(self.frame).resume(self.continuations[place])


class _Resuming(Statements):
    """Here `yield` returns its item, and notes where to go on."""

    def resume(self, statements: list[ast.stmt]) -> None:
        with self._on_stack():
            self._set_exits(False, EXITS)
            self.frame.set(_PLACE, _END)
            self.frame.set(_FOUND, False)
            self.frame.set(RESULT, UNUSED)
            self.block(statements)

    def _return(self, value: Any) -> None:
        self._set_exits(True, EXITS)

    def execute(self, node: ast.stmt) -> None:
        match node:
            case _Rest(loop=loop, statements=statements):
                stop = self._step(statements)
                branch(stop, lambda: self._after_loop([]), lambda: self._go_on(loop))
            case _ if not yields(node):
                super().execute(node)
            case ast.Expr(ast.Yield(value)):
                self.frame.set(RESULT, value and self.evaluate(value))
                self.frame.set(_FOUND, True)
                self.frame.set(_PLACE, _place(node))
                self._set_exits(True, EXITS)
            case ast.Expr(ast.YieldFrom()):
                self.execute(_as_loop(node))
            case ast.For():
                self._begin(node)
                self._go_on(node)
            case ast.While():
                self._go_on(node)
            case ast.With(items, body):
                if not all(isinstance(self.evaluate(x.context_expr), np.errstate) for x in items):
                    raise _unfinished()
                self.block(body)
            case ast.Try(finalbody=[_, *_]):
                self._try_across_yields(node)
            case _:
                super().execute(node)

    def _try_across_yields(self, node: ast.Try) -> None:
        def clean_up() -> None:
            self._finally(node.finalbody)

        def demand_harmless() -> None:
            """If the generator is never resumed, Python runs the cleanup when it frees it."""
            path, _, ends = attempt(Region(), clean_up)
            if not ends or path.changed.keys() - {id(self.frame.variables)}:
                raise _unfinished()

        def finish(failure: Raised | None) -> None:
            if failure:
                clean_up()
                raise failure
            branch(unwrapped(self.frame.names[_FOUND]), demand_harmless, clean_up)

        caught((), lambda: self._attempt(node), finish)

    def _begin(self, loop: ast.For) -> None:
        def begin(items: Any) -> None:
            by_index = iterators.can_count(items) and not isinstance(items, iterators.Once)
            self.frame.set(
                f"items {_place(loop)}", items if by_index else iterators.iterator_of(items)
            )
            self.frame.set(f"index {_place(loop)}", 0)

        items = self.evaluate(loop.iter)
        self.at(loop)
        spread(begin, items)

    def _next_item(self, loop: ast.For) -> tuple[Any, Any]:
        self.at(loop)
        name = f"index {_place(loop)}"
        index = self.frame.names[name]

        def by_index(items: Any) -> tuple[Any, Any]:
            self.frame.set(name, call(operator.add, index, 1))
            return True, call(
                operator.getitem, iterators.counted(items) if type(items) is range else items, index
            )

        def advance(items: Any) -> Any:
            if isinstance(items, iterators.Once) or not iterators.can_count(items):
                return iterators.pull(items)
            note_gap(loop, index, length := call(len, items))
            more = truth(call(operator.lt, index, length))
            return branch(more, lambda: by_index(items), lambda: (False, UNUSED))

        return spread(advance, present(self.frame.names[f"items {_place(loop)}"]))  # type: ignore[no-any-return]

    def _go_on(self, loop: ast.For | ast.While) -> None:
        def step() -> Truth:
            self._set_exits(False, EXITS)
            if isinstance(loop, ast.While):
                more, prepare = self.test(loop.test), lambda: None
            else:
                found, item = self._next_item(loop)
                more, prepare = unwrapped(found), lambda: self.assign(loop.target, present(item))
            return choose(more, lambda: negated(self._step(loop.body, prepare)), lambda: False)

        # Most steps reach a `yield`, and then no loop is needed.
        branch(step(), lambda: iteration.repeat_while(step, loop), lambda: None)
        self._after_loop(loop.orelse)


def _unfinished() -> Exception:
    return refusal(
        "this generator may be left unfinished, and then its cleanup waits until it is freed",
        "Call it in a `for` statement, without giving it a name, or make it a list.",
    )


def _place(node: ast.stmt) -> str:
    return f"{type(node).__name__} {id(node)}"


@functools.lru_cache(maxsize=4096)
def _as_loop(node: Any) -> ast.For:
    """`yield from items` as the loop that it abbreviates."""
    body = ast.Expr(ast.Yield(ast.Name("item'", ast.Load())))
    loop = ast.For(ast.Name("item'", ast.Store()), node.value.value, [body], [])
    return ast.fix_missing_locations(ast.copy_location(loop, node))


def _continuations(block: list[ast.stmt]) -> Iterator[tuple[str, list[ast.stmt]]]:
    """For each `yield` in the block, what is left to run of the block after it."""
    for position, node in enumerate(block, 1):
        for place, rest in _within(node) if yields(node) else ():
            yield place, [*rest, *block[position:]]


def _within(node: Any) -> Iterator[tuple[str, list[ast.stmt]]]:
    if isinstance(node, ast.Expr):
        is_loop = isinstance(node.value, ast.YieldFrom)
        yield from _within(_as_loop(node)) if is_loop else [(_place(node), [])]
        return
    if isinstance(node, ast.For):
        yield _place(node), []  # No generator stops there, but the loop has its variables.
    for place, rest in _continuations(getattr(node, "body", [])):
        if isinstance(node, ast.For | ast.While):
            rest = [_Rest(node, rest)]
        elif isinstance(node, ast.Try):
            rest = [
                ast.copy_location(ast.Try(rest, node.handlers, node.orelse, node.finalbody), node)
            ]
        yield place, rest
    yield from _continuations(getattr(node, "orelse", []))
    for part in (*getattr(node, "handlers", ()), *getattr(node, "cases", ())):
        yield from _continuations(part.body)
