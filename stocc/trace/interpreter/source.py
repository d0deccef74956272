"""Finding the syntax tree of a function, and making sure that it is the code that would run.

A file can change after its import, and a line can hold two lambdas. So the text is compiled again
and compared with the function's own bytecode.
"""

from __future__ import annotations
import __future__

import ast
import collections
import dis
import functools
import linecache
import sys
import types
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

Definition: TypeAlias = ast.FunctionDef | ast.Lambda
_MEANINGFUL = {*dis.hasconst, *dis.hasname, *dis.haslocal, *dis.hasfree, *dis.hascompare}
_MEANINGFUL |= {dis.opmap[name] for name in ("BINARY_OP", "IS_OP", "CONTAINS_OP")}
_adopted: collections.deque[tuple[str, str]] = collections.deque(maxlen=4096)


@dataclass(frozen=True, eq=False)
class File:
    name: str
    lines: list[str]
    tree: ast.Module
    codes: list[types.CodeType]


def definition(function: types.FunctionType) -> tuple[Definition, File] | None:
    """None if the source cannot be read, or no longer matches."""
    code = function.__code__
    name = code.co_filename
    if name == "<dynamic-code>":  # cloudpickle has sent it, perhaps from a file that is here too.
        name = function.__globals__.get("__file__") or name
    adopted = (text for own, text in tuple(_adopted) if own == name)
    return _definition(code, name, _Namespace(function.__globals__)) or _among(adopted, code, name)


class _Namespace:
    """Carries a module's globals, whose loader may have the source, past the cache."""

    def __init__(self, names: dict[str, Any]) -> None:
        self.names = names

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return True


@functools.lru_cache(maxsize=4096)
def _definition(
    code: types.CodeType, name: str, module: _Namespace
) -> tuple[Definition, File] | None:
    return _among(_texts(name, module.names), code, name)


def _among(texts: Iterator[str], code: types.CodeType, name: str) -> tuple[Definition, File] | None:
    for text in texts:
        file = _parsed(name, text, code.co_flags & __future__.annotations.compiler_flag)
        node = file and _node(code, file)
        if file and node:
            return node, file
    return None


def adopt(name: str, text: str) -> None:
    """Offer the text of a file or a cell of another process, whose functions have come here."""
    if (name, text) not in _adopted:
        _adopted.append((name, text))


def _texts(name: str, module: dict[str, Any]) -> Iterator[str]:
    yield "".join(linecache.getlines(name, module))
    linecache.checkcache(name)
    yield "".join(linecache.getlines(name, module))
    if name == "<string>" and "-c" in sys.orig_argv[:-1]:
        yield sys.orig_argv[sys.orig_argv.index("-c") + 1]


@functools.lru_cache(maxsize=64)
def _parsed(name: str, text: str, flags: int) -> File | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, name)
            flags |= ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
            code = compile(tree, name, "exec", flags, dont_inherit=True)
    except (SyntaxError, ValueError):
        return None
    _mangle(tree, "")
    return File(name, text.split("\n"), tree, list(codes_within(code)))


def codes_within(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from codes_within(inner)


def _mangle(node: ast.AST, cls: str) -> None:
    """Python's renaming of `self.__private`."""
    if isinstance(node, ast.ClassDef):
        cls = node.name.lstrip("_")
    elif isinstance(node, ast.Attribute) and cls and node.attr[:2] == "__" != node.attr[-2:]:
        node.attr = f"_{cls}{node.attr}"
    for child in ast.iter_child_nodes(node):
        _mangle(child, cls)


@functools.lru_cache(maxsize=64)
def _definitions(file: File) -> list[Definition]:
    return [node for node in ast.walk(file.tree) if isinstance(node, Definition)]


def _node(code: types.CodeType, file: File) -> Definition | None:
    found = [node for node in _definitions(file) if _could_define(node, code)]
    if not found:
        return None
    node = found[-1]  # The walk is breadth first, so this is the innermost.
    assert isinstance(node, ast.FunctionDef | ast.Lambda)
    ignored: set[int] = set()
    if any("@pytest_ar" in inner.co_names for inner in codes_within(code)):
        # pytest compiles `assert` into something else.
        asserts = [inner for inner in ast.walk(node) if isinstance(inner, ast.Assert)]
        ignored = {n for x in asserts for n in range(x.lineno, (x.end_lineno or 0) + 1)}
    wanted = _fingerprint(code, ignored)
    peers = (x for x in file.codes if x.co_firstlineno == code.co_firstlineno)
    return node if any(_fingerprint(peer, ignored) == wanted for peer in peers) else None


def _could_define(node: ast.AST, code: types.CodeType) -> bool:
    if isinstance(node, ast.FunctionDef):
        first = min(part.lineno for part in [node, *node.decorator_list])  # type: ignore[attr-defined]
        return node.name == code.co_name and first == code.co_firstlineno
    if not isinstance(node, ast.Lambda) or code.co_name != "<lambda>":
        return False
    start = (node.body.lineno, node.body.col_offset)
    end = (node.body.end_lineno or 0, node.body.end_col_offset or 0)
    spans = [x.positions for x in dis.get_instructions(code) if x.opcode in _MEANINGFUL]
    return node.lineno == code.co_firstlineno and all(
        start <= (span.lineno, span.col_offset or 0) <= end
        for span in spans
        if span and span.lineno and span.end_col_offset
    )


def _fingerprint(code: types.CodeType, ignored: set[int]) -> set[tuple[Any, ...]]:
    """Each name, constant and operator, with its place in the text."""
    return {
        (step.positions, repr(step.argval))
        for inner in codes_within(code)
        for step in dis.get_instructions(inner)
        if step.opcode in _MEANINGFUL
        and not isinstance(step.argval, types.CodeType | types.NoneType | frozenset)
        and step.positions
        and step.positions.lineno not in ignored
    }
