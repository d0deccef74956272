"""The ways up from the lower floors of the tracer. A higher floor provides each on import.

Running Python is recursive: a value's operator, a library's callback and a loop's body all lead to
further calls. They reach the interpreter through `call`, and so need not import it.
"""

from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])

CALLBACKS: dict[str, Callable[..., Any]] = {}


def callback(function: _Function) -> _Function:
    CALLBACKS[function.__name__] = function
    return function


def call(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Trace a call. Every operator, subscript and attribute is a call of its function too."""
    return CALLBACKS["dispatch"](function, args, kwargs)


def unpacked(iterable: Any) -> tuple[Any, ...]:
    """A real tuple of the items. The user's `tuple` may give one of random length instead."""
    return call(unpacked, iterable)  # type: ignore[no-any-return]
