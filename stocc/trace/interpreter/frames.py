"""Functions as the tracer runs them: their scopes, their closures and their frames."""

from __future__ import annotations

import ast
import copy
import functools
import inspect
import types
from collections.abc import Callable, Iterator, MappingView
from typing import Any, NamedTuple

from stocc.errors import Source
from stocc.trace.flow.branching import Truth, spread
from stocc.trace.interpreter.source import Definition, File, definition
from stocc.trace.state.callbacks import CALLBACKS, call
from stocc.trace.state.dynamic import references
from stocc.trace.state.environment import global_name, place_of_name
from stocc.trace.state.heap import Layout, Reference
from stocc.trace.state.hints import ByReference
from stocc.trace.state.ownership import is_prelude, is_users
from stocc.trace.state.recording import heap, raised, recording, refusal, refuse_poison
from stocc.trace.state.registry import Method
from stocc.trace.state.trees import Fields, Kind, Variables
from stocc.trace.state.values import UNBOUND, Either, Foreign, Poison, Tracer

_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


class Scope(NamedTuple):
    """What the text of a function says about it."""

    local: frozenset[str]
    declared_global: frozenset[str]
    generates: bool
    captured: frozenset[str]
    """The local names that its inner functions may use."""


@functools.lru_cache(maxsize=4096)
def scope_of(definition: Definition) -> Scope:
    body = definition.body if isinstance(definition.body, list) else [definition.body]
    nodes = [node for statement in body for node in _own_nodes(statement)]
    bound = {parameter.name for parameter in _parameters(definition.args)}
    for node in nodes:
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            bound.add(node.id)
        elif isinstance(node, ast.alias):
            bound.add(node.asname or node.name.partition(".")[0])
        elif isinstance(node, ast.FunctionDef | ast.ExceptHandler | ast.MatchAs | ast.MatchStar):
            bound.update([node.name] if node.name else [])

    def declared(kind: type[ast.Global | ast.Nonlocal]) -> frozenset[str]:
        return frozenset(name for node in nodes if isinstance(node, kind) for name in node.names)

    bound.add("item'")  # for `yield from`, where that is run as a loop
    local = frozenset(bound) - declared(ast.Global) - declared(ast.Nonlocal)
    inner = (x for part in body for x in ast.walk(part) if isinstance(x, Definition))
    captured = local & frozenset().union(*map(names_in, inner))
    return Scope(local, declared(ast.Global), any(map(yields, body)), captured)


@functools.lru_cache(maxsize=4096)
def names_in(definition: Definition) -> frozenset[str]:
    """Those that its body may take from an enclosing function."""
    body = definition.body if isinstance(definition.body, list) else [definition.body]
    nodes = [node for part in body for node in ast.walk(part)]
    declared = (name for node in nodes if isinstance(node, ast.Nonlocal) for name in node.names)
    names = {*declared, *(node.id for node in nodes if isinstance(node, ast.Name))}
    return frozenset(names - {parameter.name for parameter in _parameters(definition.args)})


@functools.lru_cache(maxsize=4096)
def yields(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Yield | ast.YieldFrom) for part in _own_nodes(node))


def _own_nodes(node: ast.AST) -> Iterator[ast.AST]:
    """The nodes that belong to the scope in which `node` stands."""
    yield node
    if isinstance(node, _COMPREHENSIONS):
        yield from (x.target for x in ast.walk(node) if isinstance(x, ast.NamedExpr))
    elif not isinstance(node, ast.FunctionDef | ast.Lambda | ast.ClassDef):
        for child in ast.iter_child_nodes(node):
            yield from _own_nodes(child)


def _parameters(arguments: ast.arguments) -> Iterator[inspect.Parameter]:
    kinds = inspect.Parameter
    for group, kind in (
        (arguments.posonlyargs, kinds.POSITIONAL_ONLY),
        (arguments.args, kinds.POSITIONAL_OR_KEYWORD),
        ([arguments.vararg], kinds.VAR_POSITIONAL),
        (arguments.kwonlyargs, kinds.KEYWORD_ONLY),
        ([arguments.kwarg], kinds.VAR_KEYWORD),
    ):
        yield from (inspect.Parameter(arg.arg, kind) for arg in group if arg)


class Closure:
    """A function that the tracer can run. `outermost` is the real one whose globals it sees."""

    def __init__(
        self,
        definition: Definition,
        file: File,
        outermost: types.FunctionType,
        parent: Frame | None,
        defaults: tuple[Any, ...] = (),
        keyword_defaults: dict[str, Any] | None = None,
    ) -> None:
        self.definition = definition
        self.file = file
        self.outermost = outermost
        self.parent = parent
        self.__name__ = self.__qualname__ = getattr(definition, "name", "<lambda>")
        parameters = list(_parameters(definition.args))
        positional = [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
        given = dict(zip(reversed(positional), reversed(defaults), strict=False))
        given |= keyword_defaults or {}
        self.__signature__ = inspect.Signature(
            [p.replace(default=given.get(p.name, p.empty)) for p in parameters]
        )

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return call(self, *args, **kwargs)


class Frame:
    """One activation of a function."""

    def __init__(self, closure: Closure, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        try:
            bound = closure.__signature__.bind(*args, **kwargs)
        except TypeError as error:
            if is_prelude(closure.outermost.__module__):
                cause = f"`{closure.__name__}` cannot be compiled with these arguments: {error}"
                raise refusal(cause) from None
            raise raised(TypeError(f"{closure.__name__}(): {error}")) from None
        bound.apply_defaults()
        self.closure = closure
        self.caller = recording().source if is_prelude(closure.outermost.__module__) else None
        self.scope = scope_of(closure.definition)
        self.variables = heap().born(Variables())
        self.names: dict[str, Any] = vars(self.variables)
        self.names.update(bound.arguments)
        self.first_argument = args[0] if args else UNBOUND
        self.consumer: Callable[[Any], Truth] | None = None
        """For a generator: takes each item, and says whether to stop."""
        if closure.definition.args.kwarg:
            heap().born(self.names[closure.definition.args.kwarg.arg])
        self._place_captured()

    def _place_captured(self) -> None:
        """They go on the kernel's heap if a function that is kept there needs them."""
        self.holder: Any = self
        """What has the captured variables."""
        if not (recording().grows and self.scope.captured):
            return
        site = self.closure.definition, "variables"
        heap().sites[id(heap().born(self))] = frozenset([site])
        if ByReference(site) in recording().applied:
            given = tuple(name for name in self.names if name in self.scope.captured)
            fields = Fields(given, tuple(map(self.names.get, given)))
            self.holder = references.new_record(Layout(Kind(Variables), given, site), fields)

    def _record_with(self, name: str) -> Reference | None:
        is_apart = self.holder is not self and name in self.scope.captured
        return references.reference_of(self.holder) if is_apart else None

    def with_arguments(self, arguments: dict[str, Any]) -> Frame:
        """Another activation of the same function."""
        other = copy.copy(self)
        other.variables = heap().born(Variables())
        other.names = vars(other.variables)
        other.names.update(arguments)
        other.first_argument = next(iter(arguments.values()), UNBOUND)
        other._place_captured()
        return other

    def source(self, line: int) -> Source:
        file, name = self.closure.file, self.closure.__name__
        return self.caller or Source(file.name, line, name, file.lines[line - 1].strip())

    def _owner(self, name: str) -> Frame | None:
        frame: Frame | None = self
        while frame and name not in frame.scope.local:
            frame = None if name in frame.scope.declared_global else frame.closure.parent
        return frame

    def load(self, name: str) -> Any:
        owner = self._owner(name)
        if owner:
            error = UnboundLocalError(f"`{name}` is used before it has a value")
            if record := owner._record_with(name):
                return present(references.field(record, name), error)
            return present(owner.names.get(name, UNBOUND), error)
        value = global_name(self.closure.outermost, name)
        return present(value, NameError(f"name {name!r} is not defined"))

    def store(self, name: str, value: Any) -> None:
        owner = self._owner(name)
        if owner is None:
            return recording().environment.write(
                *place_of_name(self.closure.outermost, name), value
            )
        if isinstance(value, Tracer) and value.value.constant is None:
            value.value.name = value.value.name or name
        if record := owner._record_with(name):
            return references.set_field(record, name, value)
        owner.set(name, value)

    def set(self, name: str, value: Any) -> None:
        if self.names.get(name, UNBOUND) is not value:
            heap().touch(self.variables)
            self.names[name] = value
            if value is UNBOUND:
                del self.names[name]


def users_method(thing: Any, name: str) -> Any:
    """The special method `name` of `thing`, bound, if the user wrote it."""
    if type(thing) is Foreign and name == "__iter__":
        return Method(thing, name)
    may_be_table = isinstance(thing, dict | set | MappingView) and recording().grows
    if may_be_table and (found := CALLBACKS["special_method"](thing, name)):
        return found
    if not is_users(type(thing)):
        return None
    recording().environment.guard_methods(type(thing))
    method = inspect.getattr_static(type(thing), name, None)
    if isinstance(method, types.FunctionType) and is_users(method) and definition(method):
        return types.MethodType(method, thing)
    return None


def present(value: Any, absence: Exception | None = None) -> Any:
    """`value`, as read from a name or a container. Raises on the paths on which it is not there."""
    if isinstance(value, Poison):
        raise refuse_poison(value)
    if value is UNBOUND and absence:
        raise raised(absence)
    if isinstance(value, Either) and any(x is UNBOUND for x in value.alternatives):
        return spread(lambda chosen: present(chosen, absence), value)
    return value
