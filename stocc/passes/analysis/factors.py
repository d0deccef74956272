"""The factors of a product, and what their form alone says about their zeros and signs."""

from stocc.ir.graph import Value
from stocc.passes.analysis.dependence import is_continuous_draw


def factors(value: Value) -> tuple[list[Value], list[Value]]:
    """Those of the numerator, and those of the denominator."""
    fills = value.op == "view" and not value.operands[0].shape
    if value.op == "negative" or fills:
        return factors(value.operands[0])
    if value.op not in ("multiply", "divide") or _is_square(value):
        return [value], []
    (over, under), second = map(factors, value.operands)
    more_over, more_under = second if value.op == "multiply" else second[::-1]
    return [*over, *more_over], [*under, *more_under]


def reciprocal(value: Value) -> Value:
    """Factor by factor, so that a denominator of 0 gives 0, with a slope that is finite."""
    if value.op == "negative":
        return -reciprocal(value.operands[0])
    if value.op not in ("multiply", "divide"):
        return 1 / value
    a, b = value.operands
    return reciprocal(a) * (b if value.op == "divide" else reciprocal(b))


def may_vanish(factor: Value) -> bool:
    """Whether it may be 0 with a probability that is not."""
    if factor.op == "cast" and factor.dtype.kind == "f":
        return may_vanish(factor.operands[0])
    if factor.constant is not None:
        return not factor.constant.all()
    return factor.op != "exp" and not (factor.node and is_continuous_draw(factor.node))


def often_vanishes(factor: Value) -> bool:
    """Whether it is a truth value, a count that is drawn, or a choice that can be 0."""
    if factor.op == "cast":
        return factor.operands[0].dtype.kind == "b" or factor.operands[0].op == "draw"
    return factor.op == "select" and any(x.equals(0) for x in factor.operands[1:])


def unclipped(factor: Value) -> Value:
    """The x of `max(x, 0)` and the like, which passes through 0 where the factor comes to rest."""
    if factor.op == "sqrt":
        return unclipped(factor.operands[0])
    if factor.op in ("min", "minimum", "max", "maximum"):
        for x, limit in (factor.operands, factor.operands[::-1]):
            caps = (limit.number or 0) * (1 if factor.op.startswith("min") else -1) > 0
            if caps or limit.equals(0):
                return unclipped(x)
    return factor


def may_change_sign(factor: Value) -> bool:
    if factor.op == "draw":
        return not getattr(factor.node and factor.node.attrs["law"], "positive", False)
    return not (factor.op in ("exp", "expit", "sqrt", "absolute") or _is_square(factor))


def _is_square(value: Value) -> bool:
    return value.op == "multiply" and value.operands[0] is value.operands[1]
