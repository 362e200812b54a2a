"""The parts of a formula that vary in time alone."""

from collections.abc import Set

from gpucoag.formula.node import ONE, Node, apply, fold, names_in


def split_in_time(root: Node, in_time: Set[str], of_particles: Set[str]) -> tuple[Node, Node | None]:
    """A product as its other factors, and those that have names of the first set and none of the second."""
    rest, factor, stack = ONE, ONE, [(root, "mul")]
    while stack:
        node, op = stack.pop()
        names = names_in(node)
        if not names & in_time:
            rest = apply(op, rest, node)
        elif not names & of_particles:
            factor = apply(op, factor, node)
        elif node.op in ("mul", "div"):
            stack += [(node.args[1], "mul" if op == node.op else "div"), (node.args[0], op)]
        else:
            rest = apply(op, rest, node)
    return (root, None) if factor is ONE else (rest, factor)


def parts_in_time(root: Node, constants: Set[str]) -> list[Node]:
    """The largest subformulas that depend on t, and on nothing else but these names."""

    def visit(node: Node, args: list[tuple[frozenset[str], list[Node]]]) -> tuple[frozenset[str], list[Node]]:
        names = frozenset({node.name} - {"", *constants}).union(*(each for each, _ in args))
        return names, [node] if names == {"t"} else list(dict.fromkeys(part for _, own in args for part in own))

    return fold(root, visit)[1]
