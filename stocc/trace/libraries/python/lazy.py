"""`itertools` and its kin over generators, which run only as far as their items are asked for."""

from __future__ import annotations

import collections
import contextlib
import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any

from stocc.ir.build import FOREVER
from stocc.trace.flow.branching import spread
from stocc.trace.flow.looping import refuse_endless
from stocc.trace.flow.termination import is_endless
from stocc.trace.interpreter.frames import users_method
from stocc.trace.interpreter.iteration import fold
from stocc.trace.interpreter.iterators import Counted, Cursor, Generated, Once, iterator_of, pull
from stocc.trace.interpreter.native import call_library
from stocc.trace.prelude import primitives
from stocc.trace.prelude.python import iterators as recipes
from stocc.trace.state.callbacks import call
from stocc.trace.state.numbers import as_tracer, is_number
from stocc.trace.state.recording import raised
from stocc.trace.state.registry import handles, handles_dynamic
from stocc.trace.state.values import UNBOUND

handles(primitives.pull, always=True)(pull)


def is_lazy(iterable: Any) -> bool:
    """Whether only the tracer can make these items one by one."""
    if isinstance(iterable, Cursor):
        return not isinstance(iterable.items.count, int)
    return isinstance(iterable, Once) or bool(users_method(iterable, "__iter__"))


def begun(iterable: Any) -> Any:
    """Python calls `__iter__` when it makes an iterator, and not when the first item is due."""
    return iterator_of(iterable) if is_lazy(iterable) else iterable


def _on_lazy(function: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a handler for the calls in which some argument is lazy."""

    def register(run: Callable[..., Any]) -> Callable[..., Any]:
        def guarded(*args: Any, **kwargs: Any) -> Any:
            if any(map(is_lazy, (*args, *kwargs.values()))):
                return run(*args, **kwargs)
            return call_library(function, *args, **kwargs)

        handles(function, always=True)(guarded)
        return run

    return register


@handles(itertools.count, always=True)
def _count(start: Any = 0, step: Any = 1) -> Any:
    if all(is_number(x) and as_tracer(x).value.dtype.kind != "f" for x in (start, step)):
        return Cursor(Counted(FOREVER, lambda index: start + index * step))
    return call(recipes.count, start, step)  # A sum of floats rounds unlike a product.


@_on_lazy(itertools.islice)
def _slice(items: Any, *bounds: Any) -> Any:
    span = slice(*bounds)
    start, step = 0 if span.start is None else span.start, 1 if span.step is None else span.step
    return call(recipes.islice, begun(items), start, span.stop, step)


@_on_lazy(itertools.accumulate)
def accumulate(iterable: Any, func: Any = None, *, initial: Any = None) -> Any:
    items = begun(iterable) if initial is None else flattened(((initial,), begun(iterable)))
    return call(recipes.accumulate, items, operator.add if func is None else func)


def flattened(iterables: Any) -> Any:
    return call(recipes.chain, begun(iterables))


@handles(itertools.chain.from_iterable, always=True)
def _from_iterable(iterables: Any) -> Any:
    if is_lazy(iterables) or (type(iterables) in (list, tuple) and any(map(is_lazy, iterables))):
        return flattened(iterables)
    return call_library(itertools.chain.from_iterable, iterables)


_on_lazy(itertools.chain)(lambda *iterables: flattened(iterables))
_on_lazy(itertools.pairwise)(lambda items: call(recipes.pairwise, begun(items)))
_on_lazy(itertools.starmap)(lambda f, rows: call(recipes.starmap, f, begun(rows)))
_on_lazy(itertools.takewhile)(lambda f, items: call(recipes.takewhile, f, begun(items)))
_on_lazy(itertools.dropwhile)(lambda f, items: call(recipes.dropwhile, f, begun(items)))
_on_lazy(itertools.filterfalse)(lambda f, x: call(recipes.filtered, f, begun(x), False))
_on_lazy(itertools.compress)(
    lambda data, selectors: call(recipes.compress, call(zip, data, selectors))
)
_on_lazy(iter)(iterator_of)
handles_dynamic(iter)(lambda items, *end: NotImplemented if end else iterator_of(items))
handles((Once, "__next__"), always=True)(lambda iterator: call(next, iterator))


@handles(functools.reduce, always=True)
def _reduce(function: Any, items: Any, initial: Any = UNBOUND) -> Any:
    def step(total: Any, item: Any) -> Any:
        return spread(lambda x: item if x is UNBOUND else call(function, x, item), total)

    def finish(total: Any) -> Any:
        if total is UNBOUND:
            raise raised(TypeError("reduce() of empty iterable with no initial value"))
        return total

    return spread(finish, fold(items, initial, step))


handles(contextlib.contextmanager, always=True)(contextlib.contextmanager)


def _filling(name: str, container: Any, /, *args: Any, **kwargs: Any) -> Any:
    """A generator may read the container that it fills, so it must not run ahead."""
    for generated in args:
        if isinstance(generated, Generated):
            raise generated.suspension()
        if is_endless(generated):
            refuse_endless()
    return call_library(getattr(container, name), *args, **kwargs)


def _draining(cls: type, /, *args: Any, **kwargs: Any) -> Any:
    if args and is_endless(args[0]):
        refuse_endless()
    return call_library(cls, *args, **kwargs)


for _cls in (set, frozenset, collections.deque, collections.Counter):
    handles(_cls, always=True)(functools.partial(_draining, _cls))
for _key in ((dict, "update"), (set, "update"), (collections.deque, "extend")):
    handles(_key, always=True)(functools.partial(_filling, _key[1]))
