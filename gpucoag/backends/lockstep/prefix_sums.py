"""Prefix sums of count × tickets over slots, as a heap of four-way nodes for each replica, tree and basis."""

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.backends.heap import BRANCHING, HeapShape

_BITS_PER_LEVEL = 2  # of a slot's index


class PrefixSums:
    """Each node holds the subtotal of the slots below it. In every method, `rows` names distinct replicas."""

    def __init__(self, replicas: int, trees: int, bases: int, slots: int) -> None:
        shape = HeapShape.for_thread(slots)
        self.nodes = np.zeros((replicas, trees, shape.nodes, bases), dtype=np.int64)
        self._words = self.nodes.reshape(-1)  # one index is much faster than four
        self._depth = shape.depth
        self._trees = trees
        self._bases = bases
        self._tree_words = shape.nodes * bases
        levels = np.arange(shape.depth + 1)[:, None]
        self._level_starts = (BRANCHING**levels - 1) // (BRANCHING - 1)
        self._level_shifts = _BITS_PER_LEVEL * (shape.depth - levels)

    def _root(self, rows: Ints, tree: Ints | int) -> Ints:
        return (rows * self._trees + tree) * self._tree_words

    def total(self, rows: Ints, tree: Ints | int, basis: Ints | int) -> Ints:
        return self._words.take(self._root(rows, tree) + basis)

    def totals(self, rows: Ints, tree: Ints | int) -> Ints:
        """Returns one tree's totals by basis and row."""
        return self._words.take(self._root(rows, tree) + np.arange(self._bases)[:, None])

    def all_totals(self, rows: Ints) -> Ints:
        """Returns the totals by row, tree and basis."""
        return self.nodes[rows, :, 0]

    def add(self, rows: Ints, tree: Ints | int, slot: Ints, change: Ints) -> None:
        """Adds a change, which is by basis and row, to a slot and to every node above it."""
        path = self._level_starts + (slot >> self._level_shifts)  # by level and row
        words = self._root(rows, tree) + path * self._bases + np.arange(self._bases)[:, None, None]
        np.add.at(self._words, words.ravel(), np.broadcast_to(change[:, None], words.shape).ravel())

    def find(self, rows: Ints, tree: Ints | int, basis: Ints | int, target: Ints) -> tuple[Ints, Ints]:
        """Returns the slot in which the target lies, counting from the last slot down, and how far into it."""
        root = self._root(rows, tree) + basis
        node = np.zeros_like(target)
        for _ in range(self._depth):
            node = BRANCHING * node + BRANCHING  # the last child
            for _ in range(BRANCHING - 1):
                subtotal = self._words.take(root + node * self._bases)
                steps_left = target >= subtotal  # 0 or 1; arithmetic is faster here than np.where
                target = target - subtotal * steps_left
                node -= steps_left
        return node - self._level_starts[-1], target
