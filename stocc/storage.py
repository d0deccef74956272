"""The format of pickles: each object is a call of `stocc.restore` with its kind and a version.

A kind is the name of a class, not its path, so files can move. To rename a kind or one of its
fields, raise `FORMAT` and migrate the old form in `restore`.
"""

import copyreg
import importlib
from collections.abc import Callable
from typing import Any, TypeVar

from stocc.errors import Source, StoccError

FORMAT = 2
_OPTIONAL = {"TorchFunction": "stocc.interop.for_torch", "JaxFunction": "stocc.interop.for_jax"}
_KINDS: dict[str, Any] = {}
_Maker = TypeVar("_Maker", bound=Callable[..., Any])


def restore(kind: str, version: int, /, *parts: Any) -> Any:
    """What pickles call to make one of stocc's objects. There is no other reason to call it."""
    if version > FORMAT:
        cause = f"this was pickled in the format {version}, by a later release of stocc"
        raise StoccError(cause, "Upgrade stocc to open it.", Source.of_caller())
    if kind in _OPTIONAL:
        importlib.import_module(_OPTIONAL[kind])
    return _KINDS[kind](*parts) if parts else object.__new__(_KINDS[kind])


def stored_kind(maker: _Maker) -> _Maker:
    """Let `restore` make this. A named tuple then pickles through it."""
    kind: Any = maker
    assert _KINDS.get(kind.__name__, kind).__module__ == kind.__module__, "two kinds have one name"
    _KINDS[kind.__name__] = kind
    if hasattr(kind, "_fields"):
        kind.__reduce__ = lambda self: made_by(kind, *self)
    return maker


def made_by(maker: Any, *parts: Any) -> tuple[Any, ...]:
    """For `__reduce__`. Without `parts`, the object starts empty. A user's class goes by name."""
    if _KINDS.get(kind := maker.__name__) is maker:
        return restore, (kind, FORMAT, *parts)
    return (maker, parts) if parts else (object.__new__, (maker,))


class Stored:
    """The base of the classes that pickle as their kind and their fields."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("stocc."):
            stored_kind(cls)

    def __reduce__(self) -> str | tuple[Any, ...]:
        return *made_by(type(self)), self.__getstate__()


restore.__module__ = "stocc"
copyreg.pickle(stored_kind(Source), lambda source: made_by(Source, *vars(source).values()))
