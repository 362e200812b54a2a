"""The shape of a tree of prefix sums that is stored as a heap, level after level."""

from typing import NamedTuple

WARP = 32  # threads, and the children of a node in a warp's tree
BRANCHING = 4  # the children of a node in one thread's tree


class HeapShape(NamedTuple):
    depth: int
    nodes: int

    @classmethod
    def for_thread(cls, leaves: int) -> "HeapShape":
        """Returns the shape that kernels/solo/prefix_sums.cuh and the NumPy engine use."""
        depth = _depth(leaves, BRANCHING, least=1)
        first_leaf = (BRANCHING**depth - 1) // (BRANCHING - 1)
        return cls(depth, nodes=first_leaf + leaves + BRANCHING - 1)  # a search reads whole groups of children

    @classmethod
    def for_warp(cls, leaves: int, least_depth: int = 2) -> "HeapShape":
        """Returns the shape that kernels/warp/ uses. It stores no root, and only whole groups."""
        depth = _depth(leaves, WARP, least_depth)
        first_leaf = (WARP**depth - 1) // (WARP - 1) - 1
        last_leaf = first_leaf + leaves - 1
        return cls(depth, nodes=(last_leaf // WARP + 1) * WARP)


def _depth(leaves: int, branching: int, least: int) -> int:
    depth = least
    while branching**depth < leaves:
        depth += 1
    return depth
