"""`itertools`, and the other ways of going through a sequence of random length."""

import functools
import itertools
import operator
from typing import Any

from stocc.ir.build import maximum
from stocc.trace.interpreter.iterators import Counted, Cursor, can_count, counted
from stocc.trace.interpreter.native import has_unknown
from stocc.trace.libraries.arithmetic import integer
from stocc.trace.libraries.dynamic.rows import is_random, on_dynamic
from stocc.trace.libraries.python.lazy import accumulate, flattened, is_lazy
from stocc.trace.prelude.python import iterators
from stocc.trace.state.callbacks import call
from stocc.trace.state.registry import handles_dynamic

on_dynamic(itertools.pairwise)(lambda items: call(zip, _from(items, 0), _from(items, 1)))


def _from(items: Any, start: Any) -> Any:
    return call(operator.getitem, call(list, items), slice(start, None))


@on_dynamic(itertools.islice)
def _slice(items: Any, *bounds: Any) -> Any:
    return Cursor(counted(call(operator.getitem, call(list, items), slice(*bounds))))


@handles_dynamic(itertools.repeat)
def _repeat(item: Any, times: Any = None) -> Any:
    if not is_random(times):
        return NotImplemented
    return Cursor(Counted(maximum(integer(times), 0), lambda _: item))


@handles_dynamic(itertools.chain.from_iterable)
def _flattened(iterables: Any) -> Any:
    return flattened(iterables) if has_unknown(iterables) else NotImplemented


handles_dynamic(itertools.chain)(lambda *iterables: _flattened(iterables))


def _lists(iterables: Any) -> tuple[Any, ...]:
    return tuple(call(list, x) for x in iterables)


@on_dynamic(itertools.product)
def _product(*iterables: Any, repeat: int = 1) -> Any:
    return call(iterators.product, _lists(iterables) * repeat)


@on_dynamic(itertools.zip_longest)
def _zip_longest(*iterables: Any, fillvalue: Any = None) -> Any:
    if any(map(is_lazy, iterables)):
        return NotImplemented
    columns = tuple(x if can_count(x) else call(list, x) for x in iterables)
    return call(iterators.zip_longest, columns, fillvalue)


def _arranged(in_order: bool, iterable: Any, r: Any) -> Any:
    if has_unknown(r):
        return NotImplemented
    return call(iterators.arrangements, call(list, iterable), (), r, in_order)


on_dynamic(itertools.combinations)(functools.partial(_arranged, True))
on_dynamic(itertools.permutations)(functools.partial(_arranged, False))


@handles_dynamic(itertools.cycle)
def _cycle(iterable: Any) -> Any:
    if is_lazy(iterable):
        return NotImplemented
    return call(iterators.cycle, iterable if can_count(iterable) else call(list, iterable))


on_dynamic(itertools.accumulate)(accumulate)


@handles_dynamic(itertools.groupby)
def _grouped(iterable: Any, key: Any = None) -> Any:
    return call(iterators.groupby, call(iter, iterable), key)
