"""Evaluating expressions."""

import ast
import functools
import itertools
import math
import operator
import types
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from stocc.trace.flow.branching import Truth, all_of, any_of, branch, negated, wrapped
from stocc.trace.flow.termination import note_gap
from stocc.trace.interpreter import closures, subclasses
from stocc.trace.interpreter.frames import Frame, present
from stocc.trace.interpreter.iteration import collect, each
from stocc.trace.interpreter.iterators import Generated, Once, Visit, demand_lazy
from stocc.trace.interpreter.source import Definition
from stocc.trace.interpreter.truth import truth
from stocc.trace.prelude.python import tables
from stocc.trace.state import packing
from stocc.trace.state.callbacks import CALLBACKS, call, unpacked
from stocc.trace.state.dynamic import lists
from stocc.trace.state.dynamic.placing import settle
from stocc.trace.state.foreign import is_pandas
from stocc.trace.state.hints import BuildList
from stocc.trace.state.numbers import is_number
from stocc.trace.state.recording import FEW, heap, raised, recording, refusal
from stocc.trace.state.values import Either, Ragged

BINARY = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Mod: "mod",
    ast.FloorDiv: "floordiv", ast.Pow: "pow", ast.MatMult: "matmul", ast.BitAnd: "and",
    ast.BitOr: "or", ast.BitXor: "xor", ast.LShift: "lshift", ast.RShift: "rshift",
}  # fmt: skip
_UNARY: dict[type, Any] = {
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
}
_COMPARISONS: dict[type, Any] = {
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Is: operator.is_,
}  # fmt: skip
_FOLDING = ("chain", "union", "intersection", "difference")
_REDUCERS = (sum, min, max)


class Expressions:
    def __init__(self, frame: Frame) -> None:
        self.frame = frame

    def at(self, node: ast.expr | ast.stmt | ast.pattern) -> None:
        active = recording()
        active.source = self.frame.source(node.lineno)
        active.work += 1
        if active.ahead:
            demand_lazy()

    def call(self, node: ast.expr | ast.stmt, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        self.at(node)
        return call(function, *args, **kwargs)

    def unsupported(self, node: ast.expr | ast.stmt | ast.pattern, advice: str = "") -> Exception:
        self.at(node)
        return refusal(f"Python's `{type(node).__name__}` cannot be compiled", advice)

    def test(self, node: ast.expr) -> Truth:
        """The truth of an expression whose value is not wanted."""
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return negated(self.test(node.operand))
        if isinstance(node, ast.BoolOp):
            tests = (functools.partial(self.test, value) for value in node.values)
            return any_of(tests) if isinstance(node.op, ast.Or) else all_of(tests)
        value = self.evaluate(node)
        self.at(node)
        note_gap((node,), value)
        return truth(value)

    @staticmethod
    def used(thing: Any) -> Any:
        return recording().environment.use(thing)

    def receiver(self, node: ast.expr) -> Any:
        """Evaluate something that is about to be changed, which is no use of what it holds."""
        if isinstance(node, ast.Attribute):
            return self.changing(node, self.receiver(node.value))
        if isinstance(node, ast.Subscript):
            owner = self.receiver(node.value)
            return self.call(node, operator.getitem, owner, self.evaluate(node.slice))
        with recording().environment.unread(isinstance(node, ast.Name)):
            return self.evaluate(node)

    def changing(self, node: ast.Attribute, owner: Any) -> Any:
        with recording().environment.unread(isinstance(owner, type | types.ModuleType)):
            return self.call(node, getattr, owner, node.attr)

    def evaluate(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                self.at(node)
                return self.used(self.frame.load(name))
            case ast.NamedExpr(target, value):
                result = self.evaluate(value)
                self.frame.store(target.id, result)
                return result
            case ast.Attribute(value, name):
                return self.used(self.call(node, getattr, self.evaluate(value), name))
            case ast.Slice(lower, upper, step):
                return slice(*(part and self.evaluate(part) for part in (lower, upper, step)))
            case ast.UnaryOp(ast.Not()):
                return wrapped(self.test(node))
            case ast.UnaryOp(op, operand):
                return self.call(node, _UNARY[type(op)], self.evaluate(operand))
            case ast.BoolOp(op, values):
                return self._first_deciding(values, isinstance(op, ast.Or))
            case ast.Compare(left):
                return self._compare(node, self.evaluate(left), 0)
            case ast.IfExp(test, body, orelse):
                sides = (functools.partial(self.evaluate, side) for side in (body, orelse))
                return branch(self.test(test), *sides)
            case ast.Lambda():
                return self.closure(node)
            case ast.JoinedStr(values):
                return self._text(values)
        if not recording().grows:
            return self._made(node)
        since, made = heap().now(), self._made(node)
        if type(made) is np.ndarray or is_pandas(made):
            kind = "table" if is_pandas(made) else "array"
            made = CALLBACKS[f"native_{kind}"](made, self._site(node), since)
        settle(made, self._site(node), since)
        return made

    def _site(self, node: ast.expr) -> Hashable:
        shares = self.frame.caller and "SHARES_SITES" in self.frame.closure.outermost.__globals__
        return node, None if shares else self.frame.caller

    def _made(self, node: ast.expr) -> Any:
        """The expressions that may give a new container."""
        match node:
            case ast.Call(callee):
                return self._call(node, self.evaluate(callee))
            case ast.BinOp(left, op, right):
                function = getattr(operator, f"__{BINARY[type(op)]}__")
                return self.call(node, function, self.evaluate(left), self.evaluate(right))
            case ast.Subscript(value, key):
                return self.call(node, operator.getitem, self.evaluate(value), self.evaluate(key))
            case ast.Tuple(items):
                return tuple(self._items(items))
            case ast.List(items) if recording().grows and any(map(_is_starred, items)):
                made = heap().born([])
                for item in items:
                    given = self.evaluate(item.value) if isinstance(item, ast.Starred) else None
                    collect(self._items([item]) if given is None else given, into=made)
                return made
            case ast.List(items):
                return heap().born(self._items(items))
            case ast.Set(items):
                return self.call(node, set, self._items(items))
            case ast.Dict(keys, values) if recording().grows and None in keys:
                made = heap().born({})
                for name, value in zip(keys, values, strict=True):
                    given = self._pairs([(name, value)]) if name else self.evaluate(value)
                    self.call(node, made.update, given)
                return made
            case ast.Dict(keys, values):
                return self.call(node, dict, self._pairs(zip(keys, values, strict=True)))
            case ast.GeneratorExp():
                return self._generate(node, 4)
            case ast.ListComp():
                return collect(self._generate(node, packing.SHORT))
            case ast.SetComp() | ast.DictComp():
                active = recording()
                made = self._generate(node, FEW if active.grows and active.is_frugal else math.inf)
                made = made if active.grows else collect(made)
                return self.call(node, set if isinstance(node, ast.SetComp) else dict, made)
        raise self.unsupported(node)

    def _items(self, nodes: Iterable[ast.expr]) -> list[Any]:
        items = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                items += self.call(node, unpacked, self.evaluate(node.value))
            else:
                items.append(self.evaluate(node))
        return items

    def _pairs(self, nodes: Iterable[tuple[Any, ast.expr]]) -> list[tuple[Any, Any]]:
        pairs = []
        for key, value in nodes:
            if key is None:
                packing.state(entries := self.call(value, dict, self.evaluate(value)))
                pairs += entries.items()
            else:
                name = key if isinstance(key, str) else self.evaluate(key)
                pairs.append((name, self.evaluate(value)))
        return [(key, present(value)) for key, value in pairs]

    def _first_deciding(self, nodes: list[ast.expr], deciding: bool) -> Any:
        first = self.evaluate(nodes[0])
        if len(nodes) == 1:
            return first
        self.at(nodes[0])
        sides = lambda: first, lambda: self._first_deciding(nodes[1:], deciding)
        return branch(truth(first), *(sides if deciding else sides[::-1]))

    def _compare(self, node: ast.Compare, left: Any, position: int) -> Any:
        op, right = node.ops[position], self.evaluate(node.comparators[position])
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, Once):
            same = call(map, lambda x: x is left or call(operator.eq, x, left), right)
            result = self.call(node, any, same)
        elif isinstance(op, ast.In | ast.NotIn):
            result = self.call(node, operator.contains, right, left)
        else:
            note_gap((node, position), left, right)
            result = self.call(node, _COMPARISONS.get(type(op), operator.is_), left, right)
        if isinstance(op, ast.NotIn | ast.IsNot):
            result = wrapped(negated(truth(result)))
        if position + 1 == len(node.ops):
            return result
        return branch(
            truth(result), lambda: self._compare(node, right, position + 1), lambda: result
        )

    def _call(self, node: ast.Call, function: Any) -> Any:
        if function is super and not node.args:
            return self._parent(self.frame.load("__class__"), self.frame.first_argument)
        if function is super and len(node.args) == 2:
            return self._parent(*self._items(node.args))
        only = node.args[0] if len(node.args) == 1 else None
        reduces = any(function is known for known in _REDUCERS)
        if (
            isinstance(only, ast.ListComp)
            and reduces
            and BuildList(only) not in recording().applied
        ):
            return self._reduced(node, function, only)
        if isinstance(only, ast.ListComp) and function is len:
            return self.call(node, sum, self.call(node, map, lambda _: 1, self._generate(only, 4)))
        if isinstance(only, ast.Starred) and function is zip:
            rows = self.evaluate(only.value)
            if isinstance(rows, Ragged) or lists.is_dynamic_list(rows):
                return self._columns(node, rows)
            args = list(self.call(only, unpacked, rows))
        elif function is print:
            args = [self._printed(x) for x in node.args]
        elif isinstance(only, ast.Starred) and getattr(function, "__name__", "") in _FOLDING:
            parts = self.call(only, list, self.evaluate(only.value))
            if lists.is_dynamic_list(parts) and (written := _folding(function)):
                return self.call(node, written, parts)
            args = list(self.call(only, unpacked, parts))
        else:
            args = self._items(node.args)
        keywords, recording().site = self._keywords(node), self._site(node)
        return self.call(node, function, *args, **keywords)

    def _printed(self, node: ast.expr) -> Any:
        """Starred items are gone through, for what that does, however many they are."""
        if isinstance(node, ast.Starred):
            return self.call(node, list, self.evaluate(node.value))
        return self.evaluate(node)

    @staticmethod
    def _parent(cls: type, thing: Any) -> Any:
        return super(subclasses.twin_of(cls) if hasattr(type(thing), "twin_of") else cls, thing)

    def _keywords(self, node: ast.Call) -> dict[str, Any]:
        pairs = self._pairs((keyword.arg, keyword.value) for keyword in node.keywords)
        if len(dict(pairs)) < len(pairs):
            raise raised(TypeError("got multiple values for a keyword argument"))
        return dict(pairs)

    def _reduced(self, node: ast.Call, function: Any, items: ast.ListComp) -> Any:
        """The list is never seen, so it need not be built, unless its items can change."""
        generated, mutable = self._generate(items, 4), []

        def noted(item: Any) -> Any:
            mutable.append(not _is_immutable(item))
            return item

        def run(visit: Visit) -> None:
            each(generated, lambda item: visit(noted(item)), items)

        keywords = self._keywords(node)
        earlier, heap().last_write = heap().last_write, {}
        try:
            result = self.call(node, function, Generated(run, items), **keywords)
        finally:
            written, heap().last_write = heap().last_write, earlier
            earlier.update(written)
        if written and (any(mutable) or "key" in keywords):
            raise refusal("these items change while the list is made", hints=[BuildList(items)])
        return result

    def _columns(self, node: ast.Call, rows: Any) -> Any:
        """`zip(*rows)`, with lists in place of the tuples."""
        width = self.call(node, len, self.call(node, operator.getitem, rows, 0))
        columns = (
            call(list, call(map, lambda row, i=i: call(operator.getitem, row, i), rows))
            for i in range(width)
        )
        return call(iter, tuple(columns))

    def closure(self, node: Definition) -> Any:
        defaults = tuple(self._items(node.args.defaults))
        pairs = zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True)
        by_name = {arg.arg: self.evaluate(default) for arg, default in pairs if default}
        return closures.made(node, self.frame, defaults, by_name)

    def _generate(self, node: Any, unroll_up_to: float) -> Any:
        outermost = self.evaluate(node.generators[0].iter)
        function = _as_generator_function(node, self.frame.closure.__name__, unroll_up_to)
        return self.call(node, self.closure(function), outermost)

    def _text(self, nodes: list[ast.expr]) -> Any:
        pieces = []
        for node in nodes:
            value = self.evaluate(node.value if isinstance(node, ast.FormattedValue) else node)
            if isinstance(node, ast.FormattedValue):
                spec = self.evaluate(node.format_spec) if node.format_spec else ""
                convert = {115: str, 114: repr, 97: ascii}.get(node.conversion)
                value = self.call(node, convert, value) if convert else value
                value = self.call(node, format, value, spec)
            pieces.append(value)
        return CALLBACKS["concatenated"](pieces)


def _folding(function: Any) -> Any:
    """What takes the arguments of this function as one list, if there is such a thing."""
    owner, name = getattr(function, "__self__", None), function.__name__
    if function is itertools.chain:
        return itertools.chain.from_iterable
    if function in (set.union, set.intersection) or type(owner) is set:
        return functools.partial(tables.folded, name, owner)
    return None


def _is_immutable(item: Any) -> bool:
    if isinstance(item, tuple | Either):
        return all(map(_is_immutable, item.alternatives if isinstance(item, Either) else item))
    return is_number(item) or isinstance(item, str)


def _is_starred(node: ast.expr) -> bool:
    return isinstance(node, ast.Starred)


@functools.lru_cache(maxsize=4096)
def _as_generator_function(node: Any, name: str, unroll_up_to: float) -> ast.FunctionDef:
    """A comprehension as the function that it abbreviates, which takes the outermost iterable."""
    item = ast.Tuple([node.key, node.value]) if isinstance(node, ast.DictComp) else node.elt
    body: ast.stmt = ast.Expr(ast.Yield(item))
    for depth, clause in reversed(list(enumerate(node.generators))):
        for condition in reversed(clause.ifs):
            body = ast.If(condition, [body], [])
        iterable = clause.iter if depth else ast.Name("_items_", ast.Load())
        body = ast.For(clause.target, iterable, [body], [])
        keeps_items = not isinstance(node, ast.GeneratorExp)
        vars(body).update(unroll_up_to=unroll_up_to, keeps_items=keeps_items)
    outer = ast.Nonlocal([x.target.id for x in ast.walk(node) if isinstance(x, ast.NamedExpr)])
    function: Any = ast.parse("def function(_items_): pass").body[0]
    function.name, function.body = name, [outer, body]
    return ast.fix_missing_locations(ast.copy_location(function, node))  # type: ignore[no-any-return]
