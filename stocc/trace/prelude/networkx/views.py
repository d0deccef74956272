"""The views of a graph: its nodes, neighbours, edges and degrees, and their data."""

SHARES_SITES = True
"""All graphs keep their nodes in the same column stores, whichever line adds them."""


def position(links, node):
    for index, (other, _) in enumerate(links):
        if other is node:
            return index
    return -1


class Attributes:
    """The data of a node or an edge. It tells its graph of every change."""

    stands_for = "builtins.dict"

    def __init__(self, graph, data, flag):
        self.graph, self.data, self.flag = graph, data, flag

    def __getitem__(self, name):
        return self.data[name]

    def __setitem__(self, name, value):
        setattr(self.graph, self.flag, False)
        self.data[name] = value

    def __contains__(self, name):
        return name in self.data

    def __iter__(self):
        yield from self.data

    def __len__(self):
        return len(self.data)

    def get(self, name, default=None):
        return self.data.get(name, default)

    def update(self, other=(), /, **named):
        for name, value in other.items() if isinstance(other, dict) else other:
            self[name] = value
        for name, value in named.items():
            self[name] = value

    def setdefault(self, name, default=None):
        if name not in self:
            self[name] = default
        return self[name]

    def keys(self):
        return self.data.keys()

    def values(self):
        return self.data.values()

    def items(self):
        return self.data.items()

    def copy(self):
        return dict(self.data)


def picked(graph, data, flag, wanted, default):
    return Attributes(graph, data, flag) if wanted is True else data.get(wanted, default)


class Members:
    """What networkx's views of nodes have of a set."""

    def __sub__(self, other):
        return set(self) - set(other)

    def __rsub__(self, other):
        return set(other) - set(self)

    def __and__(self, other):
        return set(self) & set(other)

    def __or__(self, other):
        return set(self) | set(other)

    __rand__, __ror__ = __and__, __or__


class Nodes(Members):
    def __init__(self, graph, wanted=False, default=None):
        self.graph, self.wanted, self.default = graph, wanted, default

    def __call__(self, data=False, default=None):
        return Nodes(self.graph, data, default)

    def data(self, data=True, default=None):
        return Nodes(self.graph, data, default)

    def __iter__(self):
        for label in self.graph:
            yield label if self.wanted is False else (label, self[label])

    def __len__(self):
        return len(self.graph)

    def __contains__(self, label):
        return label in self.graph

    def __getitem__(self, label):
        data = self.graph.at(label).data
        return picked(self.graph, data, "has_real_nodes", self.wanted or True, self.default)

    def items(self):
        return self.data()

    def keys(self):
        return self

    def values(self):
        return (self[label] for label in self.graph)


class Neighbours:
    def __init__(self, graph, links):
        self.graph, self.links = graph, links

    def __iter__(self):
        count = len(self.links)
        for index in range(count):
            yield self.links[index][0].label
            if len(self.links) != count:
                raise RuntimeError("the neighbours changed during iteration")

    def __len__(self):
        return len(self.links)

    def __contains__(self, label):
        return label in self.graph and position(self.links, self.graph.at(label)) >= 0

    def __getitem__(self, label):
        index = position(self.links, self.graph.at(label))
        if index < 0:
            raise KeyError(label)
        return Attributes(self.graph, self.links[index][1], "is_real")

    def keys(self):
        return self

    def values(self):
        return (Attributes(self.graph, data, "is_real") for _, data in self.links)

    def items(self):
        return ((x.label, Attributes(self.graph, data, "is_real")) for x, data in self.links)


class Adjacency:
    def __init__(self, graph, side):
        self.graph, self.side = graph, side

    def __getitem__(self, label):
        return Neighbours(self.graph, getattr(self.graph.at(label), self.side))

    def __iter__(self):
        yield from self.graph

    def __len__(self):
        return len(self.graph)

    def items(self):
        return ((label, self[label]) for label in self.graph)


class Edges:
    def __init__(self, graph, side="out", among=None, wanted=False, default=None):
        self.graph, self.side, self.among = graph, side, among
        self.wanted, self.default = wanted, default

    def __call__(self, nbunch=None, data=False, default=None):
        return Edges(self.graph, self.side, nbunch, data, default)

    def data(self, data=True, default=None, nbunch=None):
        return self(nbunch, data, default)

    def __iter__(self):
        graph, seen = self.graph, set()
        is_one = self.among is not None and is_label(self.among)
        for label in graph.bunch(self.among):
            for other, data in getattr(graph.at(label), self.side):
                if graph.is_directed() or is_one or other.label not in seen:
                    ends = (label, other.label) if self.side == "out" else (other.label, label)
                    if self.wanted is False:
                        yield ends
                    else:
                        yield (*ends, picked(graph, data, "is_real", self.wanted, self.default))
            if not (graph.is_directed() or is_one):
                seen.add(label)

    def __len__(self):
        return self.graph.edge_count if self.among is None else sum(1 for _ in self)

    def __contains__(self, ends):
        return self.graph.has_edge(ends[0], ends[1])

    def __getitem__(self, ends):
        return self.graph[ends[0]][ends[1]]


def is_label(bunch):
    return isinstance(bunch, int | float | str | tuple) or not hasattr(bunch, "__iter__")


class Degrees:
    def __init__(self, graph, sides, among=None, weight=None):
        self.graph, self.sides, self.among, self.weight = graph, sides, among, weight

    def __call__(self, nbunch=None, weight=None):
        view = Degrees(self.graph, self.sides, nbunch, weight)
        return view[nbunch] if nbunch is not None and is_label(nbunch) else view

    def __getitem__(self, label):
        node, total = self.graph.at(label), 0
        for side in self.sides:
            if self.weight is None and (self.graph.is_directed() or not self.graph.has_loops):
                total += len(getattr(node, side))
                continue
            for other, data in getattr(node, side):
                counts = 1 + (other is node and not self.graph.is_directed())
                total += counts * (1 if self.weight is None else data.get(self.weight, 1))
        return total

    def __iter__(self):
        for label in self.graph.bunch(self.among):
            yield label, self[label]

    def __len__(self):
        return len(self.graph) if self.among is None else sum(1 for _ in self)
