"""`itertools`, and the other ways of going through a sequence of random length."""

import itertools
import operator
from typing import Any

from stocc.ir.build import maximum
from stocc.trace.interpreter.iterators import Counted, Cursor, counted
from stocc.trace.interpreter.native import has_unknown
from stocc.trace.libraries.arithmetic import integer
from stocc.trace.libraries.dynamic.rows import is_random, on_dynamic
from stocc.trace.libraries.python.lazy import accumulate, flattened
from stocc.trace.prelude import iterators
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


@on_dynamic(itertools.product)
def _product(first: Any, second: Any) -> Any:
    rows, columns = call(list, first), call(list, second)
    return _flattened(call(map, lambda a: call(map, lambda b: (a, b), columns), rows))


@on_dynamic(itertools.combinations)
def _combinations(iterable: Any, r: Any) -> Any:
    if has_unknown(r) or r != 2:
        return NotImplemented
    items = call(list, iterable)

    def pairs(index: Any) -> Any:
        later = call(range, index + 1, call(len, items))
        first = call(operator.getitem, items, index)
        return call(map, lambda other: (first, call(operator.getitem, items, other)), later)

    return _flattened(call(map, lambda index: pairs(index), call(range, call(len, items))))


on_dynamic(itertools.accumulate)(accumulate)


@handles_dynamic(itertools.groupby)
def _grouped(iterable: Any, key: Any = None) -> Any:
    return call(iterators.groupby, call(iter, iterable), key)
