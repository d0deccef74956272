"""Shrinking a failing program to a few lines, by edits of its syntax tree."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator


def shrink(source: str, fails: Callable[[str], bool]) -> str:
    """A program that still `fails`, and that no single edit makes smaller."""
    source, tried, start = ast.unparse(ast.parse(source)), set[str](), 0
    while True:
        edits = list(enumerate(_edits(source)))
        # Going on from the last edit that worked saves trying the hopeless ones each time.
        for position, smaller in edits[start:] + edits[:start]:
            if len(smaller) < len(source) and smaller not in tried:
                tried.add(smaller)
                if fails(smaller):
                    source, start = smaller, position
                    break
        else:
            return source + "\n"


def _edits(source: str) -> Iterator[str]:
    """Each statement left out or replaced by its body; then each expression by a part, or by 1."""
    tree = ast.parse(source)
    nodes = list(ast.walk(tree.body[0]))[1:]
    for node in nodes:
        if isinstance(node, ast.stmt) and not isinstance(node, ast.Return):
            for body in ([], getattr(node, "body", []), getattr(node, "orelse", [])):
                yield from _replaced(source, node, body)
    for node in nodes:
        if isinstance(node, ast.BinOp | ast.BoolOp | ast.Call | ast.Compare | ast.IfExp):
            parts = [x for x in ast.iter_child_nodes(node) if isinstance(x, ast.expr)]
            for part in (ast.Constant(1), *parts[isinstance(node, ast.Call) :]):
                yield from _replaced(source, node, part)


def _replaced(source: str, old: ast.AST, new: object) -> Iterator[str]:
    """The program with this edit, if that is still Python."""

    class Edit(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> object:
            return new if _place(node) == _place(old) else self.generic_visit(node)

    text = ast.unparse(Edit().visit(ast.parse(source)))
    try:
        compile(text, "<shrunk>", "exec")
    except SyntaxError:
        return
    yield text


def _place(node: ast.AST) -> tuple[object, ...]:
    ends = ("lineno", "col_offset", "end_lineno", "end_col_offset")
    return type(node), *(getattr(node, name, None) for name in ends)
