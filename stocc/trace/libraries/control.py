"""Control flow as functions, for code whose source cannot be read. They take plain values too."""

from collections.abc import Callable
from typing import Any

from stocc.ir.build import FOREVER
from stocc.trace.flow.branching import Truth, branch, choose
from stocc.trace.flow.looping import run_loop
from stocc.trace.interpreter.frames import present
from stocc.trace.interpreter.iteration import fold
from stocc.trace.interpreter.native import reachable
from stocc.trace.interpreter.truth import truth
from stocc.trace.state.callbacks import call
from stocc.trace.state.recording import ACTIVE, heap
from stocc.trace.state.registry import handles
from stocc.trace.state.trees import Variables
from stocc.trace.state.values import Array


def cond(
    test: Any, if_true: Callable[..., Any], if_false: Callable[..., Any], *operands: Any
) -> Any:
    """`if_true(*operands) if test else if_false(*operands)`."""
    if ACTIVE.get() is None:
        return if_true(*operands) if test else if_false(*operands)
    _introduce(if_true, if_false, operands)
    return branch(truth(test), lambda: call(if_true, *operands), lambda: call(if_false, *operands))


def while_loop(test: Callable[[Any], Any], body: Callable[[Any], Any], state: Any) -> Any:
    """`while test(state): state = body(state)`. Returns the last state."""
    if ACTIVE.get() is None:
        while test(state):
            state = body(state)
        return state
    _introduce(test, body, state)
    variables = heap().born(Variables())
    variables.state = state

    def advance() -> Truth:
        result = call(body, present(variables.state))
        heap().touch(variables)
        variables.state = result
        return True

    def step(_: Any) -> Truth:
        return choose(truth(call(test, present(variables.state))), advance, lambda: False)

    run_loop(FOREVER, step, None, limited=True)
    return present(variables.state)


def fori_loop(start: Any, stop: Any, body: Callable[[Any, Any], Any], state: Any) -> Any:
    """`for i in range(start, stop): state = body(i, state)`. Returns the last state."""
    if ACTIVE.get() is None:
        for index in range(start, stop):
            state = body(index, state)
        return state
    _introduce(body, state)
    return fold(call(range, start, stop), state, lambda state, index: call(body, index, state))


def _introduce(*things: Any) -> None:
    """Code that ran as it is made these unseen. They are older than the branch about to open."""
    for thing in reachable(things):
        if not isinstance(thing, Array):
            heap().born(thing)


for _function in (cond, while_loop, fori_loop):
    handles(_function, always=True, spreads=0)(_function)
