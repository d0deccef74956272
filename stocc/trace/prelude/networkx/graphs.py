"""networkx's `Graph` and `DiGraph`, as lists of neighbours on the kernel's heap.

Nodes and neighbours come in networkx's order. `real` is the graph that this one was made from. It
serves networkx's own algorithms for as long as the two agree.
"""

import copy
import sys

import numpy as np

from stocc.trace.prelude.networkx.views import (
    Adjacency,
    Attributes,
    Degrees,
    Edges,
    Neighbours,
    Nodes,
    is_label,
    position,
)
from stocc.trace.prelude.primitives import is_whole, opaque_range, refuse, stop, tables_are_wanted

SHARES_SITES = True
"""All graphs keep their nodes in the same column stores, whichever line adds them."""


def missing(what):
    return sys.modules["networkx"].NetworkXError(f"the {what} is not in the graph")


class Node:
    def __init__(self, label):
        self.label, self.data = label, {}
        self.out, self.into = links(), links()


def links():
    """Of pairs: the node at the other end, and the data of the edge."""
    return []


def edge_data():
    return {}


class Graph:
    stands_for = "networkx.Graph"
    back = "out"
    """The list in which the other end of an edge has it."""

    def __init__(self):
        self.by_label, self.by_number, self.graph = {}, [], {}
        self.has_table = True
        """Nodes that are numbered need none, unless others come or some go."""
        self.node_count = self.edge_count = 0
        self.real, self.is_real, self.has_real_nodes = None, False, False
        self.is_numbered = True
        """Whether the nodes are 0, 1, 2 and so on, in that order, and so are all `by_number`."""
        self.has_loops = False
        self.version = 0
        """How often a node or an edge has come or gone."""

    @property
    def table(self):
        if not self.has_table:
            tables_are_wanted(True)
        return self.by_label

    def is_directed(self):
        return False

    def is_multigraph(self):
        return False

    def __len__(self):
        return self.node_count

    number_of_nodes = order = __len__

    def __iter__(self):
        if self.is_numbered is True:
            count = self.node_count
            for label in range(count):
                yield label
                if self.node_count != count:
                    raise RuntimeError("the nodes changed during iteration")
        else:
            yield from self.table

    def bunch(self, labels):
        if labels is None:
            return self
        if is_label(labels):
            self.node(labels)
            return (labels,)
        return [label for label in labels if label in self]

    def __contains__(self, label):
        if is_whole(label) and self.is_numbered:
            return 0 <= label < self.node_count
        return label in self.table

    def at(self, label):
        if not (is_whole(label) and self.is_numbered):
            return self.table[label]
        if not 0 <= label < self.node_count:
            raise KeyError(label)
        return self.by_number[label]

    has_node = __contains__

    def node(self, label):
        if label not in self:
            raise missing("node")
        return self.at(label)

    def __getitem__(self, label):
        return Neighbours(self, self.at(label).out)

    def neighbors(self, label):
        return iter(Neighbours(self, self.node(label).out))

    def adjacency(self):
        return self.adj.items()

    nodes = property(lambda self: Nodes(self))
    edges = property(lambda self: Edges(self))
    adj = property(lambda self: Adjacency(self, "out"))
    degree = property(lambda self: Degrees(self, ("out",)))

    def has_edge(self, u, v):
        return u in self and v in self[u]

    def get_edge_data(self, u, v, default=None):
        return self[u][v] if self.has_edge(u, v) else default

    def number_of_edges(self, u=None, v=None):
        return self.edge_count if u is None else int(v in self[u])

    def size(self, weight=None):
        if weight is None:
            return self.edge_count
        return sum(x for _, x in self.degree(weight=weight)) / 2

    def copy(self):
        return getattr(sys.modules["networkx"], self.stands_for.partition(".")[2])(self)

    def __deepcopy__(self, memo):
        made, edges = DiGraph() if self.is_directed() else Graph(), {}
        made.graph = copy.deepcopy(self.graph)
        for label in self:
            if not isinstance(label, int | float | str | tuple | np.integer):
                refuse("a graph whose nodes are objects cannot be copied deeply")
            made.ensured(label).data.update(copy.deepcopy(self.at(label).data))
        for label in self:
            for side in ("out", "into"):
                for other, data in getattr(self.at(label), side):
                    if id(data) not in edges:
                        edges[id(data)] = edge_data()
                        edges[id(data)].update(copy.deepcopy(data))
                    getattr(made.at(label), side).append((made.at(other.label), edges[id(data)]))
        made.edge_count, made.has_loops = self.edge_count, self.has_loops
        return made

    def clear_edges(self):
        self.remove_edges_from(list(self.edges))

    def to_directed(self):
        return copied(self, DiGraph())

    def to_undirected(self):
        return copied(self, Graph())

    def subgraph(self, nodes):
        """It shares the data of its nodes and edges, and is read only until the graph changes."""
        made = DirectedView(self) if self.is_directed() else View(self)
        wanted = set(nodes)
        for label in self:
            if label in wanted:
                made.own[label] = Node(label)
                made.own[label].data = self.at(label).data
        for label, node in made.own.items():
            for side in ("out", "into"):
                for other, data in getattr(self.at(label), side):
                    if other.label in wanted:
                        getattr(node, side).append((made.own[other.label], data))
        return made

    def ensured(self, label):
        if label not in self:
            self.table[label] = Node(label)
            self.node_count, self.version = self.node_count + 1, self.version + 1
            self.is_real = self.is_numbered = False
        return self.at(label)

    def add_node(self, label, /, **data):
        Attributes(self, self.ensured(label).data, "has_real_nodes").update(data)

    def add_nodes_from(self, labels, **data):
        for item in labels:
            has_data = isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], dict)
            self.add_node(item[0] if has_data else item, **data)
            if has_data:
                self.nodes[item[0]].update(item[1])

    def add_edge(self, u, v, /, **data):
        self.link(self.ensured(u), self.ensured(v), data)

    def link(self, first, second, data):
        index = position(first.out, second)
        if index < 0:
            index, shared = len(first.out), edge_data()
            first.out.append((second, shared))
            if first is not second or self.is_directed():
                getattr(second, self.back).append((first, shared))
            self.edge_count, self.version = self.edge_count + 1, self.version + 1
            self.has_loops = self.has_loops or first is second
        self.is_real = False
        Attributes(self, first.out[index][1], "is_real").update(data)

    def add_edges_from(self, edges, **data):
        for edge in edges:
            self.add_edge(edge[0], edge[1], **(data | edge[2] if len(edge) == 3 else data))

    def add_weighted_edges_from(self, edges, weight="weight", **data):
        for u, v, x in edges:
            self.add_edge(u, v, **(data | {weight: x}))

    def remove_edge(self, u, v):
        if not self.has_edge(u, v):
            raise missing("edge")
        first, second = self.at(u), self.at(v)
        del first.out[position(first.out, second)]
        if first is not second or self.is_directed():
            back = getattr(second, self.back)
            del back[position(back, first)]
        self.edge_count, self.version = self.edge_count - 1, self.version + 1
        self.is_real = False

    def remove_edges_from(self, edges):
        for edge in edges:
            if self.has_edge(edge[0], edge[1]):
                self.remove_edge(edge[0], edge[1])

    def remove_node(self, label):
        node = self.node(label)
        while node.out:
            self.remove_edge(label, node.out[-1][0].label)
        while self.is_directed() and node.into:
            self.remove_edge(node.into[-1][0].label, label)
        del self.table[label]
        self.node_count, self.version = self.node_count - 1, self.version + 1
        self.is_real = self.is_numbered = False

    def remove_nodes_from(self, labels):
        for label in labels:
            if label in self:
                self.remove_node(label)


class DiGraph(Graph):
    stands_for = "networkx.DiGraph"
    back = "into"

    def is_directed(self):
        return True

    def predecessors(self, label):
        return iter(Neighbours(self, self.node(label).into))

    successors, succ, out_edges, out_degree = Graph.neighbors, Graph.adj, Graph.edges, Graph.degree
    pred = property(lambda self: Adjacency(self, "into"))
    in_edges = property(lambda self: Edges(self, "into"))
    in_degree = property(lambda self: Degrees(self, ("into",)))
    degree = property(lambda self: Degrees(self, ("out", "into")))


class View(Graph):
    is_numbered, real = False, None

    def __init__(self, whole):
        self.whole, self.version, self.own = whole, whole.version, {}
        self.graph, self.has_loops = whole.graph, whole.has_loops

    @property
    def table(self):
        if self.whole.version != self.version:
            stop("a subgraph cannot be compiled across a change of its graph")
        return self.own

    def forget(self, _):
        self.whole.is_real = self.whole.has_real_nodes = False

    is_real = has_real_nodes = property(lambda self: False, forget)
    node_count = property(lambda self: len(self.table))
    edge_count = property(lambda self: sum(1 for _ in self.edges))

    def frozen(self, *_):
        raise sys.modules["networkx"].NetworkXError("a view of a graph cannot be changed")

    ensured = link = remove_edge = remove_node = frozen


class DirectedView(View, DiGraph):
    pass


def copied(graph, made):
    made.graph.update(graph.graph)
    for label in graph:
        made.ensured(label).data.update(graph.at(label).data)
    for label in graph:
        for other, data in graph.at(label).out:
            made.link(made.at(label), made.at(other.label), data)
    return made


def entry(column, index):
    """A column is as `libraries.networkx` encodes it."""
    kind, values, detail = column
    if kind == "tuples":
        return tuple([entry(part, index) for part in values])
    if kind == "choices":
        return detail[values[index]]
    return detail(values[index]) if kind == "numbers" else values[index].copy()


def fill(data, columns, index):
    for name, is_there, column in columns:
        if is_there is None or is_there[index]:
            data[name] = entry(column, index)


def load(graph, image):
    """The code does not grow with the graph, which comes as arrays."""
    labels, count, node_columns, sides, edge_count, edge_columns = image
    nodes, edges = graph.by_number, []
    graph.has_table = labels is not None or tables_are_wanted(False)
    for index in opaque_range(count):
        label = index if labels is None else entry(labels, index)
        nodes.append(Node(label))
        if graph.has_table:
            graph.table[label] = nodes[-1]
        fill(nodes[-1].data, node_columns, index)
    for index in opaque_range(edge_count):
        edges.append(edge_data())
        fill(edges[-1], edge_columns, index)
    for side, starts, others, numbers in sides if edge_count else ():
        for index in range(count):
            own = getattr(nodes[index], side)
            for place in range(starts[index], starts[index + 1]):
                own.append((nodes[others[place]], edges[numbers[place]]))
    graph.node_count, graph.edge_count, graph.is_numbered = count, edge_count, labels is None


def numbered(count, directed=False):
    graph = DiGraph() if directed else Graph()
    graph.has_table = tables_are_wanted(False)
    for label in opaque_range(count):
        graph.by_number.append(Node(label))
        if graph.has_table:
            graph.table[label] = graph.by_number[-1]
    graph.node_count = count
    return graph
