"""Reads the components: their names and densities, the fractions of modes, and the groups of a mixing state index."""

import itertools
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import ONE, SIZES
from gpucoag.formula.operations import FUNCTIONS
from gpucoag.formula.parse import Definition
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.formula.syntax import KEYWORDS
from gpucoag.model.columns import LARGEST
from gpucoag.model.observables import MOMENTS
from gpucoag.posing.values import Values
from gpucoag.sizes.components import Components
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import AMOUNT_KEYS, LAWS, Params
from gpucoag.units import dimension, quantity
from gpucoag.units.quantity import Quantity

_NAME = re.compile(r"[^\W\d_]\w{0,60}")
# A component's name stands in formulas, among the observables, and beside the other keys of a mode.
_WORDS_OF_FORMULAS = {*SIZES, "t", "pi", *KEYWORDS, *FUNCTIONS}
_BUILT_IN_OBSERVABLES = {*MOMENTS, *LARGEST, "chi"}
_KEYS_OF_LAWS = {"law", "low", "high", *AMOUNT_KEYS, *itertools.chain(*LAWS.values())}
_KEYS_OF_TABLES = {"file", "concentration", "sizes", "counts", "volumes", "concentrations"}
_OTHER_MEANINGS = _WORDS_OF_FORMULAS | _BUILT_IN_OBSERVABLES | _KEYS_OF_LAWS | _KEYS_OF_TABLES

_MIXING_STATE = re.compile(r"\s*chi\s*\((?P<groups>[^()]*)\)\s*")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^()]*\))")
_SLOPE_TOLERANCE = 1e-9  # relative; the slopes of a mode's fractions must cancel but for rounding


def is_name(name: Any) -> bool:
    return isinstance(name, str) and _NAME.fullmatch(name) is not None


def is_free_name(name: str) -> bool:
    """Whether a component or a property may have this name, which gpucoag then has no other use for."""
    return name not in _OTHER_MEANINGS


def component_names(components: Any, is_physical: bool, taken: Collection[str]) -> tuple[str, ...]:
    """Checks the components' names against `taken`, which has those of the parameters and the definitions."""
    if components is None:
        return ()
    has_densities = isinstance(components, Mapping)
    names = list(components) if has_densities else checks.listed(components)
    if len(names) > limits.MAX_COMPONENTS:
        raise InputError(f"A problem takes at most {limits.MAX_COMPONENTS} components.")
    for name in names:
        if not is_name(name):
            raise InputError(f"A component needs a name of letters and digits, not {shorten(name)}.")
        if name in taken or not is_free_name(name) or names.count(name) > 1:
            raise InputError(f"The component {name} needs another name, since {name} has a meaning already.")
    if names and is_physical and not has_densities:
        raise InputError(
            f'In a physical problem each needs its density, as in components = {{ {names[0]} = "1800kg/m^3" }}.'
        )
    if names and has_densities and not is_physical:
        raise InputError(
            "Densities belong to a physical problem. Give --shape sphere, or the components as a list of names."
        )
    return tuple(names)


def read_densities(components: Any, names: Sequence[str], values: Values) -> dict[str, Quantity | str]:
    """Returns each component's density as a quantity or a formula. There are none unless the problem is physical."""
    if not isinstance(components, Mapping):
        return {}
    densities: dict[str, Quantity | str] = {}
    for name in names:
        density = values.value(f"The density of {name}", "", components[name], quantity.DENSITY)
        densities[name] = density if isinstance(density, str) else Quantity(density, quantity.DENSITY.dimension)
    return densities


def with_components(values: Values, names: Sequence[str], densities: Mapping[str, Quantity | str]) -> Components:
    """Lets formulas use each component's mass, and returns the components."""
    if not names:
        return Components()
    texts = {name: density if isinstance(density, str) else repr(density.value) for name, density in densities.items()}
    definitions = dict(values.scope.definitions) | _mass_definitions(names, texts)
    values.scope = replace(
        values.scope,
        definitions=tuple(definitions.items()),
        parameters=values.scope.parameters | set(names),
        components=tuple(names),
    )
    values.explain(names, "{0} is a component, so write {0}(x) for a particle's mass of it.")
    if not densities:
        return Components(dict.fromkeys(names, ONE))
    return Components({name: values.formula(f"The density of {name}", texts[name]) for name in names})


def _mass_definitions(names: Sequence[str], densities: Mapping[str, str]) -> dict[str, Definition]:
    """Defines a particle's mass of each component. In a physical problem, its whole mass is then their sum."""
    if not densities:
        return {name: Definition(("v",), f"(1)*_amount_of_{name}(v)", dimension.PURE) for name in names}
    definitions = {
        name: Definition(("v",), f"({densities[name]})*_amount_of_{name}(v)", dimension.MASS) for name in names
    }
    definitions["mass"] = Definition(("v",), " + ".join(f"{name}(v)" for name in names), dimension.MASS)
    return definitions


def split_own_values(mode: Any, names: Collection[str]) -> tuple[Any, dict[str, Any]]:
    """Returns one mode without its values of these components and properties, and those by name.

    They are keys of a table, or NAME=VALUE after the last colon of a text.
    """
    if not names:
        return mode, {}
    if isinstance(mode, Mapping):
        return _split_table(mode, names)
    # Path.exists raises for a text that is too long to be a file's name.
    if isinstance(mode, str | os.PathLike) and not os.path.exists(mode):  # noqa: PTH110
        return _split_text(mode, names)
    return mode, {}


def _split_table(mode: Mapping[str, Any], names: Collection[str]) -> tuple[Any, dict[str, Any]]:
    fractions = {key: value for key, value in mode.items() if key in names}
    settings = {key: value for key, value in mode.items() if key not in names}
    if set(settings) == {"file"}:
        return Path(settings["file"]), fractions
    return settings, fractions


def _split_text(mode: str | os.PathLike[str], names: Collection[str]) -> tuple[Any, dict[str, Any]]:
    text = os.fspath(mode)
    head, colon, tail = text.rpartition(":")
    fractions = {}
    other_items = []
    for item in _COMMA_OUTSIDE_BRACKETS.split(tail):
        key, _, value = map(str.strip, item.partition("="))
        if key not in names:
            other_items.append(item)
        elif key in fractions:
            raise InputError(f"{shorten(text)} gives {key} twice.")
        else:
            fractions[key] = value
    if not colon or not fractions:
        return mode, {}
    settings = ",".join(other_items)
    if not settings:
        return head, fractions
    return f"{head}:{settings}", fractions


def groups_of(text: Any, names: Sequence[str]) -> list[list[str]] | None:
    """Returns the groups of components in a formula such as chi(bc, so4 + oc), or None for any other formula."""
    if not names or not isinstance(text, str):
        return None
    match = _MIXING_STATE.fullmatch(text)
    if not match:
        return None
    groups = [[name.strip() for name in group.split("+")] for group in match["groups"].split(",")]
    members = list(itertools.chain(*groups))
    for name in members:
        if name not in names:
            raise unknown_name("component", name, names)
    if len(groups) < 2 or len(set(members)) < len(members):
        raise InputError(f"{shorten(text)} needs two or more groups, with each component in at most one.")
    return groups


def typical_composition(mixtures: Sequence[Mixture], params: Params, wrt: Sequence[str]) -> dict[str, float]:
    """Returns each component's share of the size, averaged over all modes. Refuses fractions that cannot be used."""
    compositions = np.concatenate([mixture.compositions(params) for mixture in mixtures])
    for mixture, name in itertools.product(mixtures, wrt):
        _require_constant_sum(mixture, params, name)
    names = mixtures[0].space.components.names
    return dict(zip(names, compositions.mean(axis=0).tolist(), strict=True))


def _require_constant_sum(mixture: Mixture, params: Params, name: str) -> None:
    """Refuses a mode whose mass fractions would not add up to 1 if this parameter changed."""
    for mode in mixture.modes:
        nodes = [mixture.formulas[fraction] for fraction in mode.fractions.values() if isinstance(fraction, str)]
        slopes = [float(evaluate(symbolic_slope(node, name), params)) for node in nodes]
        if abs(sum(slopes)) > _SLOPE_TOLERANCE * sum(map(abs, slopes)):
            raise InputError(
                f"The mass fractions of {mixture.owner} no longer add up to 1 when {name} changes. Let another make "
                f"up for it, as 1 - {name} would."
            )
