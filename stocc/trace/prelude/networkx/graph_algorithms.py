"""networkx's algorithms, for a graph that the model changes or a node that it draws.

Paths count their edges, and take no weights.
"""

import collections
import sys

import numpy as np

from stocc.trace.prelude.networkx import graphs, views
from stocc.trace.prelude.networkx.graph_functions import connected_components, is_connected
from stocc.trace.prelude.primitives import refuse


def Graph(incoming_graph_data):
    return graphs.copied(incoming_graph_data, graphs.Graph())


def DiGraph(incoming_graph_data):
    return graphs.copied(incoming_graph_data, graphs.DiGraph())


def subgraph(G, nbunch):
    return G.subgraph(nbunch)


def single_source_shortest_path_length(G, source, cutoff=None):
    if source not in G:
        raise sys.modules["networkx"].NodeNotFound("the source is not in the graph")
    lengths, frontier = {source: 0}, collections.deque([source])
    while frontier:
        label = frontier.popleft()
        for other in G[label]:
            if other not in lengths and (cutoff is None or lengths[label] < cutoff):
                lengths[other] = lengths[label] + 1
                frontier.append(other)
    return lengths


def shortest_path_length(G, source, target=None):
    lengths = single_source_shortest_path_length(G, source)
    if target is not None and target not in G:
        raise sys.modules["networkx"].NodeNotFound("the target is not in the graph")
    if target is not None and target not in lengths:
        raise sys.modules["networkx"].NetworkXNoPath("there is no such path")
    return lengths if target is None else lengths[target]


def has_path(G, source, target):
    G.node(target)
    return target in single_source_shortest_path_length(G, source)


def descendants(G, source):
    return set(single_source_shortest_path_length(G, source)) - {source}


def _all_lengths(G):
    _demand_undirected(G)
    if not is_connected(G):
        raise sys.modules["networkx"].NetworkXError("the graph is not connected")
    for label in G:
        yield from single_source_shortest_path_length(G, label).values()


def average_shortest_path_length(G):
    return sum(_all_lengths(G)) / max(len(G) * (len(G) - 1), 1)


def diameter(G):
    return max(_all_lengths(G))


def _demand_undirected(G):
    if G.is_directed():
        refuse("this cannot be compiled for a directed graph that the model changes")


def _corners(G, label):
    """The ordered pairs of its neighbours that are joined, and all such pairs."""
    _demand_undirected(G)
    others = [x for x in G[label] if x != label]
    joined = sum(a != b and G.has_edge(a, b) for a in others for b in others)
    return joined, len(others) * (len(others) - 1)


def clustering(G, nodes=None):
    if nodes is None or not views.is_label(nodes):
        return {label: clustering(G, label) for label in G.bunch(nodes)}
    joined, pairs = _corners(G, nodes)
    return joined / max(pairs, 1)


def average_clustering(G):
    return sum(clustering(G, label) for label in G) / len(G)


def transitivity(G):
    corners = [_corners(G, label) for label in G]
    return sum(x[0] for x in corners) / max(sum(x[1] for x in corners), 1)


def degree_centrality(G):
    scale = 1 / max(len(G) - 1, 1)
    return {label: count * scale if len(G) > 1 else 1.0 for label, count in G.degree}


def degree_histogram(G):
    return np.bincount(np.array([count for _, count in G.degree], int)).tolist()


def non_neighbors(graph, node):
    return {label for label in graph if label != node and label not in graph[node]}


def common_neighbors(G, u, v):
    _demand_undirected(G)
    return {label for label in G[u] if label in G[v] and label != u and label != v}


def to_numpy_array(G):
    rows, matrix = {label: row for row, label in enumerate(G)}, np.zeros((len(G), len(G)))
    for label in G:
        for other, data in G[label].items():
            matrix[rows[label], rows[other]] = data.get("weight", 1)
    return matrix


def triangles(G, nodes=None):
    if nodes is None or not views.is_label(nodes):
        return {label: triangles(G, label) for label in G.bunch(nodes)}
    return _corners(G, nodes)[0] // 2


def weakly_connected_components(G):
    return connected_components(G.to_undirected())


def number_weakly_connected_components(G):
    return sum(1 for _ in weakly_connected_components(G))


def convert_node_labels_to_integers(G):
    numbers = {label: number for number, label in enumerate(G)}
    made = graphs.numbered(len(G), G.is_directed())
    for label, data in G.nodes(data=True):
        made.nodes[numbers[label]].update(data)
    for u, v, data in G.edges(data=True):
        made.link(made.at(numbers[u]), made.at(numbers[v]), data)
    return made
