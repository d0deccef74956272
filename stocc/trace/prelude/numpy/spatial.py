"""Distances, neighbours and clusters, as `scipy.spatial` and `scipy.ndimage` have them."""

import numpy as np

from stocc.trace.prelude.primitives import refuse, stop


def length(differences, metric="euclidean"):
    if metric == "euclidean":
        return np.linalg.norm(differences, axis=-1)
    if metric == "sqeuclidean":
        return np.sum(differences**2, axis=-1)
    if metric not in ("cityblock", "chebyshev"):
        refuse(f"the metric `{metric}` cannot be compiled")
    return (np.sum if metric == "cityblock" else np.max)(abs(differences), axis=-1)


def euclidean(u, v):
    return length(np.asarray(u, float) - np.asarray(v, float))


def cityblock(u, v):
    return length(np.asarray(u) - np.asarray(v), "cityblock")


def cdist(XA, XB, metric="euclidean"):
    return length(np.asarray(XA, float)[:, None, :] - np.asarray(XB, float)[None, :, :], metric)


def distance_matrix(x, y):
    return cdist(x, y)


def pdist(X, metric="euclidean"):
    points = np.asarray(X, float)
    first, second = np.triu_indices(len(points), 1)
    return length(points[first] - points[second], metric)


def squareform(X):
    if np.ndim(X) == 2:
        if np.any(X != X.T) or np.any(np.diag(X) != 0):
            raise ValueError("a matrix of distances must be symmetric, with zeros on its diagonal")
        return X[np.triu_indices(len(X), 1)]
    count = round((1 + (1 + 8 * len(X)) ** 0.5) / 2)
    square = np.zeros((count, count), X.dtype)
    square[np.triu_indices(count, 1)] = X
    return square + square.T


class KDTree:
    """It looks at every point. Neighbours come in the order of the points."""

    stands_for = "scipy.spatial.cKDTree"
    hidden = ("data", "boxsize")

    def __init__(self, data, leafsize=10, *, boxsize=None):
        if boxsize is not None and not np.all(np.asarray(boxsize) > 0):
            stop("a box can be compiled only if it is periodic along every axis")
        self.data, self.boxsize = np.array(data, float), boxsize

    n = property(lambda self: len(self.data))

    def distances(self, point):
        gaps = self.data - np.asarray(point)
        if self.boxsize is not None:
            gaps = np.mod(gaps, self.boxsize)
            gaps = np.minimum(gaps, np.asarray(self.boxsize) - gaps)
        return length(gaps)

    def query_ball_point(self, x, r):
        if np.ndim(x) > 1:
            return [self.query_ball_point(point, r) for point in x]
        return np.flatnonzero(self.distances(x) <= r).tolist()

    def query_ball_tree(self, other, r):
        return other.query_ball_point(self.data, r)

    def query_pairs(self, r, *, output_type="set"):
        near = enumerate(self.query_ball_point(self.data, r))
        pairs = [(i, j) for i, others in near for j in others if i < j]
        return set(pairs) if output_type == "set" else np.array(pairs, int).reshape(-1, 2)

    def query(self, x, k=1):
        if np.ndim(x) > 1:
            found = [self.query(point, k) for point in x]
            return np.array([pair[0] for pair in found]), np.array([pair[1] for pair in found])
        distances = np.append(self.distances(x), np.full(k, np.inf))
        if k == 1:
            return float(distances.min()), int(distances.argmin())
        nearest = np.argsort(distances)[:k]
        return distances[nearest], np.minimum(nearest, self.n)


def label(input, structure=None):
    """Clusters are numbered in the order of their first cells."""
    cells = np.pad(np.asarray(input) != 0, 1)
    shape, dimensions = cells.shape, cells.ndim
    moves = np.indices((3,) * dimensions).reshape(dimensions, -1) - 1
    links = abs(moves).sum(0) == 1 if structure is None else np.ravel(structure) != 0
    strides = np.cumprod((1, *shape[:0:-1]))[::-1]
    steps, cells = (strides @ moves)[links], cells.ravel()
    labels, stack, count = np.zeros(cells.size, np.int32), np.zeros(cells.size, int), 0
    for first in range(cells.size):
        if cells[first] and not labels[first]:
            count += 1
            labels[first], stack[0], height = count, first, 1
            while height:
                height -= 1
                for other in stack[height] + steps:
                    if cells[other] and not labels[other]:
                        labels[other], stack[height] = count, other
                        height += 1
    return labels.reshape(shape)[(slice(1, -1),) * dimensions].copy(), count
