"""What goes wrong, and where in the user's code.

An error is a small piece of documentation: the cause, the user's line, and what to write instead.
"""

from __future__ import annotations

import linecache
import os
import sys
import traceback
import warnings
from dataclasses import dataclass
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep
_GO_BETWEENS = ("jax", "numpy", "scipy", "torch")
"""Libraries that call stocc on the user's behalf."""


@dataclass(frozen=True)
class Source:
    """One line of the user's code."""

    file: str
    line: int
    function: str
    text: str

    @classmethod
    def of_frame(cls, frame: FrameType) -> Source:
        file, line = frame.f_code.co_filename, frame.f_lineno
        return cls(file, line, frame.f_code.co_name, linecache.getline(file, line).strip())

    @classmethod
    def of_caller(cls) -> Source:
        """The line that called into stocc."""
        return cls.of_frame(_caller()[0])

    @classmethod
    def of_error(cls, error: BaseException) -> Source:
        """The innermost line of the user's that an exception came through."""
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        own = [x for x in frames if not _is_between(x) and x.f_code.co_filename[-4:] != ".pyx"]
        return cls.of_frame(own[-1]) if own else cls.of_caller()

    def __str__(self) -> str:
        place = f'  File "{self.file}", line {self.line}, in {self.function}'
        return f"{place}\n    {self.text}" if self.text else place


class StoccError(Exception):
    """The base of every error that stocc raises."""

    def __init__(self, cause: str, advice: str = "", source: Source | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.advice = advice
        self.source = source

    def __str__(self) -> str:
        return "\n".join(str(part) for part in (self.cause, self.source, self.advice) if part)


class TraceError(StoccError):
    """Python that cannot be compiled faithfully."""

    def __str__(self) -> str:
        return f"{super().__str__()}\nstocc.plain takes any Python, and runs it without compiling."


class DerivativeError(StoccError):
    """No unbiased estimator is known for this program, or the method asked for does not apply."""


class DomainError(StoccError, ValueError):
    """A value for which plain Python would raise."""


class LimitError(StoccError):
    """Past a stated limit of steps, size or depth."""


class StoccWarning(UserWarning):
    """The call went through, but not quite as the code reads."""


for _public in (StoccError, TraceError, DerivativeError, DomainError, LimitError, StoccWarning):
    _public.__module__ = "stocc"


def warn(message: str, source: Source | None = None) -> None:
    """Warn at the line that called into stocc."""
    text = f"{message}\n{source}" if source else message
    warnings.warn(text, StoccWarning, stacklevel=_caller()[1])


def _caller() -> tuple[FrameType, int]:
    frame, depth = sys._getframe(1), 1
    while frame.f_back and _is_between(frame):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def _is_between(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package in _GO_BETWEENS or str(frame.f_globals.get("__file__")).startswith(_PACKAGE)
