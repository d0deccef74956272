"""A derivative beside differences of means, along each parameter or along mixtures of many."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from stocc.checking.means import element_names, lines_of
from stocc.checking.report import UNCHECKED, Line
from stocc.derivatives.diagnostics.audit import exploring
from stocc.derivatives.diagnostics.oracle import OUTSIDE, Interval, Measured, Oracle, Verdict
from stocc.derivatives.diagnostics.rarity import hides_from_differences
from stocc.derivatives.estimator import Estimator
from stocc.derivatives.parameters import is_parameter
from stocc.derivatives.refusals import offering_differences
from stocc.runtime.launch import Run
from stocc.trace.state import trees

_DIFFERENCE = "difference of means"
_MOST_SINGLY, _MIXTURES = 6, 3
_MORE_DIFFERENCES = 16
"""A difference is cheaper and noisier than a derivative, so it gets more samples."""


class DerivativeCheck:
    def __init__(self, estimator: Estimator, args: Sequence[Any], run: Run) -> None:
        prepared = estimator._prepare(args, {})
        self.response = response = prepared.response()
        if prepared.program.request.form == "product":
            prepared = prepared.times(response.scales)
        with offering_differences(prepared.program.request):
            self.evaluation = found = prepared.evaluation(run)
            self.entries = found.program.entries(found.tuned, run, found.vector)
        self.oracle = Oracle(
            found.program, found.tuned, response, exploring(response, run)[0], found.vector
        )
        self.samples, self.notes = run.samples, list[str]()
        if found.vector:
            self.notes.append("The vector of the product, `all`, has the size of each parameter.")
        if bias := found.program.bias:
            self.notes.append(f"The estimator is biased: {bias}.")
        self.results = self._result_names()
        self.parameters = self._parameter_names(estimator, args)

    def _result_names(self) -> list[str]:
        """In the order of the kernel's numbers, which is not always that of the result's."""
        numbers = self.response.by_result(np.arange(self.response.width), 0)
        form = self.response.program.trace.form
        nest = form.assemble(iter(numbers), lambda x, _, row: x if row is None else x[row])
        order = [np.ravel(x) for x in trees.leaves(nest) if isinstance(x, np.ndarray | np.generic)]
        names = dict(zip(np.concatenate([[], *order]), element_names(nest, "mean"), strict=True))
        return [names[number] for number in range(self.response.width)]

    @staticmethod
    def _parameter_names(estimator: Estimator, args: Sequence[Any]) -> list[str]:
        return [
            name
            for target, argument in estimator._parameters(args).items()
            for name in element_names(
                trees.map_leaves(lambda x: x if is_parameter(x) else None, argument), str(target)
            )
        ]

    def lines(self) -> list[Line]:
        scales, lines = self.response.scales, []
        singly = range(scales.size) if scales.size <= _MOST_SINGLY else ()
        directions = {self.parameters[i]: scales * (np.arange(scales.size) == i) for i in singly}
        intervals = {name: self._interval(x) for name, x in directions.items()}
        # A parameter may be unable to move alone, and a higher derivative has mixed terms.
        intervals = {name: x for name, x in intervals.items() if x is not None}
        if len(intervals) < scales.size or (scales.size > 1 and self._order(scales) > 1):
            for number in range(1, _MIXTURES + 1):
                intervals[f"mixture {number}"] = self._interval(self.oracle.mixed_direction())
            self.notes.append("A mixture moves every parameter by a random share of its size.")
        for name, interval in intervals.items():
            try:
                lines += self._along(name, interval) if interval else [_unchecked(name)]
            except OUTSIDE as error:
                lines.append(_unchecked(name))
                self.notes.append(f"Near this point a run failed: {error.cause}.")
        return lines

    def _order(self, direction: Any) -> int:
        return len(self.oracle.program.projection(direction, self.oracle.vector)[1])

    def _interval(self, direction: Any) -> Interval | None:
        directions = self.oracle.program.projection(direction, self.oracle.vector)[1]
        is_null = not (directions and all(x.any() for x in directions))
        return None if is_null else self.oracle.interval_along(direction)

    def _along(self, name: str, interval: Interval) -> list[Line]:
        return [*self._at_the_point(name, interval), *self._averaged(name, interval)]

    def _at_the_point(self, name: str, interval: Interval) -> list[Line]:
        oracle, direction = self.oracle, interval.direction
        claim = oracle.projected(self.entries, direction)
        beside = oracle.beside(claim, interval, self.samples)
        if (claim - beside).is_certain:  # A skewed estimate is that far out more often than most.
            claim = oracle.derivative(direction, 0 * direction, oracle.fresh(4 * self.samples))
            beside = oracle.beside(claim, interval, 4 * self.samples)
        agrees = not (claim - beside).is_certain and bool(np.isfinite(claim.value).all())
        return self._lines(name, direction, "", (claim, beside), "the same just beside", agrees)

    def _averaged(self, name: str, interval: Interval) -> list[Line]:
        verdict = self._verdict(interval)
        is_blind = not verdict.agrees and hides_from_differences(
            self.evaluation, interval, self.samples
        )
        if is_blind:
            with contextlib.suppress(*OUTSIDE):
                verdict = min(verdict, self._verdict(self.oracle.widened(interval)), key=_fails)
        used, *numbers = verdict.comparison
        span = ", averaged"
        if name in self.parameters:
            moved = self.parameters.index(name)
            reach = used.width * used.direction[moved]
            ends = sorted(self.response.point[moved] + (used.centre + x) * reach for x in (-1, 1))
            span += f" from {ends[0]:.7g} to {ends[1]:.7g}"
        lines = self._lines(name, used.direction, span, numbers, _DIFFERENCE, verdict.agrees)
        if is_blind and not verdict.agrees:
            self.notes.append("Some outcomes are too rare for differences. Take more samples.")
            return [x._replace(verdict=UNCHECKED) for x in lines]
        self._remark(name, verdict)
        return lines

    def _verdict(self, interval: Interval) -> Verdict:
        return self.oracle.judge(interval, self.samples, _MORE_DIFFERENCES)

    def _lines(
        self,
        name: str,
        direction: Any,
        suffix: str,
        numbers: Sequence[Measured],
        against: str,
        agrees: bool,
    ) -> list[Line]:
        """The numbers for a single parameter are shown for each unit of it."""
        order, is_product = self._order(direction), bool(self.oracle.vector)
        own = order - is_product
        unit = direction[self.parameters.index(name)] ** own if name in self.parameters else 1.0
        by = f"d({name}){_power(own)}" + " d(all)" * is_product
        labels = [f"d{_power(order)}({result}) / {by}{suffix}" for result in self.results]
        ours, theirs = (Measured(x.value / unit, x.error / abs(unit)) for x in numbers)
        return lines_of(labels, ours, against, theirs, (ours - theirs).sigmas, agrees)

    def _remark(self, name: str, verdict: Verdict) -> None:
        if verdict.jumps and verdict.agrees:
            self.notes.append(f"The mean jumps or bends sharply near this value of {name}.")
        elif verdict.jumps:
            self.notes.append(f"The mean jumps at this value of {name}, so it has no derivative.")
        elif not verdict.agrees:
            self.notes.append(
                f"The mean changes with {name} in a way that the derivative does not show: by "
                'many small steps, by rare events, or through a fault. Try method="difference".'
            )


def _fails(verdict: Verdict) -> bool:
    return not verdict.agrees


def _power(order: int) -> str:
    return {1: "", 2: "²", 3: "³"}.get(order, f"^{order}")


def _unchecked(name: str) -> Line:
    return Line(f"derivative along {name}", "", _DIFFERENCE, "the model fails", UNCHECKED)
