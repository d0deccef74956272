"""One run of a derivative's program, with all that it takes to examine the result."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from stocc.derivatives.differences.response import Response
from stocc.derivatives.programs.base import Derivative
from stocc.runtime.launch import Run


class Evaluation(NamedTuple):
    kind: Derivative
    """The program that all calls of this kind start from."""
    program: Derivative
    """The one that ran, which a pilot may have chosen instead."""
    inputs: list[Any]
    tuned: list[Any]
    """The inputs with the program's baselines."""
    run: Run
    response: Callable[[], Response]
    vector: Sequence[Any] = ()
    """That of a Hessian-vector product."""
