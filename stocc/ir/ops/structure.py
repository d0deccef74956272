"""The ops that give a program its shape: control flow, draws, and checks.

if(test) {then} {else}       the results of the region that runs
loop(count, *state) {body}   body(index, *state) -> (again, *state), while again and index < count
tabulate {element}           an array, from a scalar function of the flat position
site                         where a draw's counter will stand; `passes.draws` replaces it
stream(counter)              the rest of this region takes its counters from this one on
draw(counter, *parameters)   a sample of its `law`, a pure function of its operands
check(ok, *values)           stop the run with an error unless `ok`
note(happened)               tell the caller that this happened in some sample, and go on
new_run                      count steps from zero again, for a second run within one sample

One `loop` serves `for` (again is true), `while` (the count is `FOREVER`) and `for` with `break`.
The iterations of a loop marked `limited` count towards `config.max_steps`. One marked
`movable` is a routine of the compiler's own, to be hoisted as a single op would be. In one marked
`fast_math`, sums and products may be regrouped, as no plain Python says how they should round.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stocc.errors import DomainError, LimitError, Source, StoccError
from stocc.ir import shaping
from stocc.ir.build import FALSE, builder, cond
from stocc.ir.graph import Value
from stocc.ir.registry import define
from stocc.storage import Stored

for _name in ("if", "loop", "tabulate", "site", "draw"):
    define(_name)
define("check", effect=True)
define("note", effect=True)
define("new_run", effect=True)
define("stream", effect=True)


@dataclass(frozen=True)
class Complaint(Stored):
    """The error of a failed check. The values go between its pieces of text."""

    pieces: tuple[str, ...]
    advice: str = ""
    formats: tuple[str, ...] = ()
    kind: type[StoccError] = DomainError

    def error(self, values: Sequence[Any], source: Source | None) -> StoccError:
        formats = self.formats or ("",) * len(values)
        text = self.pieces[0]
        for value, spec, piece in zip(values, formats, self.pieces[1:], strict=True):
            text += (format(value.item(), spec) if spec else str(value)) + piece
        return self.kind(text, self.advice, source)

    def __str__(self) -> str:
        return repr("{}".join(self.pieces))


def require(ok: Value, problem: str | Complaint, *values: Value, advice: str = "") -> None:
    """Fail unless every element of `ok` holds. Each `{}` of `problem` shows one of `values`."""
    if isinstance(problem, str):
        problem = Complaint(tuple(problem.split("{}")), advice)
    if builder().catches(lambda: shaping.reduce("and", ok) if ok.shape else ok, problem, values):
        return
    if not ok.shape:
        builder().emit("check", [ok, *values], {"complaint": problem}, [])
    elif ok.size:

        def fail() -> tuple[()]:
            culprit = shaping.first_true(shaping.flatten(~ok))
            require(FALSE, problem, *(shaping.element(x, ok.shape, culprit) for x in values))
            return ()

        cond(shaping.reduce("and", ok), tuple, fail)


def note(happened: Value, topic: str) -> None:
    builder().emit("note", [shaping.reduce("or", happened)], {"topic": topic}, [])


def flag(happened: Value, sentence: str) -> None:
    """A note that becomes the `bias` of a derivative. Its `{}` stands for " on line 12"."""
    builder().emit("note", [shaping.reduce("or", happened)], {"topic": sentence, "bias": True}, [])


def too_many_steps(limit: int, source: Source | None) -> LimitError:
    return LimitError(
        f"this loop was still running after {limit:,} steps of one sample",
        "See that it ends for these arguments, or raise stocc.config.max_steps.",
        source,
    )
