"""The way out that every refusal of a derivative offers."""

import contextlib
from collections.abc import Iterator

from stocc.derivatives.programs.base import Request
from stocc.errors import DerivativeError, StoccError

_OFFER = 'method="difference" takes any program that compiles, and estimates its own small bias.'


def offer_differences(error: StoccError, request: Request) -> None:
    applies = request.form != "triple" and not (request.method and request.method.is_black_box)
    if applies and _OFFER not in error.advice:
        error.advice = f"{error.advice}\n{_OFFER}".lstrip()


@contextlib.contextmanager
def offering_differences(request: Request) -> Iterator[None]:
    """Some refusals come from the plan, some from a pass, and some only from a run."""
    try:
        yield
    except DerivativeError as error:
        offer_differences(error, request)
        raise
