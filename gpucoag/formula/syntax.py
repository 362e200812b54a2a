"""Text to expression tree, through an allow-list. Nothing is executed."""

import ast
import functools
import itertools
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import replace

from gpucoag.errors import InputError, shorten
from gpucoag.formula.node import Node, apply, number
from gpucoag.formula.operations import FUNCTIONS
from gpucoag.units.names import parse_unit

Words = dict[str, str | Node]  # by alias: the user's word, or a number

MAX_LENGTH = 2000
MAX_NESTING = 30
MAX_OPERATIONS = 300
LARGEST_UNROLLED_POWER = 16

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<word>[^\W\d]\w*)|(?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>]))"
)
_UNIT = re.compile(r" ?([^\W\d]+)(?:(?:\^|\*\*)?-?\d(?![\d.]))?")
KEYWORDS = {"if", "else", "and", "or", "not"}
# Functions that came later may be parameters too, so that older problems keep their meaning.
RESERVED = frozenset({"sqrt", "cbrt", "exp", "log", "abs", "min", "max", "pow", "where"})
_ARITHMETIC: dict[type, str] = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_COMPARISONS: dict[type, str] = {ast.Lt: "lt", ast.LtE: "le", ast.Eq: "eq", ast.NotEq: "ne"}
_MIRRORED: dict[type, str] = {ast.Gt: "lt", ast.GtE: "le"}


@functools.lru_cache(maxsize=256)
def read_syntax(text: str, has_units: bool) -> tuple[ast.expr, Words, int]:
    source, words, operations = _disguise(text, has_units)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ast.parse(source, mode="eval").body, words, operations


def _disguise(text: str, has_units: bool) -> tuple[str, Words, int]:
    """Rename every word and number, so that Python's grammar sees no `lambda` and no user text."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"It has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    text = text.rstrip()
    pieces: list[str] = []
    words: Words = {}
    position = depth = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if not match:
            raise InputError(f"The character {text[position:].lstrip()[0]!r} is not allowed.")
        position, token = match.end(), match.group().strip()
        depth += (token == "(") - (token == ")")
        if depth > MAX_NESTING:
            raise InputError(f"Its brackets nest deeper than the limit of {MAX_NESTING}.")
        if match["symbol"] or token in KEYWORDS:
            pieces.append("**" if token == "^" else token)
        else:
            pieces.append(f"w{len(words)}")
            words[pieces[-1]] = token if match["word"] else number(_literal(token))
            suffix = _UNIT.match(text, position) if has_units and match["number"] else None
            if suffix and suffix[1] not in KEYWORDS:
                words[pieces[-1]], position = _with_unit(token, suffix.group()), suffix.end()
    operations = sum(piece not in words and piece not in "()" for piece in pieces)
    if operations > MAX_OPERATIONS:
        raise InputError(f"It has more than the limit of {MAX_OPERATIONS} operations.")
    return " ".join(pieces), words, operations


def _with_unit(token: str, name: str) -> Node:
    try:
        unit = parse_unit(name.strip())
    except InputError as error:
        raise InputError(f"{error} Write a product with *, as in 2*x.") from None
    return Node("number", value=unit.to_si(_literal(token)), dimension=unit.dimension, offset=unit.offset)


def _literal(token: str) -> float:
    value = float(token)
    underflowed = value == 0 and re.search("[1-9]", token.lower().partition("e")[0])
    if math.isinf(value) or underflowed:
        raise InputError(f"The number {shorten(token)} is outside the range of double precision.")
    return value


def to_tree(node: ast.expr, words: Words, look_up: Callable[[str, list[Node] | None], Node]) -> Node:
    convert = functools.partial(to_tree, words=words, look_up=look_up)
    match node:
        case ast.Name():
            word = words[node.id]
            return look_up(word, None) if isinstance(word, str) else word
        case ast.BinOp(op=ast.Pow()):
            return power(convert(node.left), convert(node.right))
        case ast.BinOp() if type(node.op) in _ARITHMETIC:
            return apply(_ARITHMETIC[type(node.op)], convert(node.left), convert(node.right))
        case ast.UnaryOp(op=ast.UAdd()):
            return convert(node.operand)
        case ast.UnaryOp(op=ast.USub()):
            inner = convert(node.operand)
            if inner.offset:  # -5degC lies as far below that scale's zero as 5degC lies above it
                return replace(inner, value=2 * inner.offset - inner.value)
            return number(-inner.value, inner.dimension) if inner.op == "number" else apply("neg", inner)
        case ast.UnaryOp(op=ast.Not()):
            return apply("eq", convert(node.operand), number(0))
        case ast.BoolOp():
            truths = [apply("ne", convert(value), number(0)) for value in node.values]
            return _chain("mul" if isinstance(node.op, ast.And) else "max", truths)
        case ast.Compare():
            sides = itertools.pairwise(convert(side) for side in [node.left, *node.comparators])
            return _chain("mul", [_compare(op, *pair) for op, pair in zip(node.ops, sides, strict=True)])
        case ast.IfExp():
            return apply("where", convert(node.test), convert(node.body), convert(node.orelse))
        case ast.Call(func=ast.Name(id=alias), keywords=[]) if isinstance(words[alias], str):
            return look_up(str(words[alias]), [convert(arg) for arg in node.args])
    raise SyntaxError


def _chain(op: str, args: list[Node]) -> Node:
    return functools.reduce(lambda left, right: apply(op, left, right), args)


def _compare(op: ast.cmpop, left: Node, right: Node) -> Node:
    if type(op) in _MIRRORED:
        return apply(_MIRRORED[type(op)], right, left)
    return apply(_COMPARISONS[type(op)], left, right)


def call(function: str, args: list[Node]) -> Node:
    if function in ("min", "max") and len(args) > 2:
        return _chain(function, args)
    if len(args) != FUNCTIONS[function]:
        raise InputError(f"{function} takes {FUNCTIONS[function]} argument(s), not {len(args)}.")
    return power(*args) if function == "pow" else apply(function, *args)


def power(base: Node, exponent: Node) -> Node:
    """Small whole powers become products, which are fast and round alike on every backend."""
    value = exponent.value
    if exponent.op != "number" or abs(value) > LARGEST_UNROLLED_POWER:
        return apply("pow", base, exponent)
    if value < 0 and (value == -0.5 or value.is_integer()):
        return apply("div", number(1), power(base, number(-value)))
    if value == 0.5:
        return apply("sqrt", base)
    if value == 0 or not value.is_integer():
        return apply("pow", base, exponent)
    if value == 1:
        return base
    half = power(base, number(value // 2))
    square = apply("mul", half, half)
    return apply("mul", square, base) if value % 2 else square
