"""The part of a program that is the same for every sample."""

from stocc.ir.graph import Graph, Region


def split_by_key(graph: Graph) -> tuple[Region, Region]:
    """What all samples share, which takes the arguments, and the rest, which takes the key."""
    varying, once, each = {graph.params[0]}, Region(graph.params[1:]), Region(graph.params[:1])
    for node in graph.nodes:
        if node.op == "new_run" or not varying.isdisjoint(node.reads()):
            varying.update(node.results)
            each.nodes.append(node)
        else:
            once.nodes.append(node)
    each.results = graph.results
    return once, each
