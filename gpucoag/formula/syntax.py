"""Turns a formula's text into an expression tree, through an allow-list. Nothing is executed."""

import ast
import functools
import itertools
import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from gpucoag.errors import InputError, shorten
from gpucoag.formula.entries import Entry
from gpucoag.formula.node import Node, apply, number
from gpucoag.formula.operations import FUNCTIONS
from gpucoag.units.names import parse_unit

MAX_LENGTH = 200_000
MAX_NESTING = 30
MAX_OPERATIONS = 20_000
MAX_TERMS = 2000  # of one sum; Python's parser takes about 3,000
MAX_DEPTH = 300  # of operations on each other's results. A sum of more terms is added pairwise, and so is shallow.
LARGEST_UNROLLED_POWER = 16
KEYWORDS = {"if", "else", "and", "or", "not"}
# Functions that came later may be parameters too, so that older problems keep their meaning.
RESERVED = frozenset({"sqrt", "cbrt", "exp", "log", "abs", "min", "max", "pow", "where"})

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<word>[^\W\d]\w*)|(?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>]))"
)
_INDEX = re.compile(r"\s*\[(?:\s*(?P<digits>[0-9]{1,9})\s*\])?")  # without digits, a bracket that holds no index
_UNIT = re.compile(r" ?(?P<letters>[^\W\d]+)(?:(?:\^|\*\*)?-?\d(?![\d.]))?")
_ARITHMETIC: dict[type, str] = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_COMPARISONS: dict[type, str] = {ast.Lt: "lt", ast.LtE: "le", ast.Eq: "eq", ast.NotEq: "ne"}
_MIRRORED: dict[type, str] = {ast.Gt: "lt", ast.GtE: "le"}

Operands = dict[str, str | Node]  # by alias, the user's word or a number
Resolver = Callable[[str, list[Node] | None], Node]  # takes a word, and its arguments if it is called


class Syntax(NamedTuple):
    """A formula in Python's syntax tree, in which aliases stand for all its words and numbers."""

    body: ast.expr
    operands: Operands
    operations: int


@functools.lru_cache(maxsize=256)
def read_syntax(text: str, has_units: bool) -> Syntax:
    """Parses the text. Python's grammar sees only aliases and operators, so even `lambda` may be a name."""
    pieces = []
    operands: Operands = {}
    operations = 0
    for token in _tokens(text, has_units):
        if isinstance(token, _Operator):
            pieces.append(token.text)
            if token.text not in ("(", ")"):
                operations += 1
        else:
            alias = f"w{len(operands)}"
            operands[alias] = token
            pieces.append(alias)
    if operations > MAX_OPERATIONS:
        raise InputError(f"It has more than the limit of {MAX_OPERATIONS:,} operations.")
    return Syntax(ast.parse(" ".join(pieces), mode="eval").body, operands, operations)


class _Operator(NamedTuple):
    """A symbol or a keyword, as Python spells it."""

    text: str


def _tokens(text: str, has_units: bool) -> list[_Operator | str | Node]:
    """Splits the text into operators, words and numbers."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"It has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    text = text.rstrip()
    tokens = []
    position = 0
    term_counts = [1]  # outside all brackets, and within each that is open
    while position < len(text):
        token, position = _next_token(text, position, has_units)
        tokens.append(token)
        if token == _Operator("("):
            term_counts.append(1)
        elif token == _Operator(")") and len(term_counts) > 1:
            term_counts.pop()
        elif token in (_Operator("+"), _Operator("-")):
            term_counts[-1] += 1
        if len(term_counts) - 1 > MAX_NESTING:
            raise InputError(f"Its brackets nest deeper than the limit of {MAX_NESTING}.")
        if term_counts[-1] > MAX_TERMS:
            raise InputError(f"It has a sum of more than the limit of {MAX_TERMS:,} terms.")
    return tokens


def _next_token(text: str, position: int, has_units: bool) -> tuple[_Operator | str | Node, int]:
    """Returns the token at this position, and the position after it."""
    match = _TOKEN.match(text, position)
    if not match:
        raise InputError(f"The character {text[position:].lstrip()[0]!r} is not allowed.")
    token = match.group().strip()
    if match["symbol"] or token in KEYWORDS:
        return _Operator("**" if token == "^" else token), match.end()
    if match["word"]:
        return _word(token, text, match.end())
    value = _literal(token)
    unit = _UNIT.match(text, match.end()) if has_units else None
    if unit and unit["letters"] not in KEYWORDS:
        return _with_unit(value, unit.group()), unit.end()
    return number(value), match.end()


def _word(word: str, text: str, end: int) -> tuple[str, int]:
    """Returns a word that ends here together with its index, if it has one, and the position after both."""
    index = _INDEX.match(text, end)
    if not index:
        return word, end
    if not index["digits"]:
        raise InputError(f"An index must be a whole number from 0 up, as in {word}[0].")
    return Entry(word, int(index["digits"])).name, index.end()


def _literal(token: str) -> float:
    value = float(token)
    mantissa = token.lower().partition("e")[0]
    has_underflowed = value == 0 and re.search("[1-9]", mantissa)
    if math.isinf(value) or has_underflowed:
        raise InputError(f"The number {shorten(token)} is outside the range of double precision.")
    return value


def _with_unit(value: float, unit_text: str) -> Node:
    try:
        unit = parse_unit(unit_text.strip())
    except InputError as error:
        raise InputError(f"{error} Write a product with *, as in 2*x.") from None
    return Node("number", value=unit.to_si(value), dimension=unit.dimension, offset=unit.offset)


def to_tree(node: ast.expr, operands: Operands, resolve: Resolver, depth: int = 0) -> Node:
    """Converts Python's tree to a formula's, and raises SyntaxError for whatever a formula cannot have."""
    if depth > MAX_DEPTH:
        raise InputError(f"Its operations nest deeper than the limit of {MAX_DEPTH}.")
    convert = functools.partial(to_tree, operands=operands, resolve=resolve, depth=depth + 1)
    match node:
        case ast.Name():
            operand = operands[node.id]
            return resolve(operand, None) if isinstance(operand, str) else operand
        case ast.BinOp(op=ast.Pow()):
            return power(convert(node.left), convert(node.right))
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return _sum([_Term(op, convert(term)) for op, term in _terms_of(node)])
        case ast.BinOp() if type(node.op) in _ARITHMETIC:
            return apply(_ARITHMETIC[type(node.op)], convert(node.left), convert(node.right))
        case ast.UnaryOp(op=ast.UAdd()):
            return convert(node.operand)
        case ast.UnaryOp(op=ast.USub()):
            return _negated(convert(node.operand))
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
        case ast.Call(func=ast.Name(id=alias), keywords=[]) if isinstance(operands[alias], str):
            return resolve(str(operands[alias]), [convert(arg) for arg in node.args])
    raise SyntaxError


class _Term(NamedTuple):
    op: str  # "add" or "sub"
    node: Node


def _terms_of(node: ast.expr) -> list[tuple[str, ast.expr]]:
    """Returns the terms of a sum from left to right, each with the operation that comes before it."""
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        terms.append((_ARITHMETIC[type(node.op)], node.right))
        node = node.left
    return [("add", node), *reversed(terms)]


def _sum(terms: list[_Term]) -> Node:
    """Adds from left to right, unless that would be too deep."""
    if len(terms) > MAX_DEPTH + 1:
        return _pairwise("add", [node if op == "add" else apply("neg", node) for op, node in terms])
    result = terms[0].node
    for op, node in terms[1:]:
        result = apply(op, result, node)
    return result


def _pairwise(op: str, args: list[Node]) -> Node:
    if len(args) == 1:
        return args[0]
    half = len(args) // 2
    return apply(op, _pairwise(op, args[:half]), _pairwise(op, args[half:]))


def _negated(operand: Node) -> Node:
    if operand.offset:  # -5degC lies as far below that scale's zero as 5degC lies above it
        return replace(operand, value=2 * operand.offset - operand.value)
    if operand.op == "number":
        return number(-operand.value, operand.dimension)
    return apply("neg", operand)


def _chain(op: str, args: list[Node]) -> Node:
    if len(args) > MAX_DEPTH + 1:
        return _pairwise(op, args)
    return functools.reduce(functools.partial(apply, op), args)


def _compare(op: ast.cmpop, left: Node, right: Node) -> Node:
    if type(op) in _MIRRORED:
        return apply(_MIRRORED[type(op)], right, left)
    return apply(_COMPARISONS[type(op)], left, right)


def call(function: str, args: list[Node]) -> Node:
    """Applies a built-in function. `min` and `max` take any number of arguments from two up."""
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
