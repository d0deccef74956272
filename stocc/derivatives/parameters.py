"""The arguments that `wrt` names, as the floats and arrays that a derivative is taken in."""

import inspect
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stocc.errors import DerivativeError, Source
from stocc.trace.state import trees
from stocc.trace.state.foreign import Labels
from stocc.trace.state.structures import as_array


def _refusal(name: str, signature: inspect.Signature, problem: str) -> DerivativeError:
    advice = f"The function is {name}{signature}. Give a position or a name, or a tuple of them."
    return DerivativeError(problem, advice, Source.of_caller())


def resolve(wrt: Any, name: str, signature: inspect.Signature) -> list[int | str]:
    """Each entry as the name of a parameter, or as a position that only `*args` can fill."""
    parameters = signature.parameters.values()
    positional = [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
    named = [*positional, *(p.name for p in parameters if p.kind == p.KEYWORD_ONLY)]
    kinds = {p.kind for p in parameters}
    found: list[int | str] = []
    for entry in wrt if isinstance(wrt, tuple | list) else [wrt]:
        is_position = isinstance(entry, numbers.Integral) and not isinstance(entry, bool)
        variadic = inspect.Parameter.VAR_POSITIONAL in kinds
        if is_position and (0 if variadic else -len(positional)) <= entry < len(positional):
            found.append(positional[entry])
        elif is_position and variadic and entry >= 0:
            found.append(int(entry))
        elif isinstance(entry, str) and (entry in named or inspect.Parameter.VAR_KEYWORD in kinds):
            found.append(entry)
        else:
            raise _refusal(name, signature, f"wrt={entry!r} names no parameter")
    if not found or len(set(found)) < len(found):
        raise _refusal(name, signature, f"wrt={wrt!r} must name some parameters, each once")
    return found


def with_floats(
    bound: inspect.BoundArguments, targets: Sequence[int | str], names: Callable[..., list[str]]
) -> tuple[list[Any], list[int]]:
    """All the arguments in order, with the targets as floats, and where the targets are."""
    for target in targets:
        parameter = bound.signature.parameters.get(target) if isinstance(target, str) else None
        if parameter and parameter.name not in bound.arguments:
            bound.arguments[parameter.name] = parameter.default
    arguments, known = [*bound.args, *bound.kwargs.values()], names(bound)
    places = []
    for target in targets:
        if target not in (known if isinstance(target, str) else range(len(bound.args))):
            raise DerivativeError(
                f"wrt={target!r} names no argument of this call", source=Source.of_caller()
            )
        place = known.index(target) if isinstance(target, str) else target
        given = arguments[place]
        arguments[place] = with_labels(given, as_parameters(given))
        if not any(map(is_parameter, trees.leaves(arguments[place]))):
            cause = f"`{known[place]}` is {given!r}, which holds no number to differentiate by"
            raise DerivativeError(cause, "Name another argument with wrt=.", Source.of_caller())
        places.append(place)
    return arguments, places


def as_parameters(argument: Any) -> Any:
    return trees.map_leaves(_as_float, argument)


def with_labels(given: Any, parameters: Any) -> Any:
    """`parameters` as the function must see them: as pandas objects where `given` has those."""
    arrays = iter(trees.leaves(parameters))

    def leaf(like: Any) -> Any:
        made = next(arrays)
        return made if as_array(like) is like else Labels(like).around(made, typed=False)

    return trees.map_leaves(leaf, given)


def _as_float(leaf: Any) -> Any:
    """Always a new array, so that one passed twice is two parameters."""
    leaf = as_array(leaf)
    if type(leaf) in (np.ndarray, np.memmap) and leaf.dtype.kind in "biuf":
        single = leaf.dtype.itemsize == 4 and leaf.dtype.kind == "f"
        return np.asarray(leaf, np.float32 if single else float).view()
    is_number = isinstance(leaf, numbers.Real) and not isinstance(leaf, bool | np.floating)
    return float(leaf) if is_number else leaf


def is_parameter(leaf: Any) -> bool:
    leaf = as_array(leaf)
    return isinstance(leaf, float | np.floating) or (
        type(leaf) is np.ndarray and leaf.dtype.kind == "f"
    )
