"""Text in a form that can be compared: a template, and the whole numbers that stand in it."""

import re

from stocc.errors import TraceError
from stocc.ir.build import where
from stocc.ir.graph import Operand
from stocc.ir.ops.structure import Complaint, require
from stocc.ir.types import INT
from stocc.trace.state.concrete import traced_values, unknown
from stocc.trace.state.values import Text

_NUMBER = re.compile(r"(-?)(?<![0-9])(0|[1-9][0-9]{0,17})(?![0-9])")
_ADVICE = "Use a tuple of the numbers instead."


def canonical(text: str | Text) -> tuple[tuple[str, ...], list[Operand]]:
    """The pieces between the numbers, and twice each number's size, plus 1 for a minus sign."""
    pieces: list[str] = [""]
    codes: list[Operand] = []
    for part in text.parts if isinstance(text, Text) else [text]:
        if isinstance(part, str):
            first, *rest = _NUMBER.split(part)
            pieces[-1] += first
            for sign, digits, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
                codes.append(2 * int(digits) + len(sign))
                pieces.append(after)
            continue
        (number, spec), signed = part, pieces[-1].endswith("-")
        if number.dtype.kind not in "iu" or spec not in ("", "d"):
            raise unknown([number], "as text", _ADVICE)
        number, problem = number.astype(INT), ("text with the number ", " cannot be compared here")
        fits = (number >= (0 if signed else 1 - 10**18)) & (number < 10**18)
        require(fits, Complaint(problem, _ADVICE, kind=TraceError), number)
        codes.append(2 * number + 1 if signed else where(number < 0, 1 - 2 * number, 2 * number))
        pieces[-1:] = pieces[-1].removesuffix("-"), ""
    if isinstance(text, Text) and _runs_together(text):
        raise unknown(traced_values(text), "as text", _ADVICE)
    return tuple(pieces), codes


def _runs_together(text: Text) -> bool:
    """Whether a traced number has a digit beside it, so that its ends could not be told."""
    shown = "".join(x.replace("#", " ") if isinstance(x, str) else "#" for x in text.parts)
    return bool(re.search(r"[0-9#]#|#[0-9]", shown))
