"""Prefix sums of count × tickets over slots, as a heap of four-way nodes for each replica, tree and basis."""

import numpy as np

from gpucoag.arrays import Ints


def heap_shape(slots: int) -> tuple[int, int]:
    """Depth, and number of nodes."""
    depth = max(1, ((slots - 1).bit_length() + 1) // 2)
    return depth, (4**depth - 1) // 3 + slots + 3


class PrefixSums:
    """`rows` names distinct replicas throughout."""

    def __init__(self, replicas: int, trees: int, bases: int, slots: int) -> None:
        self._depth, nodes = heap_shape(slots)
        self.nodes = np.zeros((replicas, trees, nodes, bases), dtype=np.int64)
        self._flat = self.nodes.reshape(-1)
        self._bases, self._tree_words, self._trees = bases, nodes * bases, trees
        levels = np.arange(self._depth + 1)[:, None]
        self._firsts, self._shifts = (4**levels - 1) // 3, 2 * (self._depth - levels)

    def _root(self, rows: Ints, tree: Ints | int) -> Ints:
        return (rows * self._trees + tree) * self._tree_words

    def total(self, rows: Ints, tree: Ints | int, basis: Ints | int) -> Ints:
        return self._flat.take(self._root(rows, tree) + basis)

    def totals(self, rows: Ints, tree: Ints | int) -> Ints:
        """By basis, then row."""
        return self._flat.take(self._root(rows, tree) + np.arange(self._bases)[:, None])

    def add(self, rows: Ints, tree: Ints | int, slot: Ints, change: Ints) -> None:
        """`change` is by basis, then row."""
        path = self._root(rows, tree) + (self._firsts + (slot >> self._shifts)) * self._bases
        places = path + np.arange(self._bases)[:, None, None]
        np.add.at(self._flat, places.ravel(), np.broadcast_to(change[:, None], places.shape).ravel())

    def find(self, rows: Ints, tree: Ints | int, basis: Ints | int, target: Ints) -> tuple[Ints, Ints]:
        """The slot in which the target lies, counting from the last slot down, and how far into it."""
        root, node = self._root(rows, tree) + basis, np.zeros_like(target)
        for _ in range(self._depth):
            node = 4 * node + 4
            for _ in range(3):
                subtotal = self._flat.take(root + node * self._bases)
                beyond = target >= subtotal
                target = target - subtotal * beyond
                node -= beyond
        return node - self._firsts[-1], target
