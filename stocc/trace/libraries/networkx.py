"""networkx, where sizes are dynamic: its graphs become those of `prelude.networkx.graphs`.

networkx is never imported for this. With fixed sizes it runs natively, as any library does.
"""

import copy
import inspect
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from stocc.ir.build import Builder, as_value
from stocc.trace.interpreter.iterators import Counted
from stocc.trace.interpreter.native import adopt, call_library, has_unknown
from stocc.trace.libraries.arithmetic import integer
from stocc.trace.libraries.python.output import plotted
from stocc.trace.prelude import primitives
from stocc.trace.prelude.networkx import graph_algorithms, graph_functions, graphs
from stocc.trace.state import trees
from stocc.trace.state.callbacks import call, callback
from stocc.trace.state.hints import Resizable
from stocc.trace.state.numbers import as_tracer, identity, is_number
from stocc.trace.state.ownership import full_name
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.registry import handles
from stocc.trace.state.snapshots import Snapshot

_MOST_CHOICES = 64
_FROM_NUMBERS = {"empty_graph", "complete_graph", "from_numpy_array"}
_RANDOM = {x for x in vars(graph_functions) if x.endswith(("_graph", "_model"))} - _FROM_NUMBERS
_OF_EDGES = frozenset(
    """adjacency_matrix laplacian_matrix to_numpy_array to_scipy_sparse_array shortest_path
    shortest_path_length all_pairs_shortest_path_length single_source_shortest_path_length has_path
    average_shortest_path_length diameter clustering average_clustering transitivity pagerank
    degree_centrality betweenness_centrality closeness_centrality eigenvector_centrality""".split()
)
"""Functions that read nothing of the nodes' data."""


@handles(primitives.opaque_range, always=True)
def _opaque_range(count: Any) -> Any:
    steps = integer(count)
    if steps.equals(0):
        return ()
    (hidden,) = Builder.emit(recording(), "max", [steps, as_value(0)], {}, [steps.type])
    return Counted(hidden, lambda index: index)


@handles(primitives.is_whole, always=True)
def _is_whole(label: Any) -> bool:
    return is_number(label) and as_tracer(label).value.dtype.kind == "i"


@handles(primitives.tables_are_wanted, always=True)
def _tables_are_wanted(must: bool) -> bool:
    hint = Resizable("the nodes of graphs")
    if must and hint not in recording().applied:
        raise refusal("this graph needs a table of its nodes", hints=[hint])
    return hint in recording().applied


@callback
def graph_for(real: Any) -> Any:
    """An empty stand-in for a graph of networkx's, or None for anything else."""
    networkx, active = sys.modules.get("networkx"), recording()
    if not (networkx and active.grows and type(real) in (networkx.Graph, networkx.DiGraph)):
        return None
    if not active.economise(float("inf")):
        return None
    return heap().born(object.__new__(graphs.DiGraph if real.is_directed() else graphs.Graph))


@callback
def load_graph(graph: Any, real: Any) -> Any:
    call(graphs.Graph.__init__, graph)
    call(graphs.load, graph, adopt(_image(real)))
    loops = any(label in others for label, others in real.adj.items())
    own = {"real": real, "is_real": True, "has_real_nodes": True, "has_loops": loops}
    for name, value in (own | {"graph": adopt(dict(real.graph))}).items():
        call(setattr, graph, name, value)
    return graph


def _image(real: Any) -> tuple[Any, ...]:
    rows = {label: row for row, label in enumerate(real)}
    is_numbered = all(type(label) is int and label == row for label, row in rows.items())
    edges: dict[int, tuple[int, dict[str, Any]]] = {}
    sides = []
    for side, adjacency in [("out", real._adj), ("into", getattr(real, "_pred", None))]:
        if adjacency is not None:
            pairs = [pair for label in rows for pair in adjacency[label].items()]
            numbers = [edges.setdefault(id(data), (len(edges), data))[0] for _, data in pairs]
            starts = np.cumsum([0, *(len(adjacency[label]) for label in rows)])
            others = np.array([rows[other] for other, _ in pairs], int)
            sides.append((side, starts, others, np.array(numbers, int)))
    if len(edges) != real.number_of_edges():
        raise refusal("the edges of this graph share their data", "Use a copy of it.")
    labels = None if is_numbered else _column(list(rows), "labels")
    of_nodes, of_edges = (
        _columns(x) for x in ([*real._node.values()], [x for _, x in edges.values()])
    )
    return labels, len(rows), of_nodes, tuple(sides), len(edges), of_edges


def _columns(data: Sequence[dict[str, Any]]) -> tuple[Any, ...]:
    made = []
    for name in dict.fromkeys(name for own in data for name in own):
        is_there = np.array([name in own for own in data])
        some = data[int(is_there.argmax())][name]
        values = [own.get(name, some) for own in data]
        made.append((name, None if is_there.all() else is_there, _column(values, f"`{name}`")))
    return tuple(made)


def _column(values: list[Any], what: str) -> tuple[Any, ...]:
    kinds = set(map(type, values))
    if kinds == {int, float} or (
        len(kinds) == 1 and isinstance(values[0], int | float | np.number)
    ):
        kind = float if float in kinds else type(values[0])
        if kind in (bool, int, float) or issubclass(kind, np.number):
            return "numbers", np.array(values, kind), kind
    if kinds == {tuple} and len(set(map(len, values))) == 1:
        return "tuples", tuple(_column(list(x), what) for x in zip(*values, strict=True)), None
    if kinds == {np.ndarray} and len({x.shape for x in values}) == 1:
        return "rows", np.array(values), None
    choices = {identity(x): x for x in values}
    if len(choices) > _MOST_CHOICES or any(trees.kind_of(x) for x in choices.values()):
        cause = f"the {what} of this graph cannot be compiled"
        raise refusal(
            cause, f"Use numbers, tuples of them, or up to {_MOST_CHOICES} different names."
        )
    codes = {key: code for code, key in enumerate(choices)}
    return "choices", np.array([codes[identity(x)] for x in values]), tuple(choices.values())


@callback
def call_networkx(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    name = function.__name__
    is_kept = any(isinstance(x, graphs.Graph) and not _flag(x, "is_real") for x in args)
    if name.startswith("draw") or (name.endswith("spring_layout") and is_kept):
        return plotted()
    if not (recording().grows and recording().economise(float("inf"))):
        return NotImplemented
    given = [x for x in (*args, *kwargs.values()) if isinstance(x, graphs.Graph)]
    own = getattr(graph_functions, name, None)
    if own and _is_ours(own, name, args, kwargs, bool(given)):
        return call(own, *args, **kwargs)
    if (
        isinstance(function, type)
        and name in ("Graph", "DiGraph")
        and has_unknown(args)
        and not given
    ):
        made = call(getattr(graphs, name))
        call(made.add_edges_from, *args)
        return made
    is_changed = not all(
        _flag(x, "is_real") and (_flag(x, "has_real_nodes") or name in _OF_EDGES) for x in given
    )
    others = [x for x in (*args, *kwargs.values()) if not isinstance(x, graphs.Graph)]
    own = getattr(graph_algorithms, name, None)
    if (
        own
        and (is_changed or has_unknown(others))
        and _is_ours(own, name, args, kwargs, bool(given))
    ):
        return call(own, *args, **kwargs)
    if is_changed:
        cause = f"`{full_name(function)}` cannot be compiled for a graph that the model changes"
        raise refusal(cause, "Loop over its nodes and their neighbours.")
    reals: dict[int, Any] = {id(x): x.real for x in given}
    copies = {key: x if name in _OF_EDGES else copy.deepcopy(x) for key, x in reals.items()}
    before = [_appearance(x) for x in copies.values()]
    plain = (
        [copies.get(id(x), x) for x in args],
        {k: copies.get(id(x), x) for k, x in kwargs.items()},
    )
    result = call_library(function, *plain[0], **plain[1])
    is_view = given and getattr(result, "frozen", False)
    if is_view or before != [_appearance(x) for x in copies.values()]:
        cause = f"`{full_name(function)}` changes its graph, or gives a view of it"
        raise refusal(cause, "Use the graph's own methods.")
    return load_graph(stand_in, result) if (stand_in := graph_for(result)) is not None else result


def _flag(graph: Any, name: str) -> bool:
    return vars(graph).get(name) is True


def _appearance(real: Any) -> Snapshot:
    return Snapshot((real._node, real._adj))


def _is_ours(own: Any, name: str, args: Any, kwargs: Any, has_graph: bool) -> bool:
    """A random graph with a fixed seed is one given graph, which networkx itself makes."""
    try:
        bound = inspect.signature(own).bind(*args, **kwargs).arguments
    except TypeError:
        return False
    if name in _FROM_NUMBERS:
        return has_unknown(args)
    return type(bound.get("seed")) is not int if name in _RANDOM else has_graph
