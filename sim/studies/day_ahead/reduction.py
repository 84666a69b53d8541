"""Reduces many equally likely scenarios to a few with unequal probabilities."""

import heapq
from typing import NamedTuple

import numpy as np

from edge.forecast.series import Floats


class Fan(NamedTuple):
    paths: Floats
    """A scenario to a row, an hour to a column."""
    probabilities: Floats


def equally_likely(paths: Floats) -> Fan:
    return Fan(paths, np.full(len(paths), 1 / len(paths)))


def reduce_paths(paths: Floats, keep: int) -> Fan:
    """Repeatedly drop the path with the least probability times distance to its nearest, which inherits it.

    Distance is the sum of squared differences. That product never falls, so a stale one in the heap is a
    lower bound, and is only brought up to date when it comes first.
    """
    centred = (paths - paths.mean(axis=0)).astype(np.float32)
    squares = (centred**2).sum(axis=1)
    # |a - b|² = |a|² + |b|² - 2 a·b. A dropped path's |b|² is made infinite.
    own = squares.tolist()
    products = centred @ (-2 * centred.T)
    np.fill_diagonal(products, np.inf)
    weights = [1] * len(paths)

    def entry(path: int) -> tuple[float, int, int, int]:
        nearest = int((products[path] + squares).argmin())
        # Summed the same way from either side, so that two mutual neighbours tie whatever the rounding.
        distance = own[path] + own[nearest] + products.item(min(path, nearest), max(path, nearest))
        return weights[path] * max(distance, 0.0), path, nearest, weights[path]

    heap = sorted(map(entry, range(len(paths))))
    while len(heap) > keep:
        _, path, nearest, weight = heap[0]
        if weights[nearest] and weight == weights[path]:
            heapq.heappop(heap)
            weights[nearest] += weight
            weights[path], squares[path] = 0, np.inf
        else:
            heapq.heapreplace(heap, entry(path))
    kept = np.flatnonzero(weights)
    return Fan(paths[kept], np.array(weights)[kept] / len(paths))
