"""Reads a kernel, a rate or an observable that is a Python function, or the table that a file kept of one."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from gpucoag import checks
from gpucoag.errors import InputError, shorten
from gpucoag.formula.amounts import uses_amounts
from gpucoag.formula.entries import entry_names
from gpucoag.formula.function_code import FunctionCode
from gpucoag.formula.function_table import FunctionTable
from gpucoag.formula.node import SIZES, Node, names_in
from gpucoag.formula.python_function import MARKER, OBSERVABLE, PythonFunction, Source
from gpucoag.model.physics import KNOWN
from gpucoag.posing.values import Values

SOURCE = "source"  # the key under which a stored problem brings a function's table

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


class NamedFunction(NamedTuple):
    """An observable that is a function, before it is read."""

    name: str
    function: Any


def is_function(value: Any) -> bool:
    return callable(value) or (isinstance(value, Mapping) and MARKER in value)


def read_function(given: Any, values: Values, *, key: str, title: str, size_count: int) -> tuple[PythonFunction, Node]:
    """Returns the function as a checked argument, and as a formula. `PythonFunction` explains the arguments."""
    source, names = _source_and_parameters(given, values, title, size_count)
    parameters = {name: values.length_of(name) for name in names}
    if isinstance(source, FunctionCode):
        source = source.function
    if not isinstance(source, FunctionTable):
        source = FunctionCode(source, title, parameters)
    function = PythonFunction(key=key, title=title, size_count=size_count, parameters=parameters, source=source)
    arguments = []
    for name, length in parameters.items():
        entries = [name] if length is None else entry_names(name, length)
        arguments += [_argument(entry, values, title) for entry in entries]
    return function, values.noted(title, function(*arguments), SIZES[:size_count], wanted=None)


def _source_and_parameters(
    given: Any, values: Values, title: str, size_count: int
) -> tuple[Source | Callable[..., Any], list[str]]:
    """One that has been read before keeps its parameters, whatever other names the problem has by now."""
    if isinstance(given, PythonFunction):
        return given.source, list(given.parameters)
    if callable(given):
        return given, _parameter_names(given, values, title, size_count)
    try:
        source = given[SOURCE] if isinstance(given.get(SOURCE), Source) else FunctionTable.rebuild(given, size_count)
        return source, [str(name) for name in given["parameters"]]
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{title} was a Python function, and the table that was kept of it is damaged.") from None


def _parameter_names(function: Callable[..., Any], values: Values, title: str, size_count: int) -> list[str]:
    """Returns the arguments after the sizes. One with a default is a parameter only if the user gives it a value."""
    try:
        signature = inspect.signature(getattr(function, "pyfunc", function))  # np.vectorize hides its arguments
    except (TypeError, ValueError):  # one that is written in C may not tell
        return []
    arguments = list(signature.parameters.values())
    sizes = [argument.name for argument in arguments if argument.kind in _POSITIONAL][:size_count]
    further = [argument for argument in arguments if argument.kind in _NAMED and argument.name not in sizes]
    names = [
        argument.name
        for argument in further
        if argument.default is argument.empty or argument.name in values.given_names
    ]
    for argument in further:
        if values.is_physical and argument.name in KNOWN and argument.name not in names:
            raise InputError(
                f"{title} is a Python function with its own default for {argument.name}, which the problem has too. "
                "Leave the default out, and give the value in params."
            )
    for name in [*sizes, *names]:
        if name in values.in_time:
            raise _changes_in_time(title, name)
    try:
        signature.bind(*SIZES[:size_count], **dict.fromkeys(names))
    except TypeError:
        raise _wrong_arguments(title, size_count, signature) from None
    if not values.given_names.isdisjoint(set(sizes) - set(SIZES)) or not set(names).isdisjoint(SIZES):
        raise _wrong_arguments(title, size_count, signature)
    return names


def _wrong_arguments(title: str, size_count: int, signature: inspect.Signature) -> InputError:
    sizes = "the sizes x and y" if size_count == 2 else "the size x"
    return InputError(
        f"{title} is a Python function of ({', '.join(signature.parameters)}). It must take {sizes} first, and then "
        "any parameters by their names."
    )


def _argument(name: str, values: Values, title: str) -> Node:
    """A name means what it does in a formula, so it may be a definition such as the mean free path."""
    definition = dict(values.scope.definitions).get(name)
    if definition and definition.arguments and name not in values.given_names:
        raise InputError(
            f"{title} is a Python function with the argument {name}, which belongs to one particle. Such a function "
            "gets only the sizes and parameters. Compute it from x, or type a formula."
        )
    if name in [table.name for table in values.scope.lookups] + [curve.name for curve in values.scope.curves]:
        raise InputError(f"{title} is a Python function, so it cannot take the table {name}. Type it as a formula.")
    node = values.scope.parse(name)
    if not names_in(node).isdisjoint(values.in_time):
        raise _changes_in_time(title, name)
    if uses_amounts(node) or not names_in(node).isdisjoint(SIZES):
        raise InputError(f"{title} is a Python function, so its argument {name} may depend on parameters alone.")
    return node


def _changes_in_time(title: str, name: str) -> InputError:
    return InputError(
        f"{title} is a Python function with the argument {name}, which changes in time. Nothing could bound such a "
        "function between two times, so a pulse could be missed. Put the change into a time_factor, or type a formula."
    )


def with_functions_named(observe: Any) -> list[Any]:
    """Returns the items of `observe`, with each function as a `NamedFunction`."""
    items: list[Any] = []
    for item in [observe] if is_function(observe) or _names_observables(observe) else checks.listed(observe):
        if is_function(item):
            items.append(NamedFunction(_observable_name(item), item))
        elif _names_observables(item):
            items += [_named(name, value) for name, value in item.items()]
        else:
            items.append(item)
    return items


def _named(name: Any, value: Any) -> NamedFunction | str:
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"An observable needs a name of letters and digits, not {shorten(name)}.")
    return NamedFunction(name, value) if is_function(value) else f"{name}={value}"


def _names_observables(value: Any) -> bool:
    """Tells whether this maps names to functions or formulas, and is not just a collection of its keys."""
    if not isinstance(value, Mapping):
        return False
    if any(map(is_function, value.values())):
        return True
    return all(str(name).isidentifier() and isinstance(formula, str) for name, formula in value.items())


def _observable_name(function: Any) -> str:
    if isinstance(function, PythonFunction):
        return function.key.removeprefix(OBSERVABLE)
    if isinstance(function, Mapping):
        return str(function[MARKER]).removeprefix(OBSERVABLE)
    name = getattr(function, "__name__", "")
    if not name.isidentifier():
        raise InputError(f'The observable {shorten(function)} needs a name, as in observe={{"area": function}}.')
    return str(name)
