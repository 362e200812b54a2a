"""Formulas with their names resolved: parameters, functions and definitions."""

import functools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from gpucoag import checks
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.formula.amounts import amount_name
from gpucoag.formula.curves import Curve
from gpucoag.formula.entries import as_entry
from gpucoag.formula.lookup import Lookup
from gpucoag.formula.node import SIZES, Node, number
from gpucoag.formula.operations import FUNCTIONS
from gpucoag.formula.syntax import KEYWORDS, RESERVED, call, read_syntax, to_tree
from gpucoag.units.dimension import PURE, Dimension

MAX_EXPANDED_OPERATIONS = 50_000

# Functions that came after these stay definable, since users may have defined them for themselves.
_NOT_DEFINABLE = {*KEYWORDS, *RESERVED, "sin", "cos", "tanh", "pi"}
_NAME = r"[^\W\d]\w*"
_HEAD = re.compile(rf"\s*(?P<name>{_NAME})\s*(?:\((?P<arguments>\s*{_NAME}(?:\s*,\s*{_NAME})*)\s*\))?\s*")


@dataclass(frozen=True)
class Definition:
    """A named formula. It is written out wherever it is used, so no later step sees it."""

    arguments: tuple[str, ...]
    text: str
    dimension: Dimension | None = None


def read_definitions(formulas: Mapping[str, object]) -> dict[str, Definition]:
    """Takes formulas under heads such as "d(x)" or "half", and returns their definitions by name."""
    definitions: dict[str, Definition] = {}
    for head, formula in formulas.items():
        name, arguments = read_head(head)
        if name in definitions:
            raise _repeated_name(head)
        definitions[name] = Definition(arguments, _definition_text(name, formula))
    return definitions


def read_head(head: object) -> tuple[str, tuple[str, ...]]:
    """Returns the name and the arguments of a head such as "d(x)"."""
    match = _HEAD.fullmatch(head) if isinstance(head, str) else None
    if not match:
        raise InputError(f"Cannot define {shorten(head)}. Write a name, or a name with arguments such as d(x).")
    name = match["name"]
    arguments = tuple(re.findall(_NAME, match["arguments"] or ""))
    if name in SIZES:
        raise _name_in_use(head, name)
    for word in (name, *arguments):
        if word in _NOT_DEFINABLE:
            raise _name_in_use(head, word)
    if len(set(arguments)) < len(arguments):
        raise _repeated_name(head)
    return name, arguments


def _name_in_use(head: object, word: str) -> InputError:
    return InputError(f"Cannot define {shorten(head)}: {word} has a meaning already.")


def _repeated_name(head: object) -> InputError:
    return InputError(f"Cannot define {shorten(head)}: it gives one name twice.")


def _definition_text(name: str, formula: object) -> str:
    if isinstance(formula, str):
        return formula
    if isinstance(formula, int | float) and not isinstance(formula, bool):
        return repr(checks.finite(f"The definition of {name}", formula))
    raise InputError(f"The definition of {name} must be a formula, not {shorten(formula)}.")


@dataclass(frozen=True)
class Scope:
    """Parses the formulas of one problem.

    Attributes:
        has_units: Whether a number may end in a unit, as in `100nm`.
        parameters: The parameters that hide a definition of their name, except where that is called.
        components: For each of these names, `_amount_of_NAME(x)` is that component's part of the size x. The
            properties are among them.
        missing: Built-in functions that this problem lacks, each with what it needs.
    """

    definitions: tuple[tuple[str, Definition], ...] = ()
    has_units: bool = False
    parameters: frozenset[str] = frozenset()
    lookups: tuple[Lookup, ...] = ()
    curves: tuple[Curve, ...] = ()
    components: tuple[str, ...] = ()
    missing: tuple[tuple[str, str], ...] = ()

    def parse(self, text: str) -> Node:
        if not isinstance(text, str):
            raise InputError(f"A formula must be text, not {shorten(text)}.")
        return _parsed(self, text)


@functools.lru_cache(maxsize=256)
def _parsed(scope: Scope, text: str) -> Node:
    """A sweep or a user's loop poses its problem many times. The same tree brings all that is cached about it."""
    return _Parser(scope).parse(text)


class _Parser:
    """Parses one formula, and writes out the definitions in it."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._definitions = dict(scope.definitions)
        self._components = {f"_amount_of_{name}": name for name in scope.components}  # by their functions' names
        self._lookups = {lookup.name: lookup for lookup in scope.lookups}
        self._curves = {curve.name: curve for curve in scope.curves}
        self._leaves: dict[str, Node] = {}  # one node for each name, so that equal calls are expanded once
        self._expanded: dict[tuple[str, tuple[Node, ...]], Node] = {}
        self._expanding: list[str] = []  # the definitions that are being written out, the innermost last
        self._operations = 0

    def parse(self, text: str) -> Node:
        try:
            return self._read(text, {})
        except SyntaxError:
            cause = "Check its brackets and operators, and write a product with *, as in 2*x."
        except (RecursionError, MemoryError):
            cause = "It nests too deeply."
        except InputError as error:
            cause = str(error)
        where = f"the definition of {self._expanding[-1]}, in " if self._expanding else ""
        raise InputError(f"Cannot read {where}the formula {shorten(text)}. {cause}")

    def _read(self, text: str, bound: Mapping[str, Node]) -> Node:
        """`bound` has the values of the arguments, if the text is a definition's."""
        syntax = read_syntax(text, self._scope.has_units)
        self._operations += syntax.operations + 1
        if self._operations > MAX_EXPANDED_OPERATIONS:
            raise InputError(f"Written out, it has more than the limit of {MAX_EXPANDED_OPERATIONS:,} operations.")

        def resolve(word: str, args: list[Node] | None) -> Node:
            return self._name(word, bound) if args is None else self._call(word, args)

        return to_tree(syntax.body, syntax.operands, resolve)

    def _name(self, word: str, bound: Mapping[str, Node]) -> Node:
        entry = as_entry(word)
        if entry and self._has_meaning(entry.array, bound):
            raise InputError(f"An index after {entry.array} is not allowed, since only a parameter can be an array.")
        if word in bound:
            return bound[word]
        if word in self._lookups:
            return self._look_up(word, [])
        if word in self._curves:
            return self._curve(word, [])
        if word in self._definitions and word not in self._scope.parameters:
            return self._expand(word, ())
        if word in RESERVED:
            raise InputError(f"{word} is a function: write {word}(...).")
        if word == "pi":
            return number(math.pi, PURE)
        return self._leaf(word)

    def _has_meaning(self, word: str, bound: Mapping[str, Node]) -> bool:
        """Whether the word stands for something that is no parameter."""
        if word in self._definitions and word not in self._scope.parameters:
            return True
        return word in (*bound, *self._lookups, *SIZES, *RESERVED, "pi")

    def _call(self, word: str, args: list[Node]) -> Node:
        if word in self._lookups:
            return self._look_up(word, args)
        if word in self._curves:
            return self._curve(word, args)
        if word in self._definitions:
            return self._expand(word, tuple(args))
        if word in self._components and args:
            return self._amount(self._components[word], args[0])
        if word in FUNCTIONS:
            return call(word, args)
        if need := dict(self._scope.missing).get(word):
            raise InputError(f"The function {word} needs {need}.")
        defined = [name for name, definition in self._definitions.items() if definition.arguments]
        public = [name for name in defined if not name.startswith("_")]
        raise unknown_name("function", word, [*FUNCTIONS, *public, *self._lookups, *self._curves])

    def _leaf(self, name: str) -> Node:
        return self._leaves.setdefault(name, Node("name", name=name))

    def _look_up(self, name: str, args: list[Node]) -> Node:
        lookup = self._lookups[name]
        if len(args) != len(lookup.knots):
            raise InputError(f"The table {name} takes {len(lookup.knots)} argument(s), not {len(args)}.")
        return lookup(*args)

    def _curve(self, name: str, args: list[Node]) -> Node:
        curve = self._curves[name]
        if len(args) != 1:
            raise InputError(f"The curve {name} takes one argument, as in {curve.head}; not {len(args)}.")
        return curve(args[0])

    def _amount(self, component: str, size: Node) -> Node:
        if size.name not in SIZES:
            raise InputError(
                f"{component} belongs to one particle, and so does all that is computed from it. So it takes x or y "
                "and no other size."
            )
        return self._leaf(amount_name(component, size.name))

    def _expand(self, name: str, args: tuple[Node, ...]) -> Node:
        definition = self._definitions[name]
        if len(args) != len(definition.arguments):
            raise InputError(f"{name} takes {len(definition.arguments)} argument(s), not {len(args)}.")
        if name in self._expanding:
            raise InputError(f"{name} is defined by itself.")
        if (name, args) not in self._expanded:
            self._expanding.append(name)
            node = self._read(definition.text, dict(zip(definition.arguments, args, strict=True)))
            self._expanding.pop()  # not after an error, whose message names the definition
            if definition.dimension:
                node = replace(node, dimension=definition.dimension)
            self._expanded[name, args] = node
        return self._expanded[name, args]


def parse(text: str) -> Node:
    """Parses a formula that uses no definitions, tables or units."""
    return Scope().parse(text)
