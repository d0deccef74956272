"""Models that travel: by name if they can be imported, and else with their code and its source."""

import importlib.util
import io
import marshal
import pickle
import sys
import types
from typing import Any

from stocc.errors import Source, StoccError
from stocc.extras import MissingExtraError, optional
from stocc.storage import made_by, stored_kind
from stocc.trace.interpreter.source import adopt, definition


def reduced(model: Any) -> str | tuple[Any, ...]:
    """For `__reduce__`. A model's class makes one of a function, which is then its `py_func`."""
    name = _name_of(model)
    if name and model.__module__ != "__main__":
        return name
    if _name_of(model.py_func) and model.__module__ != "__main__":
        return made_by(type(model), model.py_func)
    try:
        return made_by(_restored, *_by_value(model))
    except (MissingExtraError, pickle.PicklingError, TypeError) as problem:
        # The other side may still run the same script, as the workers of a process pool do.
        if name:
            return name
        try:
            pickle.dumps(model.py_func)
        except (pickle.PicklingError, AttributeError, TypeError):
            raise problem from None
        return made_by(type(model), model.py_func)


def _name_of(thing: Any) -> str | None:
    """The name under which its module has this very object."""
    found: Any = sys.modules.get(getattr(thing, "__module__", ""))
    name: str = getattr(thing, "__qualname__", "")
    for part in name.split("."):
        found = getattr(found, part, None)
    return name if found is thing else None


def _by_value(model: Any) -> tuple[bytes, set[tuple[str, str]], bytes]:
    cloudpickle = optional("cloudpickle", "pickle", "pickling a model that cannot be imported")
    sources: set[tuple[str, str]] = set()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc, name-defined]
        def reducer_override(self, thing: Any) -> Any:
            if type(thing) is type(model):
                if _name_of(thing) and thing.__module__ != "__main__":
                    return _name_of(thing)
                # Made empty and filled later, since the function may refer to its own model.
                return *made_by(type(thing)), (thing.py_func,)
            if isinstance(thing, types.CodeType):  # cloudpickle would drop the name of its file.
                return marshal.loads, (marshal.dumps(thing),)
            if isinstance(thing, type | types.FunctionType) and (home := _public_home(thing)):
                return getattr, (home, thing.__name__)
            way = super().reducer_override(thing)
            if way is not NotImplemented and isinstance(thing, types.FunctionType):
                _, file = definition(thing) or (None, None)
                sources.update([(file.name, "\n".join(file.lines))] if file else ())
                # cloudpickle lists submodules to import again. stocc imports its own.
                listed = way[2][1].get("_cloudpickle_submodules", [])
                listed[:] = [x for x in listed if not x.__name__.startswith("stocc.")]
            return way

    Pickler(data := io.BytesIO()).dump(model)
    return importlib.util.MAGIC_NUMBER, sources, data.getvalue()


def _public_home(thing: Any) -> types.ModuleType | None:
    homes = (sys.modules[f"stocc{x}"] for x in ("", ".methods", ".mcmc"))
    own = str(thing.__module__).startswith("stocc.")
    return next((x for x in homes if own and getattr(x, thing.__name__, None) is thing), None)


# Pickles of format 1 name these two.
_blank, _fill = object.__new__, lambda model, state: model.__setstate__(state)


@stored_kind
def _restored(bytecode: bytes, sources: set[tuple[str, str]], data: bytes) -> Any:
    if bytecode != importlib.util.MAGIC_NUMBER:
        cause = "this model was pickled with its code, by another version of Python"
        advice = "Load it with that version, or define it in a module that can be imported."
        raise StoccError(cause, advice, Source.of_caller())
    for name, text in sources:
        adopt(name, text)
    return pickle.loads(data)
