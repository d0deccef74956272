"""The compiled mean beside that of plain Python."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stocc.checking.plain import plain_results
from stocc.checking.report import AGREES, DISAGREES, Line
from stocc.derivatives.diagnostics.oracle import Measured
from stocc.model import Model, assembled
from stocc.runtime.launch import Run
from stocc.trace.state import trees
from stocc.trace.tracing import Call


class Tally:
    """Moments of rows that come one at a time, by Welford's updates."""

    def __init__(self, first: Any) -> None:
        self.count, self.mean, self.squares = 1, first, np.zeros_like(first)
        self.least = self.most = first

    def add(self, row: Any) -> None:
        self.count += 1
        gap = row - self.mean
        self.mean = self.mean + gap / self.count
        self.squares += gap * (row - self.mean)
        self.least, self.most = np.minimum(self.least, row), np.maximum(self.most, row)


def labelled(nest: Any, name: str) -> list[tuple[str, Any]]:
    """Each number or array of a nest, with the expression that picks it."""
    if trees.kind_of(nest) is None:
        return [] if nest is None or isinstance(nest, str) else [(name, nest)]
    keys, parts = trees.fields(nest)
    indexed = isinstance(nest, dict | Sequence) and not hasattr(nest, "_fields")
    pairs = zip(getattr(nest, "_fields", keys), parts, strict=True)
    return [
        x for k, part in pairs for x in labelled(part, name + (f"[{k!r}]" if indexed else f".{k}"))
    ]


def element_names(nest: Any, name: str) -> list[str]:
    return [
        label + (str(list(index)) if index else "")
        for label, leaf in labelled(nest, name)
        for index in np.ndindex(np.shape(leaf))
    ]


def _flat(nest: Any) -> Any:
    return np.concatenate([[], *(np.ravel(np.asarray(x, float)) for _, x in labelled(nest, ""))])


def compare_means(model: Model, args: Sequence[Any], run: Run) -> tuple[list[Line], list[str]]:
    """The lines of the table, and its notes."""
    program, inputs, _ = model._prepare(args, {})
    moments, form = program.run(inputs, run, keep=False).results, program.trace.form
    value, error = (assembled(form, [x[i] for x in moments]) for i in (0, 1))
    ours, splitter = Measured(_flat(value), _flat(error)), Call(model.py_func, args, {}).splitter
    for fetch, _ in program.trace.reads:
        splitter.split(fetch())
    tally = None
    try:
        with np.errstate(all="ignore"):
            for result in plain_results(
                model.py_func, args, splitter.generators, run.samples, run.key
            ):
                row = _flat(result).reshape(ours.value.shape)
                tally.add(row) if tally else (tally := Tally(row))
    except Exception as failure:
        line = Line("mean", "", "plain Python", "raised an error", DISAGREES)
        return [line], [f"Plain Python raised {failure!r}, and the compiled function did not."]
    assert tally
    # An outcome that one side met a few times, the other may not have met at all.
    unseen = np.maximum(tally.most - tally.least, ours.error * run.samples * (tally.squares == 0))
    theirs = Measured(tally.mean, np.sqrt(tally.squares) / run.samples)
    rounding = 1e-9 * np.abs(theirs.value).max(initial=0) + 1e-12
    gap = ours - theirs._replace(error=np.hypot(theirs.error, unseen / run.samples + rounding))
    # A result that is not finite must be so on both sides.
    lost = np.isfinite(ours.value) != np.isfinite(theirs.value)
    gap = Measured(np.where(lost, 1.0, gap.value), np.where(lost, 0.0, gap.error))
    names = element_names(value, "mean")
    return lines_of(names, ours, "plain Python", theirs, gap.sigmas, not gap.is_certain), []


_MOST_LISTED = 4


def lines_of(
    names: Sequence[str], ours: Measured, against: str, theirs: Measured, sigmas: Any, agrees: bool
) -> list[Line]:
    """A line for each number, or of many only for the one that agrees least."""
    worst = int(np.argmax(sigmas)) if len(names) else 0
    listed = range(len(names)) if len(names) <= _MOST_LISTED else [worst]
    return [
        Line(
            names[i] + f" (the worst of {len(names):,})" * (len(names) > _MOST_LISTED),
            ours.text(i),
            against,
            theirs.text(i),
            AGREES if agrees or (i != worst and sigmas[i] < 5) else DISAGREES,
        )
        for i in listed
    ]
