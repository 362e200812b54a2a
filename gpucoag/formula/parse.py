"""Formulas with their names resolved: parameters, functions and definitions."""

import functools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from gpucoag.checks import finite
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.formula.amounts import amount_name
from gpucoag.formula.lookup import Lookup
from gpucoag.formula.node import SIZES, Node, number
from gpucoag.formula.operations import FUNCTIONS
from gpucoag.formula.syntax import KEYWORDS, RESERVED, call, read_syntax, to_tree
from gpucoag.units.dimension import PURE, Dimension

MAX_EXPANDED_OPERATIONS = 10_000
_NOT_DEFINABLE = {*RESERVED, "sin", "cos", "tanh"}  # users may have defined the later functions for themselves
_HEAD = re.compile(r"\s*([^\W\d]\w*)\s*(?:\((\s*[^\W\d]\w*(?:\s*,\s*[^\W\d]\w*)*)\s*\))?\s*")


@dataclass(frozen=True)
class Definition:
    """A named formula. It is written out wherever it is used, so no later step sees it."""

    arguments: tuple[str, ...]
    text: str
    dimension: Dimension | None = None


def read_definitions(given: Mapping[str, object]) -> dict[str, Definition]:
    """From heads such as "d(x)" or "half", to their formulas."""
    found: dict[str, Definition] = {}
    for head, text in given.items():
        match = _HEAD.fullmatch(head) if isinstance(head, str) else None
        if not match:
            raise InputError(f"Cannot define {shorten(head)}. Write a name, or a name with arguments such as d(x).")
        name, arguments = match[1], tuple(re.findall(r"\w+", match[2] or ""))
        for word in (name, *arguments):
            if word in KEYWORDS or word in _NOT_DEFINABLE or word == "pi" or (word is name and word in SIZES):
                raise InputError(f"Cannot define {shorten(head)}: {word} has a meaning already.")
        if name in found or len(set(arguments)) < len(arguments):
            raise InputError(f"Cannot define {shorten(head)}: it gives one name twice.")
        is_number = isinstance(text, int | float) and not isinstance(text, bool)
        if not (is_number or isinstance(text, str)):
            raise InputError(f"The definition of {name} must be a formula, not {shorten(text)}.")
        found[name] = Definition(arguments, repr(finite(f"The definition of {name}", text)) if is_number else str(text))
    return found


@dataclass(frozen=True)
class Scope:
    """Parses the formulas of one problem. With `has_units`, a number may end in a unit, as in `100nm`.

    A parameter hides a definition of its name.
    """

    definitions: tuple[tuple[str, Definition], ...] = ()
    has_units: bool = False
    parameters: frozenset[str] = frozenset()
    lookups: tuple[Lookup, ...] = ()
    components: tuple[str, ...] = ()  # `_amount_of_NAME(x)` is then that component's part of the size x

    def parse(self, text: str) -> Node:
        if not isinstance(text, str):
            raise InputError(f"A formula must be text, not {shorten(text)}.")
        return _parsed(self, text)


@functools.lru_cache(maxsize=256)
def _parsed(scope: Scope, text: str) -> Node:
    """A fit or a loop builds its problem many times. The same tree brings all that is cached about it."""
    return _Parser(scope).parse(text)


class _Parser:
    def __init__(self, scope: Scope) -> None:
        self._definitions, self._has_units, self._parameters = (
            dict(scope.definitions),
            scope.has_units,
            scope.parameters,
        )
        self._amounts = {f"_amount_of_{name}": name for name in scope.components}
        self._lookups = {each.name: each for each in scope.lookups}
        self._names: dict[str, Node] = {}
        self._expanded: dict[tuple[str, tuple[Node, ...]], Node] = {}
        self._expanding: list[str] = []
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
        body, words, operations = read_syntax(text, self._has_units)
        self._operations += operations + 1
        if self._operations > MAX_EXPANDED_OPERATIONS:
            raise InputError(f"Written out, it has more than the limit of {MAX_EXPANDED_OPERATIONS:,} operations.")
        return to_tree(body, words, lambda word, args: self._look_up(word, args, bound))

    def _look_up(self, word: str, args: list[Node] | None, bound: Mapping[str, Node]) -> Node:
        """A name, or with `args` a call."""
        if word in bound and args is None:
            return bound[word]
        if lookup := self._lookups.get(word):
            if len(args or ()) != len(lookup.knots):
                raise InputError(f"The table {word} takes {len(lookup.knots)} argument(s), not {len(args or ())}.")
            return lookup(*args or ())
        if word in self._definitions and (args is not None or word not in self._parameters):
            return self._expand(word, tuple(args or ()))
        if args and word in self._amounts:
            if args[0].name not in SIZES:
                raise InputError(
                    "With components, a mass belongs to one particle, so it takes x or y and no other size."
                )
            name = amount_name(self._amounts[word], args[0].name)
            return self._names.setdefault(name, Node("name", name=name))
        if args is not None:
            if word not in FUNCTIONS:
                functions = [name for name, each in self._definitions.items() if each.arguments and name[0] != "_"]
                raise unknown_name("function", word, [*FUNCTIONS, *functions, *self._lookups])
            return call(word, args)
        if word in RESERVED:
            raise InputError(f"{word} is a function: write {word}(...).")
        return number(math.pi, PURE) if word == "pi" else self._names.setdefault(word, Node("name", name=word))

    def _expand(self, name: str, args: tuple[Node, ...]) -> Node:
        definition = self._definitions[name]
        if len(args) != len(definition.arguments):
            raise InputError(f"{name} takes {len(definition.arguments)} argument(s), not {len(args)}.")
        if name in self._expanding:
            raise InputError(f"{name} is defined by itself.")
        if (name, args) not in self._expanded:
            self._expanding.append(name)
            node = self._read(definition.text, dict(zip(definition.arguments, args, strict=True)))
            self._expanding.pop()
            self._expanded[name, args] = replace(node, dimension=definition.dimension) if definition.dimension else node
        return self._expanded[name, args]


def parse(text: str) -> Node:
    return Scope().parse(text)
