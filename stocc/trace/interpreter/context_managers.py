"""`contextlib.contextmanager`: the body of the `with` statement is the generator's consumer."""

import contextlib
import functools
import operator
import types
from collections.abc import Callable, Hashable
from typing import Any

from stocc.trace.flow.branching import Truth, branch
from stocc.trace.interpreter.frames import Closure
from stocc.trace.interpreter.iterators import Generated
from stocc.trace.interpreter.source import definition
from stocc.trace.interpreter.truth import truth
from stocc.trace.state.callbacks import call
from stocc.trace.state.ownership import is_users
from stocc.trace.state.recording import Refusal, heap, raised
from stocc.trace.state.trees import Variables

_MAKER = contextlib.contextmanager(lambda: iter(())).__code__


def generator_behind(function: Any) -> Any:
    """The user's function that `contextmanager` made this one of, if it can be traced."""
    if isinstance(function, types.MethodType):
        inner = generator_behind(function.__func__)
        return inner and functools.partial(inner, function.__self__)
    if not (isinstance(function, types.FunctionType) and function.__code__ is _MAKER):
        return None
    inner = vars(function)["__wrapped__"]
    readable = isinstance(inner, types.FunctionType) and is_users(inner) and definition(inner)
    return inner if readable or isinstance(inner, Closure) else None


class Managed:
    def __init__(self, generated: Generated) -> None:
        self.generated = generated
        self.in_body = False
        self.state = heap().born(Variables())
        self.state.entered = False

    def run(self, body: Callable[[Any], None], otherwise: Hashable) -> None:
        """`otherwise` is the hint for a generator that cannot be traced, such as a timer."""
        self.body = body
        try:
            self.generated.run(self)
        except Refusal as refused:
            refused.hints = refused.hints or frozenset(() if self.in_body else [otherwise])
            raise
        self._demand(True, "generator didn't yield")

    def __call__(self, entered: Any) -> Truth:
        self._demand(False, "generator didn't stop")
        heap().touch(self.state)
        self.state.entered = self.in_body = True
        self.body(entered)
        self.in_body = False
        return False

    def _demand(self, entered: bool, problem: str) -> None:
        def fail() -> None:
            raise raised(RuntimeError(problem))

        branch(truth(call(operator.eq, self.state.entered, entered)), lambda: None, fail)
