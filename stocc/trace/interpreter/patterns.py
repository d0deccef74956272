"""The patterns of `match`."""

import ast
import functools
import operator
from typing import Any

from stocc.trace.flow.branching import Truth, all_of, any_of, spread, unwrapped, wrapped
from stocc.trace.interpreter.expressions import Expressions
from stocc.trace.interpreter.truth import truth
from stocc.trace.state import packing
from stocc.trace.state.callbacks import call


def matches(scope: Expressions, pattern: ast.pattern, subject: Any) -> Truth:
    """Whether `subject` fits the pattern. Binds the pattern's names as it goes."""
    match pattern:
        case ast.MatchValue(value):
            return truth(call(operator.eq, subject, scope.evaluate(value)))
        case ast.MatchSingleton(singleton):
            return truth(call(operator.is_, subject, singleton))
        case ast.MatchAs(inner, name):
            found = matches(scope, inner, subject) if inner else True
            if name:
                scope.frame.store(name, subject)
            return found
        case ast.MatchOr(options):
            return any_of([functools.partial(matches, scope, x, subject) for x in options])
        case ast.MatchSequence(parts) if not any(isinstance(x, ast.MatchStar) for x in parts):
            return unwrapped(spread(lambda x: wrapped(_sequence(scope, parts, x)), subject))
    raise scope.unsupported(pattern, "Write this case with `if`.")


def _sequence(scope: Expressions, patterns: list[ast.pattern], subject: Any) -> Truth:
    if not isinstance(subject, list | tuple) or len(packing.items(subject)) != len(patterns):
        return False
    pairs = zip(patterns, packing.items(subject), strict=True)
    return all_of([functools.partial(matches, scope, *pair) for pair in pairs])
