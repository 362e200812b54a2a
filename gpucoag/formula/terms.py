"""The gross size of a formula whose terms may cancel."""

from dataclasses import replace

from gpucoag.formula.node import Node, fold


def without_cancellation(root: Node) -> Node:
    """Returns the formula with its terms added where they were subtracted, as gain + loss for gain - loss.

    Only the sums that it is a product of change. A divisor, and the argument of a function, stay as they are.
    """

    def visit(node: Node, gross_args: list[Node]) -> Node:
        if node.op in ("add", "sub"):
            return replace(node, op="add", args=tuple(gross_args))
        if node.op == "neg":
            return gross_args[0]
        if node.op == "mul":
            return replace(node, args=tuple(gross_args))
        if node.op == "div":
            return replace(node, args=(gross_args[0], node.args[1]))
        return node

    return fold(root, visit)
