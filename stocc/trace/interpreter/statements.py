"""Running statements, and with them whole functions.

`continue`, `break` and `return` set a variable of the frame, which is merged like any other. Once
it is traced, the statements that follow run under its condition.
"""

from __future__ import annotations

import ast
import contextlib
import functools
import importlib
import operator
from collections.abc import Callable, Iterator
from typing import Any

from stocc.errors import LimitError
from stocc.ir.build import equal
from stocc.ir.ops.structure import require
from stocc.trace.flow.branching import Truth, branch, choose, negated, spread, unwrapped, wrapped
from stocc.trace.flow.exceptions import caught, uncaught
from stocc.trace.flow.looping import refuse_endless
from stocc.trace.interpreter.context_managers import Managed, generator_behind
from stocc.trace.interpreter.expressions import BINARY, Expressions
from stocc.trace.interpreter.frames import Closure, Frame, present, yields
from stocc.trace.interpreter.iteration import each, repeat_while
from stocc.trace.interpreter.iterators import Generated, Once, Visit
from stocc.trace.interpreter.patterns import matches
from stocc.trace.interpreter.recursion import enter
from stocc.trace.interpreter.truth import truth
from stocc.trace.state.callbacks import call, unpacked
from stocc.trace.state.concrete import concrete
from stocc.trace.state.dynamic import lists
from stocc.trace.state.dynamic.placing import settle
from stocc.trace.state.hints import RunNatively, Suspend, Unroll
from stocc.trace.state.numbers import as_tracer
from stocc.trace.state.recording import Raised, heap, raised, recording, refusal
from stocc.trace.state.values import UNBOUND, UNUSED, Ragged, Text, Tracer, Unavailable

DEEPEST_CALL = 100

# Each of these implies those before it. They are no identifiers, so they clash with no name.
_SKIPPING, _BROKEN, _RETURNED = EXITS = "skip'", "break'", "return'"
RESULT = "result'"


def invoke(closure: Closure, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    since = heap().now()
    frame = Frame(closure, args, kwargs)
    if recording().grows and (keywords := closure.definition.args.kwarg):
        settle(frame.names[keywords.arg], keywords, since)
    if not frame.scope.generates:
        return enter(frame, lambda entered: Statements(entered).run())
    return generator(frame)


def generator(frame: Frame) -> Once:
    site = frame.closure.definition, recording().source
    if Suspend(site) in recording().applied:
        from stocc.trace.interpreter.generators import Suspended  # which runs statements

        return Suspended(frame)

    def generate(consumer: Visit) -> None:
        frame.consumer, statements = consumer, Statements(frame, made)
        try:
            statements.run()
        except Raised as failure:
            failure.is_final &= failure is not statements.closing
            raise

    made = Generated(generate, site)
    return made


class Statements(Expressions):
    handling: Raised | None = None
    loops = 0
    closing: Raised | None = None
    """What the consumer of this generator has raised."""
    cleanups = 0
    """The open `with` statements, and `try` statements that have a `finally`."""

    def __init__(self, frame: Frame, generated: Generated | None = None) -> None:
        super().__init__(frame)
        self.generated = generated
        self.outer_tries = len(recording().catching)

    def run(self) -> Any:
        definition = self.frame.closure.definition
        with self._on_stack():
            if isinstance(definition, ast.Lambda):
                return self.evaluate(definition.body)
            self._set_exits(False, EXITS)
            self.frame.set(RESULT, UNUSED)
            self.block(definition.body)
            if self.frame.scope.generates:
                return None
            self.at(definition.body[-1])
            branch(self._exit(_RETURNED), lambda: None, lambda: self.frame.set(RESULT, None))
            return present(self.frame.names[RESULT])

    @contextlib.contextmanager
    def _on_stack(self) -> Iterator[None]:
        active, closure = recording(), self.frame.closure
        if len(active.stack) >= DEEPEST_CALL:
            if len(active.regions) > DEEPEST_CALL // 4:
                cause = f"`{closure.__name__}` calls itself to a depth that is not fixed"
                raise refusal(cause, "Write it as a `while` loop.")
            raise LimitError(f"calls are nested over {DEEPEST_CALL} deep", "", active.source)
        active.stack.append(closure)
        active.running.append(self)
        try:
            yield
        finally:
            active.stack.pop()
            active.running.pop()

    def abandon(self) -> None:
        """An exception has left this function, so nothing will ask how it was to go on."""
        for name in (*EXITS, RESULT):
            self.frame.set(name, UNUSED)

    def _exit(self, name: str) -> Truth:
        return unwrapped(self.frame.names[name])

    def _set_exits(self, flag: Truth, names: tuple[str, ...]) -> None:
        value = wrapped(flag)
        for name in names:
            self.frame.set(name, value)

    def _return(self, value: Any) -> None:
        self.frame.set(RESULT, value)
        self._set_exits(True, EXITS)

    def block(self, statements: list[ast.stmt]) -> None:
        for position, statement in enumerate(statements):
            skipping = self._exit(_SKIPPING)
            if skipping is not False:

                def rest(remaining: list[ast.stmt] = statements[position:]) -> None:
                    self._set_exits(False, EXITS)
                    self.block(remaining)

                # Outside every loop, only a return can have been the reason.
                known = EXITS[:1] if self.loops else EXITS
                branch(skipping, functools.partial(self._set_exits, True, known), rest)
                return
            self.at(statement)
            self.execute(statement)

    def execute(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr(ast.Yield() | ast.YieldFrom() as value):
                self._yield(value)
            case ast.Expr(ast.Call(ast.Attribute(attr="append" | "add" | "extend")) as value):
                self._call(value, self.receiver(value.func))
            case ast.Expr(value):
                self.evaluate(value)
            case ast.Assign(targets, value):
                result = self.evaluate(value)
                for target in targets:
                    self.assign(target, result)
            case ast.AnnAssign(target, _, annotated):
                if annotated:
                    self.assign(target, self.evaluate(annotated))
            case ast.AugAssign():
                self._update(node)
            case ast.Delete(targets):
                for target in targets:
                    self._delete(target)
            case ast.If(test, body, orelse):
                branch(self.test(test), lambda: self.block(body), lambda: self.block(orelse))
            case ast.For():
                self._for(node)
            case ast.While():
                self._while(node)
            case ast.Continue():
                self._set_exits(True, EXITS[:1])
            case ast.Break():
                self._set_exits(True, EXITS[:2])
            case ast.Return(returned):
                self._return(returned and self.evaluate(returned))
                recording().returned = self.frame.source(node.lineno)
            case ast.Assert(test):
                if __debug__:
                    branch(self.test(test), lambda: None, lambda: self._fail_assertion(node))
            case ast.Raise():
                self._raise(node)
            case ast.Try():
                self._try(node)
            case ast.With(items, body):
                self._with(items, body)
            case ast.Match(subject, cases):
                self._match(self.evaluate(subject), cases)
            case ast.FunctionDef():
                self._define(node)
            case ast.Import() | ast.ImportFrom():
                self._import(node)
            case ast.Pass() | ast.Global() | ast.Nonlocal():
                pass
            case _:
                raise self.unsupported(node, "Move it out of the function.")

    # Assignment

    def assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(value, Generated):
            value.named = True
        if isinstance(target, ast.Name):
            self.at(target)
            self.frame.store(target.id, value)
        elif isinstance(target, ast.Tuple | ast.List):
            spread(lambda chosen: self._unpack(target, target.elts, chosen), value)
        else:
            self._place(target)[1](value)

    def _place(self, target: ast.expr) -> tuple[Callable[[], Any], Callable[[Any], Any]]:
        """How to read and how to write a target, whose own parts are evaluated once."""
        if isinstance(target, ast.Name):
            return lambda: self.receiver(target), lambda value: self.assign(target, value)
        assert isinstance(target, ast.Attribute | ast.Subscript)
        owner = self.receiver(target.value)
        if isinstance(target, ast.Attribute):
            put = functools.partial(self.call, target, setattr, owner, target.attr)
            return functools.partial(self.changing, target, owner), put
        key = self.evaluate(target.slice)
        return (
            functools.partial(self.call, target, operator.getitem, owner, key),
            functools.partial(self.call, target, operator.setitem, owner, key),
        )

    def _update(self, node: ast.AugAssign) -> None:
        get, put = self._place(node.target)
        function = getattr(operator, f"__i{BINARY[type(node.op)]}__")
        put(self.call(node, function, get(), self.evaluate(node.value)))

    def _unpack(self, node: ast.expr, targets: list[ast.expr], value: Any) -> None:
        star = next((i for i, x in enumerate(targets) if isinstance(x, ast.Starred)), None)
        if isinstance(value, Unavailable):
            items, star = [value] * len(targets), None
        elif isinstance(value, Ragged) or lists.is_dynamic_list(value):
            self.at(node)
            items, star = _split_up(value, len(targets), star), None
        else:
            items = list(value if type(value) is tuple else self.call(node, unpacked, value))
        if star is not None and len(items) >= len(targets) - 1:
            end = len(items) - (len(targets) - star - 1)
            items[star:end] = [heap().born(items[star:end])]
        elif len(items) != len(targets):
            raise raised(ValueError(f"cannot unpack {len(items)} values into {len(targets)} names"))
        for target, item in zip(targets, items, strict=True):
            self.assign(target.value if isinstance(target, ast.Starred) else target, present(item))

    def _delete(self, target: ast.expr) -> None:
        if isinstance(target, ast.Name):
            self.frame.store(target.id, UNBOUND)
        elif isinstance(target, ast.Subscript):
            self.call(target, operator.delitem, *map(self.evaluate, (target.value, target.slice)))
        elif isinstance(target, ast.Attribute):
            self.call(target, delattr, self.evaluate(target.value), target.attr)
        elif isinstance(target, ast.Tuple):
            for part in target.elts:
                self._delete(part)
        else:
            raise self.unsupported(target)

    # Loops

    def _step(self, body: list[ast.stmt], prepare: Callable[[], None] = lambda: None) -> Truth:
        """One pass through a loop's body. Says whether to stop."""
        self._set_exits(False, EXITS)
        prepare()
        self.loops += 1
        try:
            self.block(body)
        finally:
            self.loops -= 1
        return self._exit(_BROKEN)

    def _after_loop(self, orelse: list[ast.stmt]) -> None:
        broken = self._exit(_BROKEN)
        self._set_exits(self._exit(_RETURNED), EXITS)
        if orelse:
            branch(broken, lambda: None, lambda: self.block(orelse))

    def _for(self, node: ast.For) -> None:
        def visit(item: Any) -> Truth:
            return self._step(node.body, lambda: self.assign(node.target, item))

        iterable = self.evaluate(node.iter)
        self.at(node)
        each(iterable, visit, node, getattr(node, "unroll_up_to", 1))
        self._after_loop(node.orelse)

    def _while(self, node: ast.While) -> None:
        def step() -> Truth:
            self._set_exits(False, EXITS)
            return choose(
                self.test(node.test), lambda: negated(self._step(node.body)), lambda: False
            )

        self.at(node)
        endless = isinstance(node.test, ast.Constant) and node.test.value
        if endless and Unroll(node, 0) in recording().applied and _cannot_leave(node):
            refuse_endless()
        repeat_while(step, node)
        if endless and not _can_break(node.body):
            self._set_exits(True, EXITS)
        self._after_loop(node.orelse)

    def _yield(self, node: ast.Yield | ast.YieldFrom) -> None:
        consumer, value = self.frame.consumer, node.value and self.evaluate(node.value)
        assert consumer

        def hand_over(item: Any) -> Truth:
            is_managed = isinstance(consumer, Managed)
            try:
                with uncaught(len(recording().catching) > self.outer_tries and not is_managed):
                    stop = consumer(item)
            except Raised as failure:
                failure.is_final, self.closing = not is_managed, failure
                raise
            if stop is not False and self.cleanups and self.generated and self.generated.named:
                raise self.generated.suspension()
            self._set_exits(stop, EXITS)
            return stop

        if isinstance(node, ast.Yield):
            hand_over(value)
        else:
            each(value, hand_over, node)

    # Exceptions

    def _fail_assertion(self, node: ast.Assert) -> None:
        message = self.evaluate(node.msg) if node.msg else ast.unparse(node.test)
        names = dict.fromkeys(x.id for x in ast.walk(node.test) if isinstance(x, ast.Name))
        values = {name: self.frame.names.get(name) for name in names}
        shown = [
            Text([f"{n} = ", (x.value, "")]) for n, x in values.items() if isinstance(x, Tracer)
        ]
        self.at(node)
        raise raised(AssertionError(message, *shown))

    def _raise(self, node: ast.Raise) -> None:
        if node.exc is None:
            raise self.handling or raised(RuntimeError("no active exception to re-raise"))
        error = self.evaluate(node.exc)
        self.at(node)
        error = call(error) if isinstance(error, type) else error
        raise Raised(error, recording().source, deliberate=True)

    def _try(self, node: ast.Try) -> None:
        def attempt() -> None:
            with self._before_cleanup():
                self._attempt(node)

        def clean_up(failure: Raised | None) -> None:
            if failure is None:
                return self._finally(node.finalbody)
            self.block(node.finalbody)
            branch(self._exit(_SKIPPING), lambda: None, functools.partial(_throw, failure))

        caught((), attempt, clean_up) if node.finalbody else self._attempt(node)

    def _finally(self, body: list[ast.stmt]) -> None:
        exits = {name: self.frame.names[name] for name in EXITS}
        if self._step(body) is not False or self._exit(_SKIPPING) is not False:
            raise refusal("a `finally` block that jumps out cannot be compiled")
        for name, value in exits.items():
            self.frame.set(name, value)

    @contextlib.contextmanager
    def _before_cleanup(self) -> Iterator[None]:
        self.cleanups += 1
        try:
            yield
        finally:
            self.cleanups -= 1

    def _attempt(self, node: ast.Try) -> None:
        def handle(failure: Raised | None) -> None:
            if failure is None:
                return self.block(node.orelse)
            for handler in () if failure.is_final else node.handlers:
                if not handler.type or isinstance(failure.error, self.evaluate(handler.type)):
                    if handler.name:
                        self.frame.store(handler.name, failure.error)
                    outer, self.handling = self.handling, failure
                    try:
                        self.block(handler.body)
                    finally:
                        self.handling = outer
                    return self.frame.store(handler.name, UNBOUND) if handler.name else None
            raise failure

        caught(tuple(map(self._kinds_of, node.handlers)), lambda: self.block(node.body), handle)

    def _kinds_of(self, handler: ast.ExceptHandler) -> Any:
        """Python looks at them only once something has been raised."""
        try:
            kinds = self.evaluate(handler.type) if handler.type else BaseException
        except Raised:
            return ()
        return concrete(kinds, "as the class of an exception")

    def _with(self, items: list[ast.withitem], body: list[ast.stmt]) -> None:
        if not items:
            return self.block(body)
        item, opening = items[0], items[0].context_expr
        traced = isinstance(opening, ast.Call) and RunNatively(opening) not in recording().applied
        manager = self._opened(opening) if traced else self.evaluate(opening)

        def enter(entered: Any) -> None:
            if item.optional_vars:
                self.assign(item.optional_vars, entered)
            with self._before_cleanup():
                self._with(items[1:], body)

        def leave(failure: Raised | None) -> None:
            self.at(item.context_expr)
            error = failure and (GeneratorExit() if failure.is_final else failure.error)
            answer = call(call(getattr, manager, "__exit__"), error and type(error), error, None)
            if failure:
                swallowed = not failure.is_final and truth(answer)
                branch(swallowed, lambda: None, functools.partial(_throw, failure))

        if isinstance(manager, Managed):
            return manager.run(enter, RunNatively(opening))
        entered = call(call(getattr, manager, "__enter__"))
        suppressed = vars(manager)["_exceptions"] if type(manager) is contextlib.suppress else ()
        caught(suppressed, lambda: enter(entered), leave)

    def _opened(self, node: Any) -> Any:
        function = self.evaluate(node.func)
        inner = generator_behind(function)
        return Managed(self._call(node, inner)) if inner else self._call(node, function)

    # The rest

    def _match(self, subject: Any, cases: list[ast.match_case]) -> None:
        if cases:
            case = cases[0]
            found = matches(self, case.pattern, subject)
            chosen = choose(found, lambda: not case.guard or self.test(case.guard), lambda: False)
            branch(chosen, lambda: self.block(case.body), lambda: self._match(subject, cases[1:]))

    def _define(self, node: ast.FunctionDef) -> None:
        decorators = [self.evaluate(decorator) for decorator in node.decorator_list]
        function = self.closure(node)
        for decorator in reversed(decorators):
            function = self.call(node, decorator, function)
        self.frame.store(node.name, function)

    def _import(self, node: ast.Import | ast.ImportFrom) -> None:
        names = {"__package__": self.frame.closure.outermost.__globals__.get("__package__")}
        try:
            exec(compile(ast.Module([node], []), self.frame.closure.file.name, "exec"), names)
        except ImportError as error:
            raise raised(error) from None
        for alias in node.names:
            name = alias.asname or alias.name.partition(".")[0]
            value = names[name]
            if isinstance(node, ast.ImportFrom):
                module = importlib.import_module(
                    "." * node.level + (node.module or ""), names["__package__"]
                )
                value = call(getattr, module, alias.name)
            self.frame.store(name, value)


def _throw(failure: Raised) -> None:
    raise failure


def _cannot_leave(loop: ast.While) -> bool:
    """Whether nothing but an error that nobody catches can end a `while True`."""
    exits = any(isinstance(node, ast.Return | ast.Raise) for node in ast.walk(loop))
    return not (exits or yields(loop) or _can_break(loop.body) or recording().catching)


def _split_up(sequence: Any, count: int, star: int | None) -> list[Any]:
    """A sequence of random length, for `count` names of which one may be starred."""
    length = as_tracer(call(len, sequence)).value
    fits = equal(length, count) if star is None else length >= count - 1
    require(fits, f"ValueError: cannot unpack {{}} values into {count} names", length)

    def part(index: int) -> Any:
        if index == star:
            return call(
                list, call(operator.getitem, sequence, slice(star, star + 1 - count or None))
            )
        return call(operator.getitem, sequence, index - count * (star is not None and index > star))

    return list(map(part, range(count)))


def _can_break(body: list[Any]) -> bool:
    return any(
        isinstance(node, ast.Break)
        or _can_break(
            node.orelse if isinstance(node, ast.For | ast.While) else [*ast.iter_child_nodes(node)]
        )
        for node in body
    )
