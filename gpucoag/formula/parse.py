"""Text to expression tree, through an allow-list. Nothing is executed."""

import ast
import functools
import itertools
import math
import re
import warnings

from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.formula.tree import Node, apply, number

MAX_LENGTH = 2000
MAX_NESTING = 30
MAX_OPERATIONS = 300
LARGEST_UNROLLED_POWER = 16

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<word>[^\W\d]\w*)|(?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>]))"
)
_KEYWORDS = {"if", "else", "and", "or", "not"}
_ARITY = {"sqrt": 1, "cbrt": 1, "exp": 1, "log": 1, "abs": 1, "min": 2, "max": 2, "pow": 2, "where": 3}
_ARITHMETIC: dict[type, str] = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_COMPARISONS: dict[type, str] = {ast.Lt: "lt", ast.LtE: "le", ast.Eq: "eq", ast.NotEq: "ne"}
_MIRRORED: dict[type, str] = {ast.Gt: "lt", ast.GtE: "le"}


def parse(text: str) -> Node:
    if not isinstance(text, str):
        raise InputError(f"A formula must be text, not {shorten(text)}.")
    try:
        source, words = _disguise(text)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            body = ast.parse(source, mode="eval").body
        return _convert(body, words)
    except SyntaxError:
        cause = "Check its brackets and operators, and write a product with *, as in 2*x."
    except (RecursionError, MemoryError):
        cause = "It nests too deeply."
    except InputError as error:
        cause = str(error)
    raise InputError(f"Cannot read the formula {shorten(text)}. {cause}")


def _disguise(text: str) -> tuple[str, dict[str, str | float]]:
    """Rename every word and number, so that Python's grammar sees no `lambda` and no user text."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"It has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    text = text.rstrip()
    pieces: list[str] = []
    words: dict[str, str | float] = {}
    position = depth = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if not match:
            raise InputError(f"The character {text[position:].lstrip()[0]!r} is not allowed.")
        position, token = match.end(), match.group().strip()
        depth += (token == "(") - (token == ")")
        if depth > MAX_NESTING:
            raise InputError(f"Its brackets nest deeper than the limit of {MAX_NESTING}.")
        if match["symbol"] or token in _KEYWORDS:
            pieces.append("**" if token == "^" else token)
        else:
            pieces.append(f"w{len(words)}")
            words[pieces[-1]] = token if match["word"] else _literal(token)
    if sum(piece not in words and piece not in "()" for piece in pieces) > MAX_OPERATIONS:
        raise InputError(f"It has more than the limit of {MAX_OPERATIONS} operations.")
    return " ".join(pieces), words


def _literal(token: str) -> float:
    value = float(token)
    underflowed = value == 0 and re.search("[1-9]", token.lower().partition("e")[0])
    if math.isinf(value) or underflowed:
        raise InputError(f"The number {shorten(token)} is outside the range of double precision.")
    return value


def _convert(node: ast.expr, words: dict[str, str | float]) -> Node:
    convert = functools.partial(_convert, words=words)
    match node:
        case ast.Name():
            word = words[node.id]
            if word in _ARITY:
                raise InputError(f"{word} is a function: write {word}(...).")
            if isinstance(word, float):
                return number(word)
            return number(math.pi) if word == "pi" else Node("name", name=word)
        case ast.BinOp(op=ast.Pow()):
            return power(convert(node.left), convert(node.right))
        case ast.BinOp() if type(node.op) in _ARITHMETIC:
            return apply(_ARITHMETIC[type(node.op)], convert(node.left), convert(node.right))
        case ast.UnaryOp(op=ast.UAdd()):
            return convert(node.operand)
        case ast.UnaryOp(op=ast.USub()):
            inner = convert(node.operand)
            return number(-inner.value) if inner.op == "number" else apply("neg", inner)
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
            return _call(str(words[alias]), [convert(arg) for arg in node.args])
    raise SyntaxError


def _chain(op: str, args: list[Node]) -> Node:
    return functools.reduce(lambda left, right: apply(op, left, right), args)


def _compare(op: ast.cmpop, left: Node, right: Node) -> Node:
    if type(op) in _MIRRORED:
        return apply(_MIRRORED[type(op)], right, left)
    return apply(_COMPARISONS[type(op)], left, right)


def _call(function: str, args: list[Node]) -> Node:
    if function not in _ARITY:
        raise unknown_name("function", function, _ARITY)
    if function in ("min", "max") and len(args) > 2:
        return _chain(function, args)
    if len(args) != _ARITY[function]:
        raise InputError(f"{function} takes {_ARITY[function]} argument(s), not {len(args)}.")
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
