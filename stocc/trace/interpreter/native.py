"""Running code as it is, and watching it: for what it writes, and for draws that it hides.

Writes to containers go in the journal. Any other object is compared with a snapshot, and in a
branch or a compiled loop it must not change. What cannot be compared counts as changed.
"""

import collections
import functools
import gc
import operator
import types
from collections.abc import Callable, Iterable, Iterator, KeysView, MappingView
from typing import Any

import numpy as np

from stocc.errors import Source, StoccError
from stocc.ir.graph import constant
from stocc.ir.types import is_supported
from stocc.trace.flow.exceptions import uncaught
from stocc.trace.interpreter.frames import Closure, present
from stocc.trace.interpreter.monitor import Monitor, guard_function
from stocc.trace.interpreter.source import definition
from stocc.trace.state import packing, trees
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete, traced_values, unknown
from stocc.trace.state.environment import PASS_DATA, UNCOMPARABLE
from stocc.trace.state.foreign import AS_ARRAY, Labels
from stocc.trace.state.heap import HashTable, Reference
from stocc.trace.state.numbers import is_number, new_array, read, write
from stocc.trace.state.ownership import full_name, is_prelude, is_users
from stocc.trace.state.recording import Raised, Unreachable, heap, raised, recording, refusal
from stocc.trace.state.registry import nearest
from stocc.trace.state.snapshots import Snapshot, generator_state, has_identity_only
from stocc.trace.state.structures import generator_base
from stocc.trace.state.trees import Fields
from stocc.trace.state.values import Array, Foreign, Lazy, Poison, Traced

_STRUCTURAL = {"builtins", "collections", "_collections", "copy", "dataclasses", "functools"}
_STRUCTURAL |= {"_functools", "itertools", "operator", "_operator", "types", "_heapq", "heapq"}
"""Modules whose functions pass their arguments around, so traced ones can go in as they are."""
_UNREPEATABLE = {"time", "secrets", "uuid", "urandom", "getrandom", "input"}
_COMPARING = frozenset("contains index remove count countOf indexOf eq ne lt le gt ge".split())
_CONSTANT = (int, float, bool, str, types.NoneType, types.UnionType, types.EllipsisType)
_TABLES = (list, tuple, dict, set, collections.deque)
_INERT = (str, bytes, type, types.NoneType, types.ModuleType, np.dtype, range, slice, Traced, Lazy)


def has_unknown(thing: Any) -> bool:
    """Whether plain values would not do for `thing`."""
    if isinstance(thing, Array):
        return recording().value_of(read(thing)) is None
    if isinstance(thing, Foreign):
        return heap().overlay(thing) is not None or has_unknown(thing._array)
    if isinstance(thing, slice):
        return has_unknown((thing.start, thing.stop, thing.step))
    if isinstance(thing, list | tuple | dict | collections.deque):
        items = thing.values() if isinstance(thing, dict) else thing
        return heap().overlay(thing) is not None or any(map(has_unknown, items))
    if isinstance(thing, MappingView):
        return heap().overlay(trees.viewed(thing)) is not None
    is_kept = is_prelude(type(thing).__module__) or isinstance(
        heap().overlay(thing), Reference | HashTable
    )
    return is_kept or isinstance(thing, Traced | Lazy | Poison)


def call_library(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    owner = getattr(function, "__self__", None)
    owner = None if isinstance(owner, types.ModuleType) else owner
    home = getattr(function, "__objclass__", function if owner is None else type(owner))
    module = getattr(home, "__module__", None) or type(function).__module__
    if {module, getattr(function, "__name__", "")} & _UNREPEATABLE:
        raise refusal(
            f"`{full_name(function)}` differs from call to call, and would be frozen",
            "Pass its value in as an argument, or draw it with np.random.",
        )
    wrapped = getattr(function, "__dict__", {}).get("__wrapped__")
    if isinstance(wrapped, types.FunctionType) and is_users(wrapped):
        guard_function(wrapped)  # A cache may answer in its place.
    is_tuple_class = isinstance(function, type) and issubclass(function, tuple | BaseException)
    if isinstance(owner, _TABLES) or function in _TABLES or is_tuple_class:
        # These move references about, and do not look inside the items.
        roots = [] if _only_holds(function) else [owner, *args]
        return watched(function, args, kwargs, roots, deep=False)
    if module in _STRUCTURAL and home is not np.ndarray:
        args, kwargs = trees_map(_callback, (args, kwargs), depth=2)
        return watched(function, args, kwargs, [owner, function, *args, *kwargs.values()])
    return _call_on_plain(function, owner, args, kwargs)


def _only_holds(function: Any) -> bool:
    """Whether this is a named tuple or an exception that does not look at its arguments."""
    if not isinstance(function, type):
        return False
    makers = (vars(base).get(x) for base in function.__mro__ for x in ("__init__", "__new__"))
    functions = (getattr(x, "__func__", x) for x in makers)
    is_written = any(isinstance(x, types.FunctionType) and definition(x) for x in functions)
    return (hasattr(function, "_fields") or issubclass(function, BaseException)) and not is_written


def trees_map(function: Callable[[Any], Any], thing: Any, depth: int = 64) -> Any:
    """Apply `function` inside lists, tuples and dicts, copying only those in which it acts."""
    kind = trees.kind_of(thing) if isinstance(thing, list | tuple | dict) and depth else None
    if kind is None:
        return function(thing)
    packing.unpack(thing)
    keys, items = trees.fields(thing)
    mapped = [trees_map(function, item, depth - 1) for item in items]
    return thing if _same(items, mapped) else trees.assemble(kind, keys, mapped)


def _same(first: Iterable[Any], second: Iterable[Any]) -> bool:
    first, second = list(first), list(second)
    return len(first) == len(second) and all(a is b for a, b in zip(first, second, strict=True))


def _is_callback(thing: Any) -> bool:
    function = getattr(thing, "__func__", thing) if isinstance(thing, types.MethodType) else thing
    user = isinstance(function, types.FunctionType) and is_users(function)
    return user or isinstance(function, Closure | functools.partial)


def _callback(thing: Any) -> Any:
    """Route what a library calls back through the tracer."""
    library = isinstance(thing, types.BuiltinFunctionType | types.MethodType | np.ufunc)
    return functools.partial(call, thing) if library or _is_callback(thing) else thing


def _call_on_plain(function: Any, owner: Any, args: Any, kwargs: Any) -> Any:
    """Call a library that needs real numbers and arrays."""
    name = full_name(function)
    lent: dict[int, tuple[Array, Any]] = {}
    opaque = [] if owner is None or isinstance(owner, _INERT) or is_number(owner) else [owner]

    rebuilt: list[tuple[Any, Any]] = []

    def plain(thing: Any) -> Any:
        if isinstance(thing, Foreign):
            real = concrete(thing, f"by `{name}`, which stocc cannot compile", AS_ARRAY)
            rebuilt.append((real, _appearance(real)))
            return real
        if isinstance(thing, Traced):
            values = traced_values(thing)
            known = recording().value_of(values[0]) if isinstance(thing, Array) else None
            if not isinstance(thing, Array) or known is None:
                advice = f"The nearest function that stocc compiles is `{nearest(name)}`."
                raise unknown(values, f"by `{name}`, which stocc cannot compile", advice)
            return lent.setdefault(id(thing), (thing, np.array(known)))[1]
        if _is_callback(thing):
            run = _callback(thing)
            return lambda *args, **kwargs: trees_map(plain, run(*adopt(args), **adopt(kwargs)))
        if generator_base(thing):
            raise _hidden_draw(name)
        if not (isinstance(thing, _INERT) or is_number(thing)):
            opaque.append(thing)
        return list(thing) if isinstance(thing, Lazy) else thing  # type: ignore[call-overload]

    plain_args, plain_kwargs = trees_map(plain, (args, kwargs))
    roots = [owner, function, *args, *kwargs.values()]
    result = watched(function, plain_args, plain_kwargs, roots, adopts=False)
    if any(_appearance(real) != first for real, first in rebuilt):
        raise refusal(f"`{name}` changes a labelled array in place", "Assign its result instead.")
    for array, copy in lent.values():
        if copy.tobytes() != np.asarray(recording().value_of(read(array))).tobytes():
            write(array, constant(copy))
        if opaque or _is_opaque(result):
            lend(copy, array)
    return adopt(result, list(lent.values()), borrowed=bool(opaque))


def _appearance(foreign: Any) -> tuple[Any, ...]:
    return Labels(foreign), np.asarray(foreign).tobytes()


def lend(real: Any, copy: Any) -> None:
    """Note that a library's object may hold `real`, for which the traced code has `copy`."""
    owner = copy.owner if isinstance(copy, Array) else copy
    recording().environment.loans.append((real, owner, heap().contents(owner)))


def demand_current(things: Iterable[Any]) -> None:
    """Refuse an object that holds something of which the traced code has changed its own copy."""
    opaque = [thing for thing in things if _is_opaque(thing)]
    for real, copy, first in recording().environment.loans if opaque else ():
        now = heap().contents(copy)
        kept = isinstance(now, Fields) and isinstance(first, Fields) and now.keys == first.keys
        if kept and _same(now.values, first.values):  # type: ignore[union-attr]
            continue
        parts = Snapshot(opaque).parts
        if id(real) in parts or any(_overlap(real, x) for x in parts.values()):
            cause = (
                f"a part of this {type(opaque[-1]).__name__} was written to, which it would not see"
            )
            raise refusal(cause, _OWN_STATE)


def _overlap(first: Any, second: Any) -> bool:
    arrays = issubclass(type(first), np.ndarray) and issubclass(type(second), np.ndarray)
    return arrays and np.may_share_memory(first, second)


def _poison_copies(views: list[tuple[Any, bytes]]) -> None:
    """Native code may have written through a view of an array that the traced code holds too."""
    changed = [view for view, first in views if np.asarray(view).tobytes() != first]
    loans, kept = recording().environment.loans, []
    for loan in loans if changed else ():
        if any(_overlap(loan[0], view) for view in changed):
            cause = "this array was changed through a view that is not a plain array"
            heap().replace(loan[1], Poison(cause, "Make that a copy.", recording().source))
        else:
            kept.append(loan)
    if changed:
        loans[:] = kept


def adopt(thing: Any, lent: Iterable[tuple[Array, Any]] = (), borrowed: bool = False) -> Any:
    """Make what a library returned a part of the traced state.

    If `borrowed`, it may belong to an object of that library, and so be older than it looks.
    """
    borrowed = borrowed or id(thing) in recording().environment.older
    if type(thing) is np.ndarray and is_supported(thing.dtype):
        for array, copy in lent:
            if copy is thing:
                return array
        made = new_array(constant(thing))
        made.in_order = thing.flags.c_contiguous
        for array, copy in lent:
            if np.may_share_memory(copy, thing):
                heap().pair(made, array.owner)
        if borrowed:
            lend(thing, made)
        if borrowed and thing.base is not None:
            cause = "this array is a part of an object that stocc cannot follow"
            made.frozen = Poison(cause, "Write to a copy.", recording().source)
        return made
    if isinstance(thing, _INERT) or is_number(thing) or heap().knows(thing):
        return thing
    kind = trees.kind_of(thing)
    if isinstance(thing, Iterator) or not (borrowed or isinstance(thing, tuple)):
        heap().born(thing)
    if kind is None:
        return thing
    keys, items = trees.fields(thing)
    adopted = tuple(adopt(item, lent, borrowed) for item in items)
    if _same(items, adopted):
        return thing
    if isinstance(thing, tuple):
        return trees.assemble(kind, keys, adopted)
    if borrowed:
        lend(thing, made := heap().born(trees.assemble(kind, keys, adopted)))
        return made
    trees.fill(thing, Fields(keys, adopted))
    return thing


def reachable(roots: Iterable[Any], deep: bool = True) -> list[Any]:
    """The objects that code can get at through `roots`, with every list unpacked."""
    found: dict[int, Any] = {}
    pending = list(roots)
    while pending:
        thing = pending.pop()
        if deep:
            present(thing if isinstance(thing, Poison) else None)
        if id(thing) in found or isinstance(thing, _INERT) or is_number(thing):
            continue
        found[id(thing)] = thing
        if deep and is_prelude(type(thing).__module__):
            raise unfit_for_library(thing)
        if trees.kind_of(thing):
            packing.unpack(thing)
            pending += trees.fields(thing).values if deep else ()
        elif isinstance(thing, MappingView):
            packing.state(thing)
        elif isinstance(thing, types.FunctionType) and is_users(thing):
            pending += thing.__closure__ or ()
        elif isinstance(thing, types.MethodType):
            pending.append(thing.__self__)
        elif heap().in_branch and heap().is_new(thing) and _is_opaque(thing):
            pending += _wrapped_by(thing)
    return list(found.values())


def unfit_for_library(thing: Any) -> Exception:
    name = getattr(thing, "stands_for", type(thing).__name__)
    cause = f"this cannot be compiled for a {name} that draws have a part in"
    return refusal(cause, "Loop over its items in your own code.")


def _is_opaque(thing: Any) -> bool:
    """Whether this has a state, and the tracer does not follow it."""
    if isinstance(thing, _INERT) or is_number(thing) or trees.kind_of(thing):
        return False
    bound = type(thing) in (types.MethodType, types.BuiltinMethodType, functools.partial)
    return not (bound or has_identity_only(thing))


def _wrapped_by(thing: Any) -> list[Any]:
    """The older objects to which a new one leads, as a `ChainMap` does to its dicts."""
    if isinstance(thing, Iterator):
        return []
    found, seen, pending = [], set(), gc.get_referents(thing)
    while pending:
        part = pending.pop()
        if id(part) in seen or isinstance(part, _INERT) or has_identity_only(part):
            continue
        seen.add(id(part))
        if (heap().knows(part) or id(part) in recording().environment.older) and not heap().is_new(
            part
        ):
            found.append(part)
        else:
            pending += gc.get_referents(part)
    return found


def _states(things: list[Any], used: list[Any], name: str) -> list[Any]:
    """What must be the same after a call, which works on `used` and may reach all these things."""
    active, states = recording(), []
    for thing in things:
        older = heap().in_branch and not heap().is_new(thing)
        is_used = any(thing is x for x in used)
        if not (older or (is_used and active.environment.hidden)):
            continue
        snapshot = Snapshot(thing)
        what = f"`{name}` uses a {type(thing).__name__}"
        if is_used and not active.environment.hidden.isdisjoint(map(id, [thing, *snapshot.hidden])):
            raise refusal(f"{what} from outside the function, {UNCOMPARABLE}", PASS_DATA)
        if is_used and older and snapshot.hidden:
            raise _unfollowed(f"{what}, {UNCOMPARABLE}")
        if older:
            active.environment.older |= snapshot.parts
            states.append((snapshot, *map(generator_state, snapshot.generators)))
    return states


_OWN_STATE = "Keep the changing state in arrays, lists, deques, dicts or plain objects of your own."


def _unfollowed(cause: str) -> Exception:
    hints = filter(None, recording().open_loops)
    return refusal(f"{cause}, in a branch or a compiled loop", _OWN_STATE, hints)


def watched(
    function: Any, args: Any, kwargs: Any, roots: list[Any], deep: bool = True, adopts: bool = True
) -> Any:
    """Call `function` natively. What it does to the containers in `roots` goes in the journal.

    Unless it is `deep`, it works on the first of them, and only moves the others about.
    """
    if _is_harmless(function, args) and not kwargs:
        try:
            return adopt(function(*args)) if adopts else function(*args)
        except Exception as error:
            raise raised(error) from None
    active, name = recording(), full_name(function)
    things = reachable(roots, deep)
    before = [(x, trees.fields(x)) for x in things if trees.kind_of(x) and not isinstance(x, tuple)]
    iterators = [x for x in things if isinstance(x, Iterator) and not trees.kind_of(x)]
    if heap().in_branch and not all(map(heap().is_new, iterators)):
        raise stale_iterator()
    compares = name.rpartition(".")[2].strip("_") in _COMPARING
    _demand_told_apart([getattr(function, "__self__", None), *args], compares)
    used = roots if deep else roots[:1]
    opaque = list(filter(_is_opaque, things if deep else reachable(used, deep)))
    demand_current(opaque)
    if deep and not name.startswith("copy."):
        for cls in filter(is_users, dict.fromkeys(map(type, things))):
            active.environment.guard_methods(cls)
            active.environment.guard_class_data(cls)
    makes_defaults = any(isinstance(x, collections.defaultdict) for x in used)
    states, monitor = _states(opaque, used, name), Monitor(eager=deep or makes_defaults)
    views = [(x, np.asarray(x).tobytes()) for x in opaque if isinstance(x, np.ndarray)]
    active.refused = None
    try:
        with monitor, uncaught():
            result = function(*args, **kwargs)
    except (StoccError, Raised, Unreachable, RecursionError):
        raise
    except Exception as error:
        raise active.refused or _from_traceback(error) from None
    finally:
        for thing, old in before:
            now = trees.fields(thing)
            if old.keys != now.keys or not _same(old.values, now.values):
                heap().written(thing, active.source, old)
    if active.refused:
        raise active.refused
    if monitor.drew(result, things):
        raise _hidden_draw(name)
    _poison_copies(views)
    if states and states != _states(opaque, used, name):
        raise _unfollowed(f"`{name}` changes an object that stocc cannot follow")
    _demand_told_apart([result], False)
    keyed = [x for x in (result, *things) if active.homes and isinstance(x, set | frozenset | dict)]
    if any(has_unknown(key) for container in keyed for key in container):
        raise refusal(
            f"`{name}` cannot take an object that a container of random size holds as a key",
            "Add the keys one by one.",
        )
    return adopt(result) if adopts else result


def _is_harmless(function: Any, args: Any) -> bool:
    """Whether this is an operator, on values that have no state and run no code of the user's."""
    is_operator = type(function) is types.BuiltinFunctionType and function.__module__ == "_operator"
    is_operator |= function is bool or function is slice
    return is_operator and function is not operator.call and all(map(_is_constant, args))


def _is_constant(thing: Any) -> bool:
    if type(thing) is tuple:
        return all(map(_is_constant, thing))
    return type(thing) in _CONSTANT or (type(thing) is type and not is_users(thing))


def _demand_told_apart(given: list[Any], compares: bool) -> None:
    """Python takes two objects for different, though on some path one stands for the other."""
    keyed = [x for x in given if isinstance(x, dict | set | frozenset | KeysView)]
    if not heap().pairs or not (compares or keyed):
        return
    pending, met = list(given), {}
    for thing in pending:
        if id(thing) not in met:
            met[id(thing)] = thing
            if isinstance(thing, (*_TABLES, frozenset, MappingView)):
                pending += thing  # type: ignore[arg-type]
                pending += thing.values() if compares and type(thing) is dict else ()
    for thing in met.values():
        twins = [x for x, _ in heap().aliases(thing) if id(x) in met]
        if twins and trees.has_attributes(type(thing)):
            cause = "whether these are one object depends on the path taken"
            raise refusal(
                cause, "Compare a number or a name.", heap().by_reference([thing, *twins])
            )


def _from_traceback(error: Exception) -> Raised:
    failure, trace = raised(error), error.__traceback__
    while trace:
        if trace.tb_frame.f_globals.get("__routed__"):
            code = trace.tb_frame.f_code
            failure.source = Source(code.co_filename, trace.tb_lineno, code.co_name, "")
        trace = trace.tb_next
    return failure


def _hidden_draw(name: str) -> Exception:
    return refusal(
        f"`{name}` draws random numbers where stocc cannot see, and they would be frozen",
        "Draw with np.random, random or stocc.random in your own code, or pass the values in.",
    )


def stale_iterator() -> Exception:
    return refusal(
        "an iterator is advanced in a branch or a compiled loop that began after it was made",
        "Make it a list, and keep an index into that.",
        [unroll for unroll in recording().open_loops if unroll],
    )
