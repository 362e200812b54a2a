"""What the tests of curves share."""

import numpy as np

FLAT = {"k(t)": {"over": [30, 31], "nodes": 5, "value": 1}}
HAT_AREAS = np.full(3, 0.25)  # of its inner nodes


def by_hand(array, position):
    """A curve of three nodes as a plain formula of an array. `position` is the formula that counts the nodes from 0."""
    first_gap = f"min(max({position}, 0), 1)"
    second_gap = f"min(max({position} - 1, 0), 1)"
    return f"{array}[0]*({array}[1]/{array}[0])**{first_gap}*({array}[2]/{array}[1])**{second_gap}"
